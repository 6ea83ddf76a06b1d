//! What comes back from upstream: a head and its body, or a fault.

use std::time::{Duration, SystemTime};

use actix_web::http::header::{HeaderMap, HttpDate};
use bytes::Bytes;
use tokio::sync::mpsc;
use url::Url;

use crate::{error::Error, nuget::Resource};

#[derive(Debug, Clone, Copy)]
pub(super) enum FaultKind {
    /// May well succeed if tried again.
    Transient,
    TimedOut,
    Throttled(Option<Duration>),
    /// A 503 with `Retry-After`. Unlike a 429, it is about this request and keeps no other away.
    Unavailable(Duration),
    /// Upstream is there, but this is its answer.
    Refused,
    /// Upstream is there, but its answer is of no use.
    Unusable,
    /// The request never left: all slots stayed taken.
    Queued,
}

pub struct Fault {
    pub(super) kind: FaultKind,
    pub(super) cause: String,
}

impl Fault {
    pub(super) fn new(kind: FaultKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into() }
    }

    /// Names the resource and never the URL, which may hold a signature or a key.
    pub fn into_error(self, resource: &Resource) -> Error {
        let detail = format!("upstream did not deliver the {resource}: {}", self.cause);
        match self.kind {
            FaultKind::Transient | FaultKind::Unusable => Error::Upstream(detail),
            FaultKind::Refused => Error::Refused(detail),
            FaultKind::TimedOut => Error::Timeout(detail),
            FaultKind::Throttled(pause) => Error::throttled(pause.unwrap_or_default()),
            FaultKind::Unavailable(retry_after) => {
                Error::Throttled { cause: "upstream is unavailable".into(), retry_after }
            }
            FaultKind::Queued => Error::overloaded(),
        }
    }
}

/// The content codings that NuGet's client accepts.
#[derive(Clone, Copy, PartialEq)]
pub enum Coding {
    Identity,
    Gzip,
    Deflate,
}

pub struct Head {
    pub(super) status: u16,
    pub(super) retry_after: Option<Duration>,
    /// Upstream's `X-NuGet-Warning`.
    pub(super) warning: Option<String>,
    /// Where the redirects ended.
    pub url: Url,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
    pub coding: Coding,
    /// Whether it says that it is a web page.
    pub is_html: bool,
    pub length: Option<u64>,
    /// In base 64.
    pub sha512: Option<String>,
}

impl Head {
    /// Proxies that alter a reply say 203, and NuGet's client takes that like 200.
    pub(super) fn has_content(&self) -> bool {
        (200..=203).contains(&self.status)
    }
}

/// `None` marks the end of a complete body.
pub(super) type Chunk = Result<Option<Bytes>, Fault>;

pub struct Reply {
    pub head: Head,
    pub(super) chunks: mpsc::Receiver<Chunk>,
}

impl Reply {
    pub async fn chunk(&mut self) -> Chunk {
        self.chunks.recv().await.unwrap_or_else(|| Err(interrupted()))
    }

    pub fn has_chunk_ready(&self) -> bool {
        !self.chunks.is_empty()
    }
}

pub(super) fn interrupted() -> Fault {
    Fault::new(FaultKind::Unusable, "the gateway is stopping")
}

pub(super) fn read_head(status: u16, url: Url, headers: &HeaderMap) -> Result<Head, Fault> {
    let text = |name: &str| headers.get(name).and_then(|value| value.to_str().ok()).map(str::trim);
    // Validators are stored and echoed, so their length is bounded.
    let kept = |name| text(name).filter(|value| (1..=512).contains(&value.len())).map(str::to_owned);
    let coding = match text("content-encoding").map(str::to_ascii_lowercase).as_deref() {
        Some("gzip" | "x-gzip") => Coding::Gzip,
        Some("deflate") => Coding::Deflate,
        None | Some("" | "identity") => Coding::Identity,
        Some(_) if status >= 204 => Coding::Identity,
        Some(_) => return Err(Fault::new(FaultKind::Unusable, "it used an encoding other than gzip or deflate")),
    };
    Ok(Head {
        status,
        retry_after: text("retry-after").and_then(retry_after),
        url,
        etag: kept("etag"),
        last_modified: kept("last-modified"),
        coding,
        is_html: text("content-type").is_some_and(|kind| kind.to_ascii_lowercase().starts_with("text/html")),
        warning: headers
            .get("x-nuget-warning")
            .map(|text| String::from_utf8_lossy(text.as_bytes()).chars().take(500).collect()),
        length: text("content-length").and_then(|length| length.parse().ok()),
        sha512: kept("x-ms-meta-sha512"),
    })
}

/// From a number of seconds, or from a date.
fn retry_after(value: &str) -> Option<Duration> {
    if let Ok(seconds) = value.parse::<u32>() {
        return Some(Duration::from_secs(seconds.into()));
    }
    let date = SystemTime::from(value.parse::<HttpDate>().ok()?);
    Some(date.duration_since(SystemTime::now()).unwrap_or_default())
}
