//! A request's span, its metrics and its log line.

use std::time::Instant;

use actix_web::{
    HttpMessage,
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    http::Method,
};
use tracing::Span;
use tracing_actix_web::RootSpanBuilder;

use crate::{
    api::{
        State,
        reply::{count, nuget_client},
        request::{caller, ids::RequestId},
    },
    error::Error,
};

/// The span carries the request's ids alone. The library's default span costs as much as a whole cached hit.
pub struct RequestSpan;

impl RootSpanBuilder for RequestSpan {
    fn on_request_start(request: &ServiceRequest) -> Span {
        request.extensions().get().map_or_else(Span::none, |id: &RequestId| id.span(request.headers()))
    }

    fn on_request_end<B: MessageBody>(_: Span, _: &Result<ServiceResponse<B>, actix_web::Error>) {}
}

/// Counts and logs a reply to a request that arrived `at` that time.
pub fn observe(state: &State, response: &mut ServiceResponse, route: &str, id: &RequestId, at: Instant) {
    let request = response.request();
    let status = response.status();
    let seconds = at.elapsed().as_secs_f64();
    let method = match *request.method() {
        Method::GET | Method::HEAD | Method::POST | Method::PUT | Method::DELETE | Method::OPTIONS => {
            request.method().as_str()
        }
        _ => "other",
    };
    let metrics = &state.context.metrics;
    metrics.http_requests.with_label_values(&[route, method, status.as_str()]).inc();
    metrics.http_duration.with_label_values(&[route]).observe(seconds);

    if status.as_u16() >= 400 {
        count::failure(metrics, request, response.response());
    }

    let path = request.path();
    let status = status.as_u16();
    let error = response.response().error().and_then(|error| error.as_error::<Error>());
    if let Some(Error::WrongToken) = error {
        let now = state.context.clock.steady_now();
        id.span(request.headers()).in_scope(|| state.wrong_tokens.note(caller::address(request, state), now));
    }
    // The 504 for `only-if-cached` is an answer, and no failure.
    if status >= 500 && !matches!(error, Some(Error::NotCached(_))) {
        let cause = response.response().error().map(ToString::to_string);
        id.span(request.headers())
            .in_scope(|| tracing::warn!(method, path, status, seconds, cause, "a request failed"));
        nuget_client::explain_failure(response);
    } else if state.settings.log.requests {
        let cache = response.headers().get("cache-status").and_then(|value| value.to_str().ok());
        id.span(request.headers()).in_scope(|| tracing::info!(method, path, status, seconds, cache, "answered"));
    }
}
