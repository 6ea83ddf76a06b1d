//! Counts the replies that callers get from the cache. The gateway's own lookups are not among them.

use actix_web::{
    HttpMessage, HttpRequest, HttpResponse,
    body::{BodySize, MessageBody},
    http::Method,
};

use crate::{api::request::Caller, cache::Outcome, telemetry::Metrics};

/// The kind of resource that a request is for, while its reply has not been counted.
struct Uncounted(&'static str);

/// Counts a reply. A body that is streamed counts its own bytes as they go.
pub fn reply(caller: &Caller, resource: &'static str, outcome: Outcome, response: &HttpResponse) {
    caller.state.context.metrics.count_reply(resource, outcome.label(), body_bytes(&caller.request, response));
}

/// Notes that a request has failed. Its reply is written later, and `failure` then counts it.
pub fn note_failure(caller: &Caller, resource: &'static str) {
    caller.request.extensions_mut().insert(Uncounted(resource));
}

pub fn failure(metrics: &Metrics, request: &HttpRequest, response: &HttpResponse) {
    if let Some(Uncounted(resource)) = request.extensions().get() {
        metrics.count_reply(resource, "error", body_bytes(request, response));
    }
}

fn body_bytes(request: &HttpRequest, response: &HttpResponse) -> u64 {
    match response.body().size() {
        BodySize::Sized(length) if request.method() != Method::HEAD => length,
        _ => 0,
    }
}
