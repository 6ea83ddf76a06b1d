//! What ties a request's log lines together, and to its caller's own.

use actix_web::http::header::{HeaderMap, HeaderName, HeaderValue};
use tracing::Span;
use uuid::Uuid;

use crate::telemetry::REQUEST_SPAN;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

#[derive(Clone)]
pub struct RequestId(pub HeaderValue);

impl RequestId {
    /// The caller's own, if it is harmless in a log.
    pub fn of(headers: &HeaderMap) -> Self {
        let is_harmless = |id: &&HeaderValue| {
            let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte);
            (1..=128).contains(&id.len()) && id.as_bytes().iter().all(is_plain)
        };
        let made = || HeaderValue::from_str(Uuid::new_v4().hyphenated().encode_lower(&mut Uuid::encode_buffer())).ok();
        let given = headers.get(REQUEST_ID).filter(is_harmless).cloned();
        Self(given.or_else(made).unwrap_or(HeaderValue::from_static("-")))
    }

    pub fn as_str(&self) -> &str {
        self.0.to_str().unwrap_or_default()
    }

    /// At `error` level it is there whatever the log level, so every line has its ids.
    pub fn span(&self, headers: &HeaderMap) -> Span {
        tracing::error_span!(REQUEST_SPAN, request_id = self.as_str(), trace_id = trace_id(headers))
    }
}

/// From a valid W3C `traceparent`.
pub fn trace_id(headers: &HeaderMap) -> Option<&str> {
    let is_hex =
        |text: &str, length| text.len() == length && text.bytes().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f'));
    let is_id = |text: &str, length| is_hex(text, length) && text.bytes().any(|digit| digit != b'0');
    let mut fields = headers.get(TRACEPARENT)?.to_str().ok()?.split('-');
    let version = fields.next().filter(|version| is_hex(version, 2) && *version != "ff")?;
    let trace_id = fields.next().filter(|id| is_id(id, 32))?;
    let _parent_id = fields.next().filter(|id| is_id(id, 16))?;
    let _flags = fields.next().filter(|flags| is_hex(flags, 2))?;
    // Only a later version may have more fields.
    if version == "00" && fields.next().is_some() { None } else { Some(trace_id) }
}
