//! The one place where a cache entry becomes an HTTP reply.

use std::{sync::Arc, time::Duration};

use actix_web::{
    HttpResponse,
    body::BoxBody,
    http::{
        StatusCode, Version,
        header::{self, HeaderName, HeaderValue},
    },
};
use bytes::Bytes;
use serde::Serialize;

use super::nuget_client;
use crate::{
    api::request::{
        Caller,
        negotiate::{self, Wanted},
    },
    cache::{CachedResponse, Download, Encoding, Outcome, PackageBytes, Response, package_etag},
    error::{Error, Result},
    feed::Documents,
    nuget::{Resource, links::package_page},
};

const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");
const OCTETS: HeaderValue = HeaderValue::from_static("application/octet-stream");

/// RFC 9211.
fn cache_status(outcome: Outcome) -> HeaderValue {
    HeaderValue::from_static(match outcome {
        Outcome::Hit | Outcome::StoreHit => "nuget-gateway; hit",
        Outcome::Revalidated => "nuget-gateway; fwd=stale; fwd-status=304",
        Outcome::Replaced => "nuget-gateway; fwd=stale; fwd-status=200",
        Outcome::Gone => "nuget-gateway; fwd=stale; fwd-status=404",
        Outcome::Miss => "nuget-gateway; fwd=uri-miss",
        Outcome::StaleUnasked => "nuget-gateway; hit; detail=stale",
        Outcome::Stale => "nuget-gateway; fwd=stale; detail=stale",
    })
}

/// For text that the gateway made itself, or that came in a header.
fn set(response: &mut HttpResponse, name: HeaderName, value: impl Into<Bytes>) {
    if let Ok(value) = HeaderValue::from_maybe_shared(value.into()) {
        response.headers_mut().insert(name, value);
    }
}

impl Caller {
    pub async fn serve(&self, resource: Resource) -> Result<HttpResponse> {
        match resource {
            Resource::Package(ref id, ref version) => {
                Box::pin(self.package(&resource)).await.map_err(|error| match error {
                    Error::Blocked(cause) => {
                        Error::Blocked(format!("{cause}; see {}", package_page(&self.base, id, Some(version))))
                    }
                    other => other,
                })
            }
            _ => {
                let found = self.source().get(&resource).await?;
                if *found.resource() == resource {
                    self.offer_shortcut(&found);
                }
                self.document(&found).await
            }
        }
    }

    /// For a document or a package that is in memory.
    pub async fn in_memory(&self, found: &CachedResponse) -> Result<HttpResponse> {
        match (found.resource(), found.in_memory()) {
            (Resource::Package(..), Some(content)) => self.cached_package(found, PackageBytes::Memory(content.clone())),
            _ => self.document(found).await,
        }
    }

    pub async fn document(&self, found: &CachedResponse) -> Result<HttpResponse> {
        if found.is_not_found() {
            return Ok(absent(found));
        }
        let (headers, resource, rendering) =
            (self.request.headers(), found.resource(), self.source().render(found, &self.base)?);
        let encoding = if resource.is_text() { negotiate::encoding(headers) } else { Encoding::Plain };
        let mut response = self.cached(found.outcome, found.fresh_for, Some(rendering.etag(encoding).clone()));
        response.headers_mut().insert(header::VARY, HeaderValue::from_static("Accept-Encoding"));
        if let Some(warning) = found.warning() {
            set(&mut response, nuget_client::WARNING, nuget_client::printable(warning));
        }
        if negotiate::is_unchanged(headers, rendering.etag(encoding)) {
            return Ok(not_modified(response));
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

    /// A small answer worked out from `source`, which lasts as long as that does.
    pub fn answer(&self, answer: &impl Serialize, source: &CachedResponse) -> Result<HttpResponse> {
        let json = serde_json::to_vec(answer).map_err(Error::internal)?;
        let etag = Bytes::from(format!("\"{:016x}\"", xxhash_rust::xxh3::xxh3_64(&json)));
        let mut response = self.cached(source.outcome, source.fresh_for, Some(etag.clone()));
        if negotiate::is_unchanged(self.request.headers(), &etag) {
            return Ok(not_modified(response));
        }
        set(&mut response, header::CONTENT_TYPE, "application/json");
        Ok(response.set_body(BoxBody::new(json)))
    }

    /// An answer that is not to be kept. It may be large, so it is written off the request thread.
    pub async fn passing_answer(&self, answer: impl Serialize + Send + 'static) -> Result<HttpResponse> {
        let json =
            self.state.context.background.compute(move || serde_json::to_vec(&answer).map_err(Error::internal)).await?;
        Ok(HttpResponse::Ok()
            .content_type("application/json")
            .insert_header((header::CACHE_CONTROL, "no-store"))
            .body(json))
    }

    async fn package(&self, resource: &Resource) -> Result<HttpResponse> {
        // The file can be evicted between the lookup and the opening. The next lookup is then a miss.
        for _ in 0..3 {
            match self.source().get_or_download(resource).await? {
                Response::Streaming(download) => return self.arriving_package(download).await,
                Response::Complete(found) if found.is_not_found() => return Ok(absent(&found)),
                Response::Complete(found) => {
                    if let Some(bytes) = found.open_package().await? {
                        self.offer_shortcut(&found);
                        return self.cached_package(&found, bytes);
                    }
                }
            }
        }
        Err(Error::overloaded())
    }

    async fn arriving_package(&self, download: Arc<Download>) -> Result<HttpResponse> {
        // HTTP/1.0, which nginx speaks to us by default, can tell a cut body from a whole one only by its length.
        let length = download.start(self.request.version() < Version::HTTP_11).await?;
        let etag = download.digest().map(|digest| package_etag(&digest).into());
        let mut response = self.cached(download.outcome, self.state.settings.cache.package_ttl, etag);
        response.headers_mut().insert(header::CONTENT_TYPE, OCTETS);
        Ok(self.stream(response, length, download.stream()))
    }

    fn cached_package(&self, found: &CachedResponse, bytes: PackageBytes) -> Result<HttpResponse> {
        let (headers, meta) = (self.request.headers(), found.meta()?);
        let (etag, last_modified, length) = (package_etag(&meta.digest), meta.last_modified.as_deref(), meta.length);
        let mut response = self.cached(found.outcome, found.fresh_for, Some(etag.clone().into()));
        if negotiate::is_unchanged(headers, etag.as_bytes()) || negotiate::is_unmodified(headers, last_modified) {
            return Ok(not_modified(response));
        }
        response.headers_mut().insert(header::CONTENT_TYPE, OCTETS);
        set(&mut response, header::ACCEPT_RANGES, "bytes");
        last_modified.into_iter().for_each(|date| set(&mut response, header::LAST_MODIFIED, date.to_owned()));
        let range = match negotiate::range(headers, length, [Some(&etag), last_modified]) {
            Wanted::Whole => 0..length,
            Wanted::Unsatisfiable => return Err(Error::OutOfRange { length }),
            Wanted::Part(range) => {
                *response.status_mut() = StatusCode::PARTIAL_CONTENT;
                set(&mut response, header::CONTENT_RANGE, format!("bytes {}-{}/{length}", range.start, range.end - 1));
                range
            }
        };
        Ok(match bytes {
            PackageBytes::Memory(content) => {
                response.set_body(BoxBody::new(content.slice(range.start as usize..range.end as usize)))
            }
            PackageBytes::Disk(file) => self.stream(response, Some(range.end - range.start), file.stream(range)),
        })
    }

    fn cached(&self, outcome: Outcome, fresh_for: Duration, etag: Option<Bytes>) -> HttpResponse {
        let mut response = HttpResponse::new(StatusCode::OK);
        let audience = if self.state.tokens.are_required() { "private" } else { "public" };
        response.headers_mut().insert(CACHE_STATUS, cache_status(outcome));
        set(&mut response, header::CACHE_CONTROL, format!("{audience}, max-age={}", fresh_for.as_secs()));
        etag.into_iter().for_each(|etag| set(&mut response, header::ETAG, etag));
        response
    }
}

fn not_modified(mut response: HttpResponse) -> HttpResponse {
    *response.status_mut() = StatusCode::NOT_MODIFIED;
    response
}

fn absent(found: &CachedResponse) -> HttpResponse {
    let mut response = HttpResponse::from_error(Error::absent(found.resource()));
    response.headers_mut().insert(CACHE_STATUS, cache_status(found.outcome));
    response
}
