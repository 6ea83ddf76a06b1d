//! A package, from memory, from disk or as it arrives. Every one leaves through `package_body::send`.

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::{self, Method, StatusCode, header},
};
use bytes::Bytes;
use futures_util::StreamExt;

use super::{
    count, document,
    download_log::{self, Delivery},
    head::{self, CacheStatus},
    package_body::{Content, send},
};
use crate::{
    api::request::{
        Caller,
        negotiate::{self, Wanted},
        route_cache,
    },
    cache::{CachedResponse, Download, PackageBytes, Response, package_etag},
    error::{Error, Result},
    nuget::{PackageId, Resource, Version, links::package_page},
};

/// A file can be evicted between the lookup and its opening. The next lookup is then a miss.
const MAX_LOOKUPS: usize = 3;

pub async fn look_up(caller: &Caller, id: &PackageId, version: &Version) -> Result<HttpResponse> {
    let resource = Resource::Package(id.clone(), version.clone());
    let mut first_outcome = None;
    for _ in 0..MAX_LOOKUPS {
        let mut cached = match caller.source().get_or_download(&resource).await {
            Ok(Response::Complete(cached)) => cached,
            Ok(Response::Streaming(download)) => {
                // A caller who resumes a download can use only a part, and that is served from the stored package.
                if first_outcome.is_none() && is_resuming(caller) && download.is_stored_in_the_end().await? {
                    first_outcome = Some(download.outcome);
                    continue;
                }
                return from_download(caller, &resource, download).await;
            }
            Err(Error::Blocked(mut refusal)) => {
                download_log::write(caller, &resource, Delivery::Blocked, None);
                refusal.page = Some(package_page(&caller.base, id, Some(version)));
                return Err(Error::Blocked(refusal));
            }
            Err(error) => {
                if error.is_upstreams_fault() {
                    download_log::write(caller, &resource, Delivery::Failed("upstream"), None);
                }
                return Err(error);
            }
        };
        if cached.is_not_found() {
            return document(caller, &cached).await;
        }
        cached.outcome = first_outcome.unwrap_or(cached.outcome);
        if let Some(bytes) = cached.open_package().await? {
            if caller.request.method() == Method::GET {
                cached.note_served().await;
            }
            route_cache::offer(caller, &cached);
            return from_cache(caller, &cached, bytes);
        }
    }
    Err(Error::overloaded())
}

fn is_resuming(caller: &Caller) -> bool {
    caller.request.headers().get(header::RANGE).is_some_and(|range| range != "bytes=0-")
}

pub fn from_memory(caller: &Caller, cached: &CachedResponse, content: Bytes) -> Result<HttpResponse> {
    from_cache(caller, cached, PackageBytes::Memory(content))
}

async fn from_download(caller: &Caller, package: &Resource, download: Arc<Download>) -> Result<HttpResponse> {
    // HTTP/1.0, which nginx speaks to us by default, can tell a cut body from a whole one only by its length.
    let needs_length = caller.request.version() < http::Version::HTTP_11;
    let length = download.start(needs_length).await?;
    let etag = download.digest().map(|digest| package_etag(&digest).into());
    let status = CacheStatus { outcome: download.outcome, fresh_for: download.fresh_for, stale_ttl: None };
    let response = head::cacheable(caller, status, etag);
    let content = Content::Streamed { length, chunks: download.clone().stream().boxed_local() };
    Ok(send(caller, response, package, download.outcome, Delivery::Whole, content))
}

fn from_cache(caller: &Caller, cached: &CachedResponse, bytes: PackageBytes) -> Result<HttpResponse> {
    let headers = caller.request.headers();
    let meta = cached.meta()?;
    let etag = package_etag(&meta.digest);
    let last_modified = meta.last_modified.as_deref();
    let mut response = head::cacheable(caller, CacheStatus::of(cached), Some(etag.clone().into()));
    if negotiate::is_unchanged(headers, etag.as_bytes()) || negotiate::is_unmodified(headers, last_modified) {
        let response = head::not_modified(response);
        count::reply(caller, cached.resource().label(), cached.outcome, &response);
        return Ok(response);
    }
    head::set(&mut response, header::ACCEPT_RANGES, "bytes");
    if let Some(date) = last_modified {
        head::set(&mut response, header::LAST_MODIFIED, date.to_owned());
    }
    let length = meta.length;
    let range = match negotiate::range(headers, length, [Some(&etag), last_modified]) {
        Wanted::Whole => 0..length,
        Wanted::Unsatisfiable => return Err(Error::OutOfRange { length }),
        Wanted::Part(range) => {
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
            let content_range = format!("bytes {}-{}/{length}", range.start, range.end - 1);
            head::set(&mut response, header::CONTENT_RANGE, content_range);
            range
        }
    };
    let delivery = if range == (0..length) { Delivery::Whole } else { Delivery::Part };
    let content = match bytes {
        PackageBytes::Memory(content) => Content::InMemory(content.slice(range.start as usize..range.end as usize)),
        PackageBytes::Disk(file) => {
            Content::Streamed { length: Some(range.end - range.start), chunks: file.stream(range).boxed_local() }
        }
    };
    Ok(send(caller, response, cached.resource(), cached.outcome, delivery, content))
}
