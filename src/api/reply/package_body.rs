//! Sends a package's bytes, and counts and logs them as they go.

use std::time::Instant;

use actix_web::{
    HttpResponse,
    body::{BodyStream, BoxBody, SizedStream},
    http::{
        Method,
        header::{self, HeaderValue},
    },
};
use bytes::Bytes;
use futures_util::{
    Stream, StreamExt,
    stream::{self, LocalBoxStream},
};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use prometheus::IntCounter;
use tracing::Span;

use super::{
    count,
    download_log::{self, Delivery, Sent},
    head,
};
use crate::{api::request::Caller, cache::Outcome, error::Result, nuget::Resource};

/// A connection's buffers take a smaller package at once, so its download has no duration worth waiting for.
const WORTH_TIMING: usize = 256 * 1024;

pub enum Content {
    InMemory(Bytes),
    /// Its status says 200 however it ends.
    Streamed {
        length: Option<u64>,
        chunks: LocalBoxStream<'static, Result<Bytes>>,
    },
}

pub fn send(
    caller: &Caller,
    mut response: HttpResponse,
    package: &Resource,
    outcome: Outcome,
    delivery: Delivery,
    content: Content,
) -> HttpResponse {
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
    if let Some(disposition) = attachment(package) {
        head::set(&mut response, header::CONTENT_DISPOSITION, disposition);
    }
    let is_from_memory = matches!(content, Content::InMemory(_));
    let (length, chunks) = match content {
        Content::InMemory(bytes) if caller.state.settings.log.downloads && bytes.len() > WORTH_TIMING => {
            (Some(bytes.len() as u64), with_last_byte_apart(bytes))
        }
        Content::InMemory(bytes) => {
            download_log::write(caller, package, delivery, Some(Sent { outcome, bytes: bytes.len() as u64 }));
            let response = response.set_body(BoxBody::new(bytes));
            count::reply(caller, package.label(), outcome, &response);
            return response;
        }
        Content::Streamed { length, chunks } => (length, chunks),
    };
    count::reply(caller, package.label(), outcome, &response);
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
        is_from_memory,
        span: Span::current(),
        started: Instant::now(),
        length,
        sent: Sent { outcome, bytes: 0 },
        reply_bytes: caller.state.context.metrics.reply_bytes(package.label(), outcome.label()),
        ending: Ending::Abandoned,
    };
    let chunks = tally.watch(chunks);
    match length {
        Some(length) => response.set_body(BoxBody::new(SizedStream::new(length, chunks))),
        None => response.set_body(BoxBody::new(BodyStream::new(chunks))),
    }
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

/// actix asks for the second chunk only when the caller has taken the first, which shows how long that took.
fn with_last_byte_apart(mut bytes: Bytes) -> LocalBoxStream<'static, Result<Bytes>> {
    let last = bytes.split_off(bytes.len().saturating_sub(1));
    stream::iter([Ok(bytes), Ok(last)]).boxed_local()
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
    is_from_memory: bool,
    /// The request's, which is no longer entered while the body is sent.
    span: Span,
    started: Instant,
    length: Option<u64>,
    sent: Sent,
    reply_bytes: IntCounter,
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
                self.sent.bytes += chunk.len() as u64;
                self.reply_bytes.inc_by(chunk.len() as u64);
                // actix does not ask for the end of a body whose length it knows.
                if Some(self.sent.bytes) == self.length {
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
        // A caller who hangs up may have had nearly all of a package that was handed over in one piece.
        let delivery = match self.ending {
            Ending::Complete => self.delivery,
            _ if self.is_from_memory && self.sent.bytes > 0 => self.delivery,
            Ending::Failed => Delivery::Failed("cut"),
            Ending::Abandoned => Delivery::Failed("abandoned"),
        };
        download_log::write(&self.caller, &self.package, delivery, Some(self.sent));
        // The next two metrics are about packages that come from upstream or from the disk.
        if self.is_from_memory {
            return;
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
