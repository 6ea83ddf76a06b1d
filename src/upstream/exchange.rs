//! One request and its redirects. awc cannot leave its thread, so each network thread has a client
//! behind a handle that can.

use std::{
    io::ErrorKind,
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant},
};

use actix_web::http::{Uri, header};
use futures_util::StreamExt;
use prometheus::IntCounter;
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc, oneshot},
    time::timeout,
};
use tracing::{Instrument, Span};
use url::{Position, Url};

use super::{
    Request,
    connector::{self, Connector, Proxies},
    credentials::Credentials,
    dns::Resolver,
    pool::Pool,
    reply::{Chunk, Fault, FaultKind, Head, Reply, interrupted, read_head},
};
use crate::{
    nuget::links::is_web,
    runtime::{Background, NetworkThread},
    settings,
    telemetry::Metrics,
};

const USER_AGENT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
const MAX_REDIRECTS: usize = 10;
const CHUNKS_IN_TRANSIT: usize = 4;

struct Job {
    request: Request,
    reply: oneshot::Sender<Result<Reply, Fault>>,
    /// That of the caller's request, so that log lines have its id.
    span: Span,
    /// Kept until the body ends. The slots also bound the queue of jobs.
    _slot: OwnedSemaphorePermit,
}

pub(super) struct Client(Vec<mpsc::UnboundedSender<Job>>);

impl Client {
    pub fn start(
        settings: &settings::Upstream,
        background: &Background,
        metrics: Arc<Metrics>,
    ) -> Result<Self, String> {
        let tls = connector::tls_config(settings)?;
        let credentials = Arc::new(Credentials::new(settings)?);
        let resolver = Arc::new(Resolver::system());
        let start_on = |thread: &NetworkThread| {
            let connector = Connector {
                tls: tls.clone(),
                proxies: Proxies::new(&settings.proxies),
                resolver: resolver.clone(),
                timeout: settings.connect_timeout,
            };
            let credentials = credentials.clone();
            let settings = settings.clone();
            let metrics = metrics.clone();
            let (jobs, mut inbox) = mpsc::unbounded_channel::<Job>();
            thread.spawn_local(|| async move {
                let connector = Rc::new(connector);
                let http = Pool::new(connector.clone(), false);
                let https = Pool::new(connector.clone(), true);
                let local = Rc::new(LocalClient { connector, http, https, credentials, settings, metrics });
                while let Some(job) = inbox.recv().await {
                    let span = job.span.clone();
                    tokio::task::spawn_local(Box::pin(local.clone().run(job).instrument(span)));
                }
            });
            jobs
        };
        Ok(Self(background.network_threads().iter().map(start_on).collect()))
    }

    pub async fn exchange(&self, request: Request, slot: OwnedSemaphorePermit) -> Result<Reply, Fault> {
        let (reply, replied) = oneshot::channel();
        let _ = self.0[NetworkThread::current() % self.0.len()].send(Job {
            request,
            reply,
            span: Span::current(),
            _slot: slot,
        });
        replied.await.unwrap_or_else(|_| Err(interrupted()))
    }
}

struct LocalClient {
    connector: Rc<Connector>,
    http: Pool,
    https: Pool,
    credentials: Arc<Credentials>,
    settings: settings::Upstream,
    metrics: Arc<Metrics>,
}

/// How the passing on of a body ended.
enum Ending {
    Complete,
    Failed(Fault),
    /// Nobody wants it any more.
    Abandoned,
}

impl LocalClient {
    async fn run(self: Rc<Self>, mut job: Job) {
        let reached = tokio::select! {
            reached = self.follow_redirects(&job.request) => reached,
            () = job.reply.closed() => return,
        };
        let (head, mut response) = match reached {
            Ok(reached) => reached,
            Err(fault) => return drop(job.reply.send(Err(fault))),
        };
        let is_content = head.has_content();
        let (sender, chunks) = mpsc::channel(CHUNKS_IN_TRANSIT);
        let _ = job.reply.send(Ok(Reply { head, chunks }));
        let label = job.request.resource.label();
        let received = self.metrics.upstream_bytes.with_label_values(&[label, &self.settings.name]);
        if !is_content {
            // Reading an error page to its end frees the connection for the next request.
            if let Ok(Ok(page)) = timeout(Duration::from_secs(1), response.body().limit(64 * 1024)).await {
                received.inc_by(page.len() as u64);
            }
            return;
        }
        let started = Instant::now();
        let ending = self.relay(&mut response, &sender, &received).await;
        let outcome = match &ending {
            Ending::Complete => "complete",
            Ending::Failed(Fault { kind: FaultKind::TimedOut, .. }) => "timeout",
            Ending::Failed(_) => "cut",
            Ending::Abandoned => "abandoned",
        };
        self.metrics.upstream_bodies.with_label_values(&[label, outcome, &self.settings.name]).inc();
        self.metrics
            .upstream_body_duration
            .with_label_values(&[label, &self.settings.name])
            .observe(started.elapsed().as_secs_f64());
        let seconds = started.elapsed().as_secs_f64();
        tracing::debug!(resource = %job.request.resource, outcome, seconds, "upstream's body ended");
        let last = match ending {
            Ending::Complete => Ok(None),
            Ending::Failed(fault) => Err(fault),
            Ending::Abandoned => return,
        };
        let _ = sender.send(last).await;
    }

    /// Passes a body on, all but its ending.
    async fn relay(
        &self,
        response: &mut awc::ClientResponse,
        sender: &mpsc::Sender<Chunk>,
        received: &IntCounter,
    ) -> Ending {
        let silence = self.settings.silence_timeout;
        loop {
            let next = tokio::select! {
                () = sender.closed() => return Ending::Abandoned,
                next = timeout(silence, response.next()) => next,
            };
            let bytes = match next {
                Ok(Some(Ok(bytes))) => bytes,
                Ok(None) => return Ending::Complete,
                Ok(Some(Err(_))) => return Ending::Failed(Fault::new(FaultKind::Transient, "the body was cut short")),
                Err(_) => {
                    return Ending::Failed(Fault::new(FaultKind::TimedOut, format!("it fell silent for {silence:?}")));
                }
            };
            received.inc_by(bytes.len() as u64);
            if sender.send(Ok(Some(bytes))).await.is_err() {
                return Ending::Abandoned;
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
            url = match next.filter(is_web) {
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
        let label = request.resource.label();
        let started = Instant::now();
        let limit = self.settings.head_timeout;
        let pool = if url.scheme() == "https" { &self.https } else { &self.http };
        let client = pool.client();
        let sending = self.build(&client, request, url)?.send_body(actix_web::body::None::new());
        let result = match timeout(limit, sending).await {
            Ok(result) => result.map_err(|error| self.naming_plain_proxy(url, describe_failure(error))),
            Err(_) => Err(Fault::new(FaultKind::TimedOut, format!("it did not answer within {limit:?}"))),
        };
        if result.is_err() {
            pool.discard(&client);
        }
        let status = result.as_ref().map(|response| response.status());
        let status = match &status {
            Ok(status) => status.as_str(),
            Err(Fault { kind: FaultKind::TimedOut, .. }) => "timeout",
            Err(_) => "error",
        };
        self.metrics.upstream_requests.with_label_values(&[label, status, &self.settings.name]).inc();
        self.metrics
            .upstream_duration
            .with_label_values(&[label, &self.settings.name])
            .observe(started.elapsed().as_secs_f64());
        let upstream = &self.settings.name;
        let seconds = started.elapsed().as_secs_f64();
        tracing::debug!(upstream, resource = %request.resource, status, seconds, "asked upstream");
        result
    }

    /// The connector names a proxy only when it tunnels through it, which it does not do for http.
    fn naming_plain_proxy(&self, url: &Url, fault: Fault) -> Fault {
        match self.connector.proxies.for_url(url.as_str()) {
            Some(proxy) if url.scheme() == "http" => {
                Fault::new(fault.kind, format!("through the proxy {}: {}", proxy.address, fault.cause))
            }
            _ => fault,
        }
    }

    fn build(&self, client: &awc::Client, request: &Request, url: &Url) -> Result<awc::ClientRequest, Fault> {
        let host = &url[Position::BeforeHost..Position::AfterPort];
        let path = &url[Position::BeforePath..Position::AfterQuery];
        let whole = format!("{}://{host}{path}", url.scheme());
        // Plain http goes to a proxy as a request for the whole URL: many refuse CONNECT to port 80.
        let proxy = if url.scheme() == "http" { self.connector.proxies.for_url(&whole) } else { None };
        let uri = match &proxy {
            Some(proxy) => Uri::builder().scheme("http").authority(proxy.address.as_str()).path_and_query(whole),
            None => {
                let address =
                    format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or(80));
                Uri::builder().scheme("http").authority(address).path_and_query(path)
            }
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
        let mut get = client.get(uri).no_decompress();
        for (name, value) in headers {
            if let Some(value) = value {
                get = get.insert_header((name, value));
            }
        }
        for credential in self.credentials.for_url(url) {
            get = get.insert_header(credential.clone());
        }
        Ok(get)
    }
}

fn describe_failure(error: awc::error::SendRequestError) -> Fault {
    use awc::error::{ConnectError, SendRequestError};
    let timed_out = || Fault::new(FaultKind::TimedOut, "connecting timed out");
    match error {
        SendRequestError::Connect(ConnectError::Io(cause)) if cause.kind() == ErrorKind::TimedOut => timed_out(),
        SendRequestError::Connect(ConnectError::Timeout) => timed_out(),
        SendRequestError::Connect(ConnectError::Disconnected) => {
            Fault::new(FaultKind::Transient, "it closed the connection")
        }
        SendRequestError::Connect(cause) => {
            let is_untrusted = cause.to_string().contains("UnknownIssuer");
            let hint = if is_untrusted {
                "; its certificate is not trusted, so name the issuing CA's certificate in upstream.ca_file"
            } else {
                ""
            };
            Fault::new(FaultKind::Transient, format!("no connection: {cause}{hint}"))
        }
        other => Fault::new(FaultKind::Transient, other.to_string()),
    }
}
