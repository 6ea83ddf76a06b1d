//! A log line as one JSON object.
//!
//! The library's own format has a request's ids only inside `span`, and parses them again for every line. Here they are
//! also at the top, so that one query finds all the lines of a request or a trace.

use std::{
    fmt::{self, Write},
    time::{SystemTime, UNIX_EPOCH},
};

use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{
    field::RecordFields,
    fmt::{FmtContext, FormatEvent, FormatFields, FormattedFields, format::Writer},
    registry::LookupSpan,
};

use super::REQUEST_SPAN;

const USUAL_LENGTH: usize = 512;

pub(super) struct Json;

impl<S: Subscriber + for<'a> LookupSpan<'a>> FormatEvent<S, Self> for Json {
    fn format_event(&self, context: &FmtContext<'_, S, Self>, mut out: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        // Each call to `out` is dynamic, so the line is gathered first.
        let mut line = String::with_capacity(USUAL_LENGTH);
        let now = humantime::format_rfc3339_micros(SystemTime::now().max(UNIX_EPOCH));
        write!(line, r#"{{"timestamp":"{now}""#)?;
        let mut fields = Fields(&mut line);
        fields.add_text("level", event.metadata().level().as_str());
        event.record(&mut fields);
        fields.add_text("target", event.metadata().target());
        if let Some(request) =
            context.event_scope().and_then(|mut spans| spans.find(|span| span.name() == REQUEST_SPAN))
            && let Some(ids) = request.extensions().get::<FormattedFields<Self>>()
        {
            write!(line, r#"{ids},"span":{{"name":"{REQUEST_SPAN}"{ids}}}"#)?;
        }
        line.push_str("}\n");
        out.write_str(&line)
    }
}

impl<'a> FormatFields<'a> for Json {
    fn format_fields<R: RecordFields>(&self, mut out: Writer<'a>, fields: R) -> fmt::Result {
        let mut text = String::new();
        fields.record(&mut Fields(&mut text));
        out.write_str(&text)
    }
}

/// Appends each field with a comma before it.
struct Fields<'a>(&'a mut String);

impl Fields<'_> {
    /// Names come from the source code, and need no escaping.
    fn add_name(&mut self, name: &str) {
        self.0.push_str(",\"");
        self.0.push_str(name);
        self.0.push_str("\":");
    }

    fn add_bare(&mut self, field: &Field, value: impl fmt::Display) {
        self.add_name(field.name());
        let _ = write!(self.0, "{value}");
    }

    fn add_text(&mut self, name: &str, text: &str) {
        self.add_name(name);
        self.0.push('"');
        // With no early exit, this looks at many bytes at a time.
        let is_special = |byte: u8| !(b' '..=b'~').contains(&byte) | (byte == b'"') | (byte == b'\\');
        if text.bytes().fold(false, |any, byte| any | is_special(byte)) {
            push_escaped(self.0, text);
        } else {
            self.0.push_str(text);
        }
        self.0.push('"');
    }
}

impl Visit for Fields<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add_text(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.add_text(field.name(), &format!("{value:?}"));
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.add_bare(field, serde_json::Value::from(value));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add_bare(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add_bare(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add_bare(field, value);
    }
}

/// Escapes more than JSON asks for: nothing that steers a terminal or ends a line is left as it is.
fn push_escaped(line: &mut String, text: &str) {
    for c in text.chars() {
        match c {
            '"' | '\\' => line.extend(['\\', c]),
            '\0'..' ' | '\u{7F}'..='\u{9F}' | '\u{2028}' | '\u{2029}' => line.push_str(&format!("\\u{:04x}", c as u32)),
            plain => line.push(plain),
        }
    }
}
