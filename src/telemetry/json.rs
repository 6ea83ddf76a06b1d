//! A log line as one JSON object.
//!
//! The library's own format has a request's ids only inside `span`, and parses them again for every line. Here they are
//! also at the top, so that one query finds all the lines of a request or a trace.

use std::fmt;

use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{
    field::RecordFields,
    fmt::{
        FmtContext, FormatEvent, FormatFields, FormattedFields,
        format::Writer,
        time::{FormatTime, SystemTime},
    },
    registry::LookupSpan,
};

use super::REQUEST_SPAN;

pub(super) struct Json;

impl<S: Subscriber + for<'a> LookupSpan<'a>> FormatEvent<S, Self> for Json {
    fn format_event(&self, context: &FmtContext<'_, S, Self>, mut line: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        line.write_str(r#"{"timestamp":""#)?;
        SystemTime.format_time(&mut line)?;
        write!(line, r#"","level":"{}""#, event.metadata().level())?;
        self.format_fields(line.by_ref(), event)?;
        line.write_str(r#","target":"#)?;
        write_string(&mut line, event.metadata().target())?;
        if let Some(request) =
            context.event_scope().and_then(|mut spans| spans.find(|span| span.name() == REQUEST_SPAN))
            && let Some(ids) = request.extensions().get::<FormattedFields<Self>>()
        {
            write!(line, r#"{ids},"span":{{"name":"{REQUEST_SPAN}"{ids}}}"#)?;
        }
        line.write_str("}\n")
    }
}

/// Each field comes with a comma before it.
impl<'a> FormatFields<'a> for Json {
    fn format_fields<R: RecordFields>(&self, line: Writer<'a>, fields: R) -> fmt::Result {
        let mut visitor = Fields { line, result: Ok(()) };
        fields.record(&mut visitor);
        visitor.result
    }
}

struct Fields<'a> {
    line: Writer<'a>,
    result: fmt::Result,
}

impl<'a> Fields<'a> {
    fn add(&mut self, field: &Field, write_value: impl FnOnce(&mut Writer<'a>) -> fmt::Result) {
        self.result = self.result.and_then(|()| {
            self.line.write_char(',')?;
            write_string(&mut self.line, field.name())?;
            self.line.write_char(':')?;
            write_value(&mut self.line)
        });
    }
}

impl Visit for Fields<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, |line| write_string(line, value));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.add(field, |line| write!(line, "{}", serde_json::Value::from(value)));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field, |line| write!(line, "{value}"));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, |line| write!(line, "{value}"));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field, |line| write!(line, "{value}"));
    }
}

/// Escapes more than JSON asks for: nothing that steers a terminal or ends a line is left as it is.
fn write_string(line: &mut Writer, text: &str) -> fmt::Result {
    line.write_char('"')?;
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\') {
        line.write_str(text)?;
        return line.write_char('"');
    }
    for c in text.chars() {
        match c {
            '"' | '\\' => write!(line, "\\{c}")?,
            '\0'..' ' | '\u{7F}'..='\u{9F}' | '\u{2028}' | '\u{2029}' => write!(line, "\\u{:04x}", c as u32)?,
            plain => line.write_char(plain)?,
        }
    }
    line.write_char('"')
}
