//! Remembers which resource a URL named, so that its next hit needs no routing and no parsing.
//!
//! Only the name is remembered. The token check, the lookup and the reply are the usual ones.

use std::{collections::HashMap, sync::Arc};

use actix_web::{
    HttpMessage, HttpRequest,
    http::{Method, uri::PathAndQuery},
};
use parking_lot::RwLock;

use super::Caller;
use crate::{
    cache::{CachedResponse, Outcome},
    nuget::Resource,
};

/// A full table starts afresh. That costs each URL one trip through the router.
const MAX_URLS: usize = 16_384;
const MAX_URL_LENGTH: usize = 256;

#[derive(Default)]
pub struct RouteCache(RwLock<HashMap<Box<str>, Route, foldhash::fast::RandomState>>);

struct Route {
    resource: Resource,
    route: Arc<str>,
}

pub struct RoutedHit {
    pub caller: Caller,
    pub found: CachedResponse,
    pub route: Arc<str>,
}

/// Passed from a handler to `RouteCache::learn`.
struct Offer(Resource);

/// Offers a route for remembering. It is for a handler whose URL always names this same resource.
pub fn offer(caller: &Caller, cached: &CachedResponse) {
    // Only hits are offered, so that a flood of new URLs does not clear the table.
    if cached.outcome == Outcome::Hit && cached.in_memory().is_some() {
        caller.request.extensions_mut().insert(Offer(cached.resource().clone()));
    }
}

impl RouteCache {
    pub fn learn(&self, request: &HttpRequest, route: &str) {
        let Some((Offer(resource), url)) = request.extensions_mut().remove().zip(url_of(request)) else { return };
        let mut table = self.0.write();
        if table.len() == MAX_URLS {
            table.clear();
        }
        table.insert(url.into(), Route { resource, route: route.into() });
    }

    /// `None` sends the request the usual way, which also explains any refusal.
    pub fn follow(&self, request: &HttpRequest) -> Option<RoutedHit> {
        let table = self.0.read();
        let Route { resource, route } = table.get(url_of(request)?)?;
        let caller = Caller::admit(request).ok()?;
        if matches!(resource, Resource::Summary(key) if key.site() != caller.site()) {
            return None;
        }
        Some(RoutedHit { found: caller.source().hit_in_memory(resource)?, route: route.clone(), caller })
    }
}

fn url_of(request: &HttpRequest) -> Option<&str> {
    let url = request.uri().path_and_query().map(PathAndQuery::as_str);
    url.filter(|url| request.method() == Method::GET && url.len() <= MAX_URL_LENGTH)
}
