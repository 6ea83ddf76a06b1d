//! A package, from memory, from disk or as it arrives. Every one leaves through `send`.

use std::{sync::Arc, time::Instant};

use actix_web::{
    HttpResponse,
    body::{BodyStream, BoxBody, SizedStream},
    http::{
        self, Method, StatusCode,
        header::{self, HeaderValue},
    },
};
use bytes::Bytes;
use futures_util::{
    Stream, StreamExt,
    stream::{self, LocalBoxStream},
};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use tracing::Span;

use super::{
    download_log::{self, Delivery},
    head::{self, CacheStatus},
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

enum Content {
    InMemory(Bytes),
    /// Its status says 200 however it ends.
    Streamed {
        length: Option<u64>,
        chunks: LocalBoxStream<'static, Result<Bytes>>,
    },
}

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
                download_log::write(caller, &resource, Delivery::Blocked);
                refusal.page = Some(package_page(&caller.base, id, Some(version)));
                return Err(Error::Blocked(refusal));
            }
            Err(error) => return Err(error),
        };
        if cached.is_not_found() {
            return Ok(head::not_found(&cached));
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

/// The `Content-Disposition` that has a browser or `curl -OJ` save a package under NuGet's name for it (RFC 6266).
fn attachment(package: &Resource) -> Option<String> {
    let Resource::Package(id, version) = package else { return None };
    let name = [id.as_str(), ".", &version.to_lower(), ".nupkg"].concat();
    if name.is_ascii() {
        return Some(["attachment; filename=\"", &name, "\""].concat());
    }
    Some(format!("attachment; filename*=UTF-8''{}", utf8_percent_encode(&name, CONTROLS)))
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
    let content = Content::Streamed { length, chunks: download.stream().boxed_local() };
    Ok(send(caller, response, package, Delivery::Whole, content))
}

fn from_cache(caller: &Caller, cached: &CachedResponse, bytes: PackageBytes) -> Result<HttpResponse> {
    let headers = caller.request.headers();
    let meta = cached.meta()?;
    let etag = package_etag(&meta.digest);
    let last_modified = meta.last_modified.as_deref();
    let mut response = head::cacheable(caller, CacheStatus::of(cached), Some(etag.clone().into()));
    if negotiate::is_unchanged(headers, etag.as_bytes()) || negotiate::is_unmodified(headers, last_modified) {
        return Ok(head::not_modified(response));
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
    Ok(send(caller, response, cached.resource(), delivery, content))
}

fn send(
    caller: &Caller,
    mut response: HttpResponse,
    package: &Resource,
    delivery: Delivery,
    content: Content,
) -> HttpResponse {
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
    if let Some(disposition) = attachment(package) {
        head::set(&mut response, header::CONTENT_DISPOSITION, disposition);
    }
    let (length, chunks) = match content {
        Content::InMemory(bytes) => {
            download_log::write(caller, package, delivery);
            return response.set_body(BoxBody::new(bytes));
        }
        Content::Streamed { length, chunks } => (length, chunks),
    };
    // actix would read all of a body that it does not send, and insists that a sized one is whole.
    if caller.request.method() == Method::HEAD {
        response.head_mut().no_chunking(true);
        if let Some(length) = length {
            response.headers_mut().insert(header::CONTENT_LENGTH, length.into());
        }
        return response.set_body(BoxBody::new(BodyStream::new(stream::empty::<Result<Bytes>>())));
    }
    let tally = Tally {
        caller: caller.to_keep(),
        package: package.clone(),
        delivery,
        span: Span::current(),
        started: Instant::now(),
        bytes_due: length,
        ending: Ending::Abandoned,
    };
    let chunks = tally.watch(chunks);
    match length {
        Some(length) => response.set_body(BoxBody::new(SizedStream::new(length, chunks))),
        None => response.set_body(BoxBody::new(BodyStream::new(chunks))),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Complete,
    Failed,
    Abandoned,
}

/// Counts and logs a download when its stream is dropped.
struct Tally {
    caller: Caller,
    package: Resource,
    delivery: Delivery,
    /// The request's, which is no longer entered while the body is sent.
    span: Span,
    started: Instant,
    bytes_due: Option<u64>,
    ending: Ending,
}

impl Tally {
    fn watch(mut self, mut chunks: LocalBoxStream<'static, Result<Bytes>>) -> impl Stream<Item = Result<Bytes>> {
        stream::poll_fn(move |context| {
            let next = std::task::ready!(chunks.poll_next_unpin(context));
            self.record(next.as_ref());
            next.into()
        })
    }

    fn record(&mut self, next: Option<&Result<Bytes>>) {
        match next {
            Some(Ok(chunk)) => {
                self.bytes_due = self.bytes_due.map(|due| due.saturating_sub(chunk.len() as u64));
                // actix does not ask for the end of a body whose length it knows.
                if self.bytes_due == Some(0) {
                    self.ending = Ending::Complete;
                }
            }
            Some(Err(error)) => {
                tracing::warn!(parent: &self.span, cause = ?error.to_string(), "a download was cut");
                self.ending = Ending::Failed;
            }
            None => self.ending = Ending::Complete,
        }
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        if self.ending == Ending::Complete {
            download_log::write(&self.caller, &self.package, self.delivery);
        }
        let outcome = match self.ending {
            Ending::Complete => "complete",
            Ending::Failed => "failed",
            Ending::Abandoned => "abandoned",
        };
        let metrics = &self.caller.state.context.metrics;
        metrics.downloads.with_label_values(&[outcome]).inc();
        metrics.download_duration.observe(self.started.elapsed().as_secs_f64());
    }
}
