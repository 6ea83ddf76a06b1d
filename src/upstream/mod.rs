//! Requests to the upstream feed: admission, one retry, and what each status means.

mod circuit_breaker;
mod connector;
mod credentials;
mod dns;
mod exchange;
mod framing;
mod pool;
mod reply;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, Semaphore},
    time::{sleep, timeout},
};
use url::Url;

use crate::{
    error::{Error, Result},
    nuget::{Resource, Service},
    runtime::{Clock, Context},
    settings::{self, Size},
};
use circuit_breaker::{Admission, CircuitBreaker, Queue};
use exchange::Client;
pub use reply::{Coding, Head, Reply};
use reply::{Fault, FaultKind};

/// A `Retry-After` up to this long is waited out. A longer one is passed on to the caller.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Silence times out by itself; this ends a document that drips for ever.
const DOCUMENT_DEADLINE: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub struct Request {
    pub resource: Resource,
    pub url: Url,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

impl Request {
    /// Whether a 304 with this tag confirms some other body than ours. Servers quote and weaken tags freely.
    fn is_about_another(&self, etag: Option<&str>) -> bool {
        let bare = |tag: &str| tag.trim_start_matches("W/").trim_matches('"').trim_end_matches("-gzip").to_owned();
        self.etag.as_deref().zip(etag).is_some_and(|(ours, theirs)| bare(ours) != bare(theirs))
    }
}

pub enum Answer<T> {
    Content(T),
    NotModified,
    Absent,
}

pub struct Upstream {
    client: Client,
    services: [Gate; Service::COUNT],
    settings: settings::Upstream,
    clock: Clock,
}

/// What stands between a request and one of upstream's services.
struct Gate {
    breaker: Mutex<CircuitBreaker>,
    /// Wakes the requests that wait for a probe.
    changed: Notify,
    slots: Arc<Semaphore>,
}

impl Upstream {
    pub fn new(settings: &settings::Upstream, context: &Context) -> Result<Self, String> {
        let Context { background, clock, metrics } = context.clone();
        metrics.add_upstream(&settings.name, settings.offline);
        Ok(Self {
            client: Client::start(settings, &background, metrics)?,
            services: std::array::from_fn(|_| Gate {
                breaker: Mutex::default(),
                changed: Notify::new(),
                slots: Arc::new(Semaphore::new(settings.max_in_flight)),
            }),
            settings: settings.clone(),
            clock,
        })
    }

    pub fn settings(&self) -> &settings::Upstream {
        &self.settings
    }

    /// A whole body, still in upstream's encoding.
    pub async fn fetch(&self, request: &Request) -> Result<Answer<(Head, Bytes)>> {
        let limit = self.settings.max_document_size;
        self.send(request, |reply| async move {
            let whole = timeout(DOCUMENT_DEADLINE, read_whole(reply, limit)).await;
            whole.unwrap_or_else(|_| Err(Fault::new(FaultKind::TimedOut, "it took over ten minutes")))
        })
        .await
    }

    /// A body to be read as it arrives.
    pub async fn stream(&self, request: &Request) -> Result<Answer<Reply>> {
        self.send(request, |reply| async { Ok(reply) }).await
    }

    async fn send<T, F>(&self, request: &Request, read: impl Fn(Reply) -> F) -> Result<Answer<T>>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let service = Service::of(&request.resource);
        if self.settings.offline {
            return Err(Error::offline(&request.resource));
        }
        let Ok(admitted) = timeout(self.settings.head_timeout, self.admit(&request.resource)).await else {
            return Err(self.keeps_failing(service));
        };
        let probed = admitted?;
        let mut result = self.attempt(request, &read).await;
        if probed.is_none()
            && let Err(fault) = &result
            && let Some(pause) = pause_before_retry(fault)
        {
            sleep(pause).await;
            result = self.attempt(request, &read).await;
        }
        self.record(&request.resource, probed, result.as_ref().err());
        result.map_err(|fault| match fault.kind {
            FaultKind::Transient if probed.is_some() => self.keeps_failing(service),
            _ => fault.into_error(&request.resource),
        })
    }

    /// Waits until the circuit breaker lets a request go. Returns its queue if it goes as a probe.
    async fn admit(&self, resource: &Resource) -> Result<Option<Queue>> {
        let service = Service::of(resource);
        let mut ticket = None;
        loop {
            let changed = self.services[service as usize].changed.notified();
            let admission = self.breaker(service).admit(resource, ticket, self.clock.steady_now());
            match admission {
                Admission::Go => return Ok(None),
                Admission::Probe(queue) => return Ok(Some(queue)),
                Admission::Fail => return Err(self.keeps_failing(service)),
                Admission::Throttled(pause) if pause > LONGEST_PAUSE => return Err(Error::throttled(pause)),
                Admission::Throttled(pause) => {
                    sleep(pause).await;
                    return Ok(None);
                }
                Admission::Wait(pause, mut waiting) => {
                    waiting.is_due = timeout(pause, changed).await.is_err();
                    ticket = Some(waiting);
                }
            }
        }
    }

    fn keeps_failing(&self, service: Service) -> Error {
        Error::Upstream(format!("upstream keeps failing: {}", self.breaker(service).cause()))
    }

    async fn attempt<T, F>(&self, request: &Request, read: &impl Fn(Reply) -> F) -> Result<Answer<T>, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let slots = self.services[Service::of(&request.resource) as usize].slots.clone();
        let Ok(Ok(slot)) = timeout(self.settings.head_timeout, slots.acquire_owned()).await else {
            return Err(Fault::new(FaultKind::Queued, ""));
        };
        let reply = self.client.exchange(request.clone(), slot).await?;
        if reply.head.has_content() {
            return read(reply).await.map(Answer::Content);
        }
        let Head { status, retry_after, .. } = reply.head;
        let kind = match status {
            304 if request.is_about_another(reply.head.etag.as_deref()) => {
                let unconditional = Request { etag: None, last_modified: None, ..request.clone() };
                drop(reply);
                return Box::pin(self.attempt(&unconditional, read)).await;
            }
            304 if request.etag.is_some() || request.last_modified.is_some() => return Ok(Answer::NotModified),
            // NuGet's client takes both for absence.
            204 | 404 => return Ok(Answer::Absent),
            429 => FaultKind::Throttled(retry_after),
            503 if let Some(pause) = retry_after => FaultKind::Unavailable(pause),
            408 | 500..=599 => FaultKind::Transient,
            400..=499 => FaultKind::Refused,
            _ => FaultKind::Unusable,
        };
        let hint = if matches!(status, 401 | 403) { "; check the upstream credentials" } else { "" };
        let warning = reply.head.warning.map(|warning| format!("; it says: {warning}")).unwrap_or_default();
        Err(Fault::new(kind, format!("it answered {status}{hint}{warning}")))
    }

    fn record(&self, resource: &Resource, probed: Option<Queue>, fault: Option<&Fault>) {
        let service = Service::of(resource);
        let now = self.clock.steady_now();
        let mut breaker = self.breaker(service);
        let was_open = breaker.is_open();
        match fault {
            None => breaker.answered(),
            Some(fault) => match fault.kind {
                FaultKind::Refused | FaultKind::Unusable | FaultKind::Throttled(None) => breaker.answered(),
                FaultKind::Throttled(Some(pause)) => breaker.throttled(now, pause),
                FaultKind::Transient | FaultKind::TimedOut | FaultKind::Unavailable(_) => {
                    breaker.failed(resource, &fault.cause, probed, now)
                }
                FaultKind::Queued => {}
            },
        }
        if was_open {
            self.services[service as usize].changed.notify_waiters();
        }
        let upstream = &self.settings.name;
        // The feed's health and the follower each give their own single warning.
        if service != Service::Search || breaker.is_open() == was_open {
            return;
        }
        if was_open {
            tracing::info!(upstream, ?service, "upstream has recovered");
        } else {
            tracing::warn!(upstream, ?service, "upstream keeps failing; serving cached copies until it recovers");
        }
    }

    fn breaker(&self, service: Service) -> parking_lot::MutexGuard<'_, CircuitBreaker> {
        self.services[service as usize].breaker.lock()
    }

    pub fn is_open(&self, service: Service) -> bool {
        self.breaker(service).is_open()
    }
}

/// Reads what the settings point at, without connecting to anything.
pub fn check(settings: &settings::Upstream) -> Result<(), String> {
    connector::tls_config(settings)?;
    credentials::Credentials::new(settings).map(drop)
}

fn pause_before_retry(fault: &Fault) -> Option<Duration> {
    let jitter = Duration::from_millis(fastrand::u64(25..150));
    match fault.kind {
        FaultKind::Transient | FaultKind::Throttled(None) => Some(jitter),
        FaultKind::Throttled(Some(pause)) | FaultKind::Unavailable(pause) if pause <= LONGEST_PAUSE => {
            Some(pause + jitter)
        }
        _ => None,
    }
}

async fn read_whole(mut reply: Reply, limit: Size) -> Result<(Head, Bytes), Fault> {
    let too_large =
        || Fault::new(FaultKind::Unusable, format!("it is larger than upstream.max_document_size ({limit})"));
    if reply.head.length.is_some_and(|length| length > limit.0) {
        return Err(too_large());
    }
    let mut body = Vec::with_capacity(reply.head.length.unwrap_or(0) as usize);
    while let Some(chunk) = reply.chunk().await? {
        if (body.len() + chunk.len()) as u64 > limit.0 {
            return Err(too_large());
        }
        body.extend_from_slice(&chunk);
    }
    Ok((reply.head, body.into()))
}
