//! What happens around every request: its id, its span, its metrics and its log line.

use std::{sync::Arc, time::Instant};

use actix_web::{
    Error, HttpMessage,
    body::MessageBody,
    dev::{Service, ServiceRequest, ServiceResponse},
    http::{
        Method,
        header::{HeaderName, HeaderValue},
    },
};
use tracing::Span;
use tracing_actix_web::{RequestId, RootSpanBuilder};

use crate::telemetry::Metrics;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The span carries the request id alone. The library's default span costs as much as a whole cached hit.
pub struct RequestSpan;

impl RootSpanBuilder for RequestSpan {
    fn on_request_start(request: &ServiceRequest) -> Span {
        let id = request_id(request);
        // At `error` level it is there whatever the log level, so every line has its id.
        tracing::error_span!("request", request_id = id.as_ref().and_then(|id| id.to_str().ok()))
    }

    fn on_request_end<B: MessageBody>(_: Span, _: &Result<ServiceResponse<B>, Error>) {}
}

/// The caller's own id if it is harmless in a log, and otherwise the one that the tracing middleware made.
fn request_id(request: &ServiceRequest) -> Option<HeaderValue> {
    let is_harmless = |id: &&HeaderValue| {
        (1..=128).contains(&id.len())
            && id.as_bytes().iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte))
    };
    request.headers().get(REQUEST_ID).filter(is_harmless).cloned().or_else(|| {
        let made = *request.extensions().get::<RequestId>()?;
        HeaderValue::from_str(made.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer())).ok()
    })
}

#[derive(Clone)]
pub struct Observer {
    pub metrics: Arc<Metrics>,
    pub logs_every_request: bool,
    /// One label for all of a listener's paths, in place of their patterns.
    pub route: Option<&'static str>,
}

impl Observer {
    pub fn around<S, B>(
        &self,
        request: ServiceRequest,
        service: &S,
    ) -> impl Future<Output = Result<ServiceResponse<B>, Error>> + use<S, B>
    where
        S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error>,
    {
        let (observer, started, id) = (self.clone(), Instant::now(), request_id(&request));
        let response = service.call(request);
        async move {
            let mut response = response.await?;
            observer.record(&response, started.elapsed().as_secs_f64());
            id.into_iter().for_each(|id| drop(response.headers_mut().insert(REQUEST_ID, id)));
            Ok(response)
        }
    }

    fn record<B>(&self, response: &ServiceResponse<B>, seconds: f64) {
        let (request, status) = (response.request(), response.status());
        let pattern = if self.route.is_none() { request.match_pattern() } else { None };
        let route =
            self.route.or(pattern.as_deref().map(|pattern| pattern.trim_end_matches('*'))).unwrap_or("unmatched");
        let method = match *request.method() {
            Method::GET | Method::HEAD | Method::POST | Method::PUT | Method::DELETE | Method::OPTIONS => {
                request.method().as_str()
            }
            _ => "other",
        };
        self.metrics.http_requests.with_label_values(&[route, method, status.as_str()]).inc();
        self.metrics.http_duration.with_label_values(&[route]).observe(seconds);

        let (path, status) = (request.path(), status.as_u16());
        if status >= 500 {
            let cause = response.response().error().map(ToString::to_string);
            tracing::warn!(method, path, status, seconds, cause, "a request failed");
        } else if self.logs_every_request {
            let cache = response.headers().get("cache-status").and_then(|value| value.to_str().ok());
            tracing::info!(method, path, status, seconds, cache, "answered");
        }
    }
}
