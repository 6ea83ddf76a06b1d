//! The status and the caching headers that every kind of reply has.

use std::time::Duration;

use actix_web::{
    HttpResponse,
    body::{self, BoxBody},
    http::{
        StatusCode,
        header::{self, HeaderName, HeaderValue},
    },
};
use bytes::Bytes;

use crate::{
    api::request::Caller,
    cache::{CachedResponse, Outcome},
    error::Error,
};

const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

/// How a lookup ended, as the headers of its reply tell it.
#[derive(Clone, Copy)]
pub struct CacheStatus {
    pub outcome: Outcome,
    /// For how long a cache downstream may keep the reply.
    pub fresh_for: Duration,
    pub stale_ttl: Option<i64>,
}

impl CacheStatus {
    pub fn of(cached: &CachedResponse) -> Self {
        Self { outcome: cached.outcome, fresh_for: cached.fresh_for, stale_ttl: cached.stale_ttl() }
    }
}

/// A 200 with no body yet, which a cache downstream may keep.
pub fn cacheable(caller: &Caller, status: CacheStatus, etag: Option<Bytes>) -> HttpResponse {
    let mut response = HttpResponse::new(StatusCode::OK);
    response.headers_mut().insert(CACHE_STATUS, cache_status(status));
    set(&mut response, header::CACHE_CONTROL, format!("{}, max-age={}", audience(caller), status.fresh_for.as_secs()));
    if let Some(etag) = etag {
        set(&mut response, header::ETAG, etag);
    }
    response
}

/// Which caches may keep a reply.
pub fn audience(caller: &Caller) -> &'static str {
    if caller.state.tokens.are_required() { "private" } else { "public" }
}

/// Names the request headers that a reply depends on. Behind a trusted proxy, its headers shape every link.
pub fn vary(caller: &Caller, response: &mut HttpResponse, has_links: bool) {
    let server = &caller.state.settings.server;
    let names = if has_links && server.public_url.is_none() && !server.trusted_proxies.is_empty() {
        "Accept-Encoding, X-Forwarded-Proto, X-Forwarded-Host, X-Forwarded-Prefix"
    } else {
        "Accept-Encoding"
    };
    response.headers_mut().insert(header::VARY, HeaderValue::from_static(names));
}

pub fn not_modified(mut response: HttpResponse) -> HttpResponse {
    *response.status_mut() = StatusCode::NOT_MODIFIED;
    // Over HTTP/2 an empty body would say `Content-Length: 0`, which a cache may copy into its stored reply.
    response.set_body(BoxBody::new(body::None::new()))
}

pub fn not_found(cached: &CachedResponse) -> HttpResponse {
    let mut response = HttpResponse::from_error(Error::absent(cached.resource()));
    response.headers_mut().insert(CACHE_STATUS, cache_status(CacheStatus::of(cached)));
    response
}

/// Sets a header to text that the gateway made itself, or that came in a header.
pub fn set(response: &mut HttpResponse, name: HeaderName, value: impl Into<Bytes>) {
    if let Ok(value) = HeaderValue::from_maybe_shared(value.into()) {
        response.headers_mut().insert(name, value);
    }
}

/// RFC 9211.
fn cache_status(status: CacheStatus) -> HeaderValue {
    let start = match status.outcome {
        Outcome::Hit | Outcome::StoreHit | Outcome::StaleUnasked => "nuget-gateway; hit",
        Outcome::Revalidated => "nuget-gateway; fwd=stale; fwd-status=304",
        Outcome::Replaced => "nuget-gateway; fwd=stale; fwd-status=200",
        Outcome::Gone => "nuget-gateway; fwd=stale; fwd-status=404",
        Outcome::Miss => "nuget-gateway; fwd=uri-miss",
        Outcome::Stale => "nuget-gateway; fwd=stale",
    };
    let stale = status.stale_ttl.and_then(|ttl| format!("{start}; ttl={ttl}; detail=stale").try_into().ok());
    stale.unwrap_or(HeaderValue::from_static(start))
}
