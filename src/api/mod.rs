//! The four ways in: REST, `/v3`, MCP and the pages. Each parses its input, calls one function, and renders the result.

mod in_force;
pub mod mcp;
mod operations;
mod pages;
mod rest;
mod v3;

pub mod middleware;
mod openapi;
mod prefix;
mod reply;
mod request;

use std::{
    net::SocketAddr,
    sync::{Arc, atomic::AtomicBool},
};

use actix_web::{
    FromRequest, Handler, HttpRequest, HttpResponse, Resource, Responder, guard,
    http::Method,
    web::{self, ServiceConfig},
};
use parking_lot::Mutex;

use crate::{
    catalog::FollowerStatus,
    error::{Error, Missing},
    projects::fix::PlanLimit,
    runtime::Context,
    settings::Settings,
    source::Source,
    store::Store,
};
pub use in_force::in_force;
pub use openapi::openapi_json;
pub use request::{
    LastAdmission, TokenLoader, Tokens, body_budget::BodyBudget, route_cache::RouteCache, wrong_tokens::WrongTokens,
};

/// What every request shares.
pub struct State {
    pub source: Source,
    pub store: Arc<Store>,
    pub context: Context,
    pub settings: Settings,
    pub tokens: Tokens,
    pub wrong_tokens: WrongTokens,
    pub bodies: BodyBudget,
    pub plans: PlanLimit,
    pub route_cache: RouteCache,
    pub follower: Option<Arc<Mutex<FollowerStatus>>>,
    pub is_ready: AtomicBool,
    /// As bound, so with the real port.
    pub address: SocketAddr,
    pub mcp_address: Option<SocketAddr>,
}

impl State {
    /// The public URL's path, with no trailing slash.
    pub fn path_prefix(&self) -> &str {
        self.settings.server.public_url.as_ref().map_or("", |url| url.path_prefix())
    }

    /// A request's path, without the public URL's.
    pub fn route_path<'a>(&self, path: &'a str) -> &'a str {
        prefix::route_path(path, self.path_prefix())
    }

    pub fn scheme(&self) -> &'static str {
        if self.settings.server.tls_cert.is_some() { "https" } else { "http" }
    }
}

/// A front proxy may or may not strip the public URL's path, so every route answers both with it and without.
pub fn routes(config: &mut ServiceConfig, state: &web::Data<State>) {
    let prefix = state.path_prefix();
    if !prefix.is_empty() {
        let state = state.clone();
        let is_prefixed = guard::fn_guard(move |request| {
            let path = request.head().uri.path();
            state.route_path(path) != path
        });
        let routes = web::scope(prefix).guard(is_prefixed).configure(unprefixed_routes);
        config.service(routes.service(readable("", pages::start_page)));
    }
    unprefixed_routes(config);
    config.default_service(web::to(no_route));
}

/// Routes are tried in turn, so the busiest come first.
fn unprefixed_routes(config: &mut ServiceConfig) {
    config.service(web::scope("/v3").configure(v3::routes));
    config.service(web::scope(rest::PREFIX).configure(rest::routes));
    operations::routes(config);
    pages::routes(config);
}

/// A path that answers GET and HEAD. actix leaves the body out of a reply to HEAD by itself.
fn readable<F, Args>(path: &str, handler: F) -> Resource
where
    F: Handler<Args>,
    Args: FromRequest + 'static,
    F::Output: Responder + 'static,
{
    let is_read = guard::fn_guard(|request| matches!(request.head().method, Method::GET | Method::HEAD));
    web::resource(path).route(web::route().guard(is_read).to(handler)).default_service(allow_only("GET, HEAD"))
}

fn allow_only(allowed: &'static str) -> actix_web::Route {
    web::to(move |request: HttpRequest| async move {
        let is_write = matches!(*request.method(), Method::PUT | Method::DELETE | Method::PATCH);
        // NuGet relists a package with POST.
        let is_relist =
            request.method() == Method::POST && !request.match_pattern().is_some_and(|it| it.contains(rest::PREFIX));
        Err::<HttpResponse, _>(if is_write || is_relist {
            Error::ReadOnly { allowed }
        } else {
            Error::WrongMethod { allowed }
        })
    })
}

/// A push goes to whatever path its client was told, and should learn why it fails.
async fn no_route(request: HttpRequest) -> Result<HttpResponse, Error> {
    Err(match *request.method() {
        Method::GET | Method::HEAD => {
            Error::not_found(Missing::Route, "the gateway has no such route; /docs/ lists them")
        }
        _ => Error::ReadOnly { allowed: "GET, HEAD" },
    })
}
