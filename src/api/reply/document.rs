//! A cached document, with its links pointing at the gateway.

use actix_web::{
    HttpResponse,
    body::BoxBody,
    http::header::{self, HeaderValue},
};

use super::{
    count,
    head::{self, CacheStatus},
    nuget_client,
};
use crate::{
    api::request::{Caller, negotiate},
    cache::{CachedResponse, Encoding},
    error::Result,
    nuget::{Resource, links},
};

pub async fn document(caller: &Caller, cached: &CachedResponse) -> Result<HttpResponse> {
    let response = uncounted(caller, cached).await?;
    count::reply(caller, cached.resource().label(), cached.outcome, &response);
    Ok(response)
}

async fn uncounted(caller: &Caller, cached: &CachedResponse) -> Result<HttpResponse> {
    if cached.is_not_found() {
        return Ok(head::not_found(cached));
    }
    let resource = cached.resource();
    let rendering = caller.source().render(cached, caller.site())?;
    let encoding = if resource.is_text() { negotiate::encoding(caller.request.headers()) } else { Encoding::Plain };
    let etag = rendering.etag(encoding);
    let is_unchanged = negotiate::is_unchanged(caller.request.headers(), &etag);
    let mut response = head::cacheable(caller, CacheStatus::of(cached), Some(etag));
    head::vary(caller, &mut response, links::has_links(resource) || matches!(resource, Resource::Summary(_)));
    if let Some(warning) = cached.warning() {
        head::set(&mut response, nuget_client::WARNING, nuget_client::printable(warning));
    }
    if is_unchanged {
        return Ok(head::not_modified(response));
    }
    let body = rendering.bytes(encoding).await?;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(resource.media_type(&body)));
    if encoding == Encoding::Gzip {
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    if let Resource::File(..) = resource {
        // Anyone can publish these, and XML can carry script.
        headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox; default-src 'none'"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    }
    Ok(response.set_body(BoxBody::new(body)))
}
