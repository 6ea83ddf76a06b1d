//! One request and its redirects. awc cannot leave its thread, so it runs on the background one
//! behind a handle that can.

use std::{
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use actix_web::http::{
    Uri,
    header::{self, HeaderMap, HttpDate},
};
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc, oneshot},
    time::timeout,
};
use url::{Position, Url};

use super::{
    Request,
    connector::{self, Proxies},
    credentials::Credentials,
};
use crate::{error::Error, nuget::Resource, runtime::Background, settings, telemetry::Metrics};

const USER_AGENT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
const MAX_REDIRECTS: usize = 10;
const CHUNKS_IN_TRANSIT: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(super) enum FaultKind {
    /// May well succeed if tried again.
    Passing,
    Hung,
    Throttled(Option<Duration>),
    /// Upstream is there, but this is its answer.
    Refused,
    /// Upstream is there, but its answer is of no use.
    Unusable,
    /// The request never left: all slots stayed taken.
    Queued,
}

pub struct Fault {
    pub(super) kind: FaultKind,
    cause: String,
}

impl Fault {
    pub(super) fn new(kind: FaultKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into() }
    }

    /// Names the resource and never the URL, which may hold a signature or a key.
    pub fn into_error(self, resource: &Resource) -> Error {
        let detail = format!("upstream did not deliver the {resource}: {}", self.cause);
        match self.kind {
            FaultKind::Passing | FaultKind::Unusable => Error::Upstream(detail),
            FaultKind::Refused => Error::Refused(detail),
            FaultKind::Hung => Error::Timeout(detail),
            FaultKind::Throttled(pause) => Error::throttled(pause.unwrap_or_default()),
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
type Chunk = Result<Option<Bytes>, Fault>;

pub struct Reply {
    pub head: Head,
    chunks: mpsc::Receiver<Chunk>,
}

impl Reply {
    pub async fn chunk(&mut self) -> Chunk {
        self.chunks.recv().await.unwrap_or_else(|| Err(interrupted()))
    }

    pub fn has_chunk_ready(&self) -> bool {
        !self.chunks.is_empty()
    }
}

fn interrupted() -> Fault {
    Fault::new(FaultKind::Unusable, "the gateway is stopping")
}

struct Job {
    request: Request,
    reply: oneshot::Sender<Result<Reply, Fault>>,
    /// Kept until the body ends. The slots also bound the queue of jobs.
    _slot: OwnedSemaphorePermit,
}

pub(super) struct Client(mpsc::UnboundedSender<Job>);

impl Client {
    pub fn start(
        settings: &settings::Upstream,
        background: &Background,
        metrics: Arc<Metrics>,
    ) -> Result<Self, String> {
        let tls = connector::tls_config(settings.ca_file.as_deref())?;
        let (credentials, settings) = (Credentials::new(settings)?, settings.clone());
        let (jobs, mut inbox) = mpsc::unbounded_channel();
        background.spawn_local(|| async move {
            let proxies = Rc::new(Proxies::new(&settings.proxies));
            let client = connector::client(tls, proxies.clone(), settings.connect_timeout);
            let local = Rc::new(LocalClient { client, proxies, credentials, settings, metrics });
            while let Some(job) = inbox.recv().await {
                tokio::task::spawn_local(local.clone().run(job));
            }
        });
        Ok(Self(jobs))
    }

    pub async fn exchange(&self, request: Request, slot: OwnedSemaphorePermit) -> Result<Reply, Fault> {
        let (reply, replied) = oneshot::channel();
        let _ = self.0.send(Job { request, reply, _slot: slot });
        replied.await.unwrap_or_else(|_| Err(interrupted()))
    }
}

struct LocalClient {
    client: awc::Client,
    proxies: Rc<Proxies>,
    credentials: Credentials,
    settings: settings::Upstream,
    metrics: Arc<Metrics>,
}

impl LocalClient {
    async fn run(self: Rc<Self>, job: Job) {
        let (head, mut response) = match self.follow_redirects(&job.request).await {
            Ok(reached) => reached,
            Err(fault) => return drop(job.reply.send(Err(fault))),
        };
        let (is_content, (sender, chunks)) = (head.has_content(), mpsc::channel(CHUNKS_IN_TRANSIT));
        let _ = job.reply.send(Ok(Reply { head, chunks }));
        if !is_content {
            // Reading an error page to its end frees the connection for the next request.
            return drop(timeout(Duration::from_secs(1), response.body().limit(64 * 1024)).await);
        }
        let silence = self.settings.silence_timeout;
        loop {
            let chunk = tokio::select! {
                () = sender.closed() => return,
                next = timeout(silence, response.next()) => match next {
                    Ok(next) => next.transpose().map_err(|_| Fault::new(FaultKind::Passing, "the body was cut short")),
                    Err(_) => Err(Fault::new(FaultKind::Hung, format!("it fell silent for {silence:?}"))),
                },
            };
            let is_last = !matches!(chunk, Ok(Some(_)));
            if sender.send(chunk).await.is_err() || is_last {
                return;
            }
        }
    }

    async fn follow_redirects(&self, request: &Request) -> Result<(Head, awc::ClientResponse), Fault> {
        let refused = |cause: &str| Fault::new(FaultKind::Unusable, cause);
        let mut url = request.url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = self.get(request, &url).await?;
            if !matches!(response.status().as_u16(), 300 | 301 | 302 | 303 | 307 | 308) {
                return Ok((read_head(response.status().as_u16(), url, response.headers())?, response));
            }
            let location = response.headers().get(header::LOCATION);
            let next = location.and_then(|location| url.join(str::from_utf8(location.as_bytes()).ok()?).ok());
            url = match next.filter(|next| matches!(next.scheme(), "http" | "https")) {
                Some(next) if url.scheme() == "https" && next.scheme() == "http" => {
                    return Err(refused("it redirects from https to http"));
                }
                Some(next) => next,
                None => return Err(refused("it redirects to no usable address")),
            };
        }
        Err(refused("it redirects in a loop"))
    }

    async fn get(&self, request: &Request, url: &Url) -> Result<awc::ClientResponse, Fault> {
        let (label, started, limit) = (request.resource.label(), Instant::now(), self.settings.head_timeout);
        let result = match timeout(limit, self.build(request, url)?.send_body(actix_web::body::None::new())).await {
            Ok(result) => result.map_err(describe_failure),
            Err(_) => Err(Fault::new(FaultKind::Hung, format!("it did not answer within {limit:?}"))),
        };
        let status = result.as_ref().map(|response| response.status());
        let status = match &status {
            Ok(status) => status.as_str(),
            Err(Fault { kind: FaultKind::Hung, .. }) => "timeout",
            Err(_) => "error",
        };
        self.metrics.upstream_requests.with_label_values(&[label, status]).inc();
        self.metrics.upstream_duration.with_label_values(&[label]).observe(started.elapsed().as_secs_f64());
        tracing::debug!(resource = %request.resource, status, "asked upstream");
        result
    }

    fn build(&self, request: &Request, url: &Url) -> Result<awc::ClientRequest, Fault> {
        let (host, path) =
            (&url[Position::BeforeHost..Position::AfterPort], &url[Position::BeforePath..Position::AfterQuery]);
        let whole = format!("{}://{host}{path}", url.scheme());
        // Plain http goes to a proxy as a request for the whole URL: many refuse CONNECT to port 80.
        let proxy = self.proxies.for_url(&whole).filter(|_| url.scheme() == "http");
        let uri = match &proxy {
            Some(proxy) => Uri::builder().scheme("http").authority(proxy.address.as_str()).path_and_query(whole),
            None => Uri::builder().scheme(url.scheme()).authority(host).path_and_query(path),
        };
        let uri = uri.build().map_err(|_| Fault::new(FaultKind::Unusable, "its address is not a usable URL"))?;
        let encoding = if request.resource.is_text() { "gzip" } else { "identity" };
        let headers = [
            (header::HOST, Some(host)),
            (header::USER_AGENT, Some(USER_AGENT)),
            (header::ACCEPT_ENCODING, Some(encoding)),
            (header::IF_NONE_MATCH, request.etag.as_deref()),
            (header::IF_MODIFIED_SINCE, request.last_modified.as_deref()),
            (header::PROXY_AUTHORIZATION, proxy.as_ref().and_then(|proxy| proxy.authorization.as_deref())),
        ];
        let get = self.client.get(uri).no_decompress();
        let present = headers.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let get = present.fold(get, awc::ClientRequest::insert_header);
        Ok(self.credentials.for_url(url).iter().cloned().fold(get, awc::ClientRequest::insert_header))
    }
}

fn describe_failure(error: awc::error::SendRequestError) -> Fault {
    use awc::error::{ConnectError, SendRequestError};
    match error {
        SendRequestError::Connect(ConnectError::Timeout) => Fault::new(FaultKind::Hung, "connecting timed out"),
        SendRequestError::Connect(ConnectError::Disconnected) => {
            Fault::new(FaultKind::Passing, "it closed the connection")
        }
        SendRequestError::Connect(cause) => {
            let is_untrusted = cause.to_string().contains("UnknownIssuer");
            let hint = if is_untrusted { "; name the issuing CA's certificate in upstream.ca_file" } else { "" };
            Fault::new(FaultKind::Passing, format!("no connection: {cause}{hint}"))
        }
        other => Fault::new(FaultKind::Passing, other.to_string()),
    }
}

fn read_head(status: u16, url: Url, headers: &HeaderMap) -> Result<Head, Fault> {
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
    let retry_after = text("retry-after").and_then(|value| match value.parse::<u32>() {
        Ok(seconds) => Some(Duration::from_secs(seconds.into())),
        Err(_) => Some(
            SystemTime::from(value.parse::<HttpDate>().ok()?).duration_since(SystemTime::now()).unwrap_or_default(),
        ),
    });
    Ok(Head {
        status,
        retry_after,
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
