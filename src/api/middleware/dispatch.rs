//! Every request's first and last stop. It answers preflights and hits whose route is cached, and routes the rest.

use std::{rc::Rc, time::Instant};

use actix_web::{
    Error, HttpMessage, HttpRequest, HttpResponse,
    body::MessageBody,
    dev::{Service, ServiceRequest, ServiceResponse},
    web::Data,
};
use futures_util::future::Either;

use super::{cors::Cors, observe::observe, stall::Exchange};
use crate::{
    api::{
        State, reply,
        request::{
            body_budget::close_if_left_unread,
            cache_control,
            ids::{REQUEST_ID, RequestId},
            route_cache::RoutedHit,
        },
    },
    nuget::Resource,
};

pub struct Dispatcher {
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

impl Dispatcher {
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
        let directives = cache_control::directives(request.headers());
        if !directives.no_cache
            && let Some(RoutedHit { caller, found, route }) = self.routed_hit(&request)
        {
            if self.state.settings.log.downloads && matches!(found.resource(), Resource::Package(..)) {
                request.extensions_mut().insert(arrival.id.clone());
                request.extensions_mut().insert(reply::Arrived(arrival.at));
            }
            return Either::Left(async move {
                let response = reply::from_memory(&caller, &found).await.unwrap_or_else(HttpResponse::from_error);
                Ok(self.finish(request.into_response(response), &route, arrival))
            });
        }
        request.extensions_mut().insert(arrival.id.clone());
        if self.state.settings.log.downloads {
            request.extensions_mut().insert(reply::Arrived(arrival.at));
        }
        let preflight = self.cors_for(request.request()).and_then(|cors| cors.preflight(request.request()));
        let way = match preflight {
            Some(allowed) => Way::Preflight(request.into_response(allowed)),
            None => Way::Routed(service.call(request)),
        };
        // Boxed, so that a hit does not pay for the size of this future.
        Either::Right(Box::pin(async move {
            let response = match way {
                Way::Routed(routed) => directives.scope(routed).await?.map_into_boxed_body(),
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
        observe(&self.state, &mut response, route, &id, at);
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
