//! What happens around every request: its id, its span, its metrics and its log line.

use std::{rc::Rc, time::Instant};

use actix_web::{
    Error, HttpMessage, HttpRequest, HttpResponse,
    body::MessageBody,
    dev::{Service, ServiceRequest, ServiceResponse},
    http::Method,
    web::Data,
};
use futures_util::future::Either;
use tracing::Span;
use tracing_actix_web::RootSpanBuilder;

use super::{cors::Cors, route_cache::RoutedHit, stall::Exchange};
use crate::{
    api::{
        State,
        reply::{self, nuget_client},
        request::{
            body_budget::close_if_left_unread,
            ids::{REQUEST_ID, RequestId},
        },
    },
    nuget::Resource,
};

/// The span carries the request's ids alone. The library's default span costs as much as a whole cached hit.
pub struct RequestSpan;

impl RootSpanBuilder for RequestSpan {
    fn on_request_start(request: &ServiceRequest) -> Span {
        request.extensions().get().map_or_else(Span::none, |id: &RequestId| id.span(request.headers()))
    }

    fn on_request_end<B: MessageBody>(_: Span, _: &Result<ServiceResponse<B>, Error>) {}
}

pub struct Observer {
    state: Data<State>,
    listener: Listener,
    cors: Cors,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Listener {
    Main,
    Mcp,
}

/// What is noted when a request comes in, for when its reply goes out.
struct Arrival {
    at: Instant,
    id: RequestId,
    exchange: Option<Rc<Exchange>>,
}

enum Way<F> {
    Preflight(ServiceResponse),
    Routed(F),
}

impl Observer {
    pub fn new(state: Data<State>, listener: Listener) -> Self {
        let settings = &state.settings;
        let origins =
            if listener == Listener::Mcp { &settings.mcp.allowed_origins } else { &settings.server.allowed_origins };
        Self { cors: Cors::new(origins), state, listener }
    }

    /// The pages and the metrics are not for other origins to read.
    fn cors_for(&self, request: &HttpRequest) -> Option<&Cors> {
        if !self.cors.is_on() {
            return None;
        }
        let path = self.state.route_path(request.path());
        let is_api = ["/v1/", "/v3/", "/openapi.json"].iter().any(|start| path.starts_with(start));
        (is_api || self.listener == Listener::Mcp).then_some(&self.cors)
    }

    /// A hit whose route is cached passes by `service`, and so opens a span only if it has a line to log.
    pub fn around<S, B>(
        self: Rc<Self>,
        mut request: ServiceRequest,
        service: &S,
    ) -> impl Future<Output = Result<ServiceResponse, Error>> + use<S, B>
    where
        S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error>,
        B: MessageBody + 'static,
    {
        let arrival = Arrival {
            at: Instant::now(),
            id: RequestId::of(request.headers()),
            exchange: Exchange::begin(request.request()),
        };
        close_if_left_unread(&mut request);
        if let Some(RoutedHit { caller, found, route }) = self.routed_hit(&request) {
            if self.state.settings.log.downloads && matches!(found.resource(), Resource::Package(..)) {
                request.extensions_mut().insert(arrival.id.clone());
            }
            return Either::Left(async move {
                let response = reply::from_memory(&caller, &found).await.unwrap_or_else(HttpResponse::from_error);
                Ok(self.finish(request.into_response(response), &route, arrival))
            });
        }
        request.extensions_mut().insert(arrival.id.clone());
        let preflight = self.cors_for(request.request()).and_then(|cors| cors.preflight(request.request()));
        let way = match preflight {
            Some(allowed) => Way::Preflight(request.into_response(allowed)),
            None => Way::Routed(service.call(request)),
        };
        // Boxed, so that a hit does not pay for the size of this future.
        Either::Right(Box::pin(async move {
            let response = match way {
                Way::Routed(routed) => routed.await?.map_into_boxed_body(),
                Way::Preflight(preflight) => return Ok(self.finish(preflight, "preflight", arrival)),
            };
            let pattern = match self.listener {
                Listener::Main => response.request().match_pattern(),
                Listener::Mcp => Some("mcp".to_owned()),
            };
            let route = pattern.as_deref().map_or("unmatched", |pattern| pattern.trim_end_matches('*'));
            self.state.route_cache.learn(response.request(), route);
            Ok(self.finish(response, route, arrival))
        }))
    }

    fn routed_hit(&self, request: &ServiceRequest) -> Option<RoutedHit> {
        match self.listener {
            Listener::Main => self.state.route_cache.follow(request.request()),
            Listener::Mcp => None,
        }
    }

    fn finish(&self, mut response: ServiceResponse, route: &str, arrival: Arrival) -> ServiceResponse {
        let Arrival { at, id, exchange } = arrival;
        let request = response.request();
        let status = response.status();
        let seconds = at.elapsed().as_secs_f64();
        let method = match *request.method() {
            Method::GET | Method::HEAD | Method::POST | Method::PUT | Method::DELETE | Method::OPTIONS => {
                request.method().as_str()
            }
            _ => "other",
        };
        let metrics = &self.state.context.metrics;
        metrics.http_requests.with_label_values(&[route, method, status.as_str()]).inc();
        metrics.http_duration.with_label_values(&[route]).observe(seconds);

        let path = request.path();
        let status = status.as_u16();
        if status >= 500 {
            let cause = response.response().error().map(ToString::to_string);
            id.span(request.headers())
                .in_scope(|| tracing::warn!(method, path, status, seconds, cause, "a request failed"));
            nuget_client::explain_failure(&mut response);
        } else if self.state.settings.log.requests {
            let cache = response.headers().get("cache-status").and_then(|value| value.to_str().ok());
            id.span(request.headers()).in_scope(|| tracing::info!(method, path, status, seconds, cache, "answered"));
        }
        if let Some(cors) = self.cors_for(response.request()) {
            cors.decorate(&response.request().clone(), response.headers_mut());
        }
        response.headers_mut().insert(REQUEST_ID, id.0);
        match exchange {
            Some(exchange) => response.map_body(|_, body| exchange.watch(body)),
            None => response,
        }
    }
}
