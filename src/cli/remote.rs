//! The gateway that a command calls: a running one, or one that it starts for itself.

use std::{error::Error, time::Duration};

use reqwest::{Client, Method, Response, StatusCode, redirect};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracing_appender::non_blocking::WorkerGuard;
use url::Url;

use super::arguments::Projects;
use crate::{
    Clock, Gateway, Settings, StartError,
    settings::{Auth, Secret, Sources},
    telemetry,
};

pub struct Remote {
    client: Client,
    base: String,
    token: Option<String>,
    own: Option<OwnGateway>,
}

/// A gateway in this process.
struct OwnGateway {
    gateway: Gateway,
    _flush_logs: WorkerGuard,
}

#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    /// `None` if no usable answer came.
    pub status: Option<StatusCode>,
    pub cause: String,
}

impl Failure {
    pub fn unanswered(cause: impl ToString) -> Self {
        Self { status: None, cause: cause.to_string() }
    }

    /// Whether the gateway answered that there is no such thing, or that the policy blocks it.
    pub fn is_final(&self) -> bool {
        matches!(self.status, Some(StatusCode::NOT_FOUND | StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS))
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let mut root: &dyn Error = &error;
        while let Some(source) = root.source() {
            root = source;
        }
        Self::unanswered(format!("no whole answer came from the gateway: {root}"))
    }
}

/// The usual settings, for a gateway that only this process will call.
pub fn own_settings(sources: &Sources) -> Result<Settings, StartError> {
    let mut settings = Settings::load(sources)?;
    settings.server.listen = ([127, 0, 0, 1], 0).into();
    settings.server.public_url = None;
    settings.server.tls_cert = None;
    settings.server.tls_key = None;
    settings.mcp.enabled = false;
    settings.catalog.follow = false;
    settings.log.downloads = false;
    // Other users of this machine must not reach a private feed through it.
    settings.auth = Auth::with_only(Secret(uuid::Uuid::new_v4().to_string()));
    Ok(settings)
}

impl Remote {
    /// For a command that needs nothing kept. Jobs on one build agent run side by side, so it does without a store
    /// that another has locked.
    pub async fn for_reading(projects: &Projects, sources: &Sources) -> Result<Self, StartError> {
        if let Some(url) = projects.gateway(sources)? {
            return Self::at(url);
        }
        let settings = own_settings(sources)?;
        let flush_logs = telemetry::init_logs(&settings.log);
        let gateway = match Gateway::start(settings.clone(), Clock::system()).await {
            Err(error) if !settings.upstream.offline => {
                let mut storeless = settings.clone();
                storeless.store.enabled = false;
                storeless.store.url = None;
                Gateway::start(storeless, Clock::system()).await.map_err(|_| error)?
            }
            started => started?,
        };
        Self::of_own(OwnGateway { gateway, _flush_logs: flush_logs }, &settings)
    }

    pub fn at(url: &Url) -> Result<Self, StartError> {
        let token = std::env::var("NUGET_GATEWAY_TOKEN").ok().map(|token| token.trim().to_owned());
        Self::new(url.as_str(), token.filter(|token| !token.is_empty()), None)
    }

    pub async fn start(settings: Settings) -> Result<Self, StartError> {
        let flush_logs = telemetry::init_logs(&settings.log);
        let gateway = Gateway::start(settings.clone(), Clock::system()).await?;
        Self::of_own(OwnGateway { gateway, _flush_logs: flush_logs }, &settings)
    }

    fn of_own(own: OwnGateway, settings: &Settings) -> Result<Self, StartError> {
        let token = settings.auth.tokens.first().map(|token| token.0.clone());
        Self::new(&own.gateway.url(), token, Some(own))
    }

    fn new(url: &str, token: Option<String>, own: Option<OwnGateway>) -> Result<Self, StartError> {
        let mut client = Client::builder()
            .redirect(redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(600));
        if url.starts_with("http:") {
            // A machine with no trust store can still use plain http.
            client = client.tls_certs_only([]);
        }
        if own.is_some() {
            client = client.no_proxy();
        }
        // People have the source's address at hand, in nuget.config.
        let base = url.trim_end_matches("/v3/index.json").trim_end_matches('/').to_owned();
        Ok(Self { client: client.build().map_err(StartError::single)?, base, token, own })
    }

    pub fn own_gateway(&self) -> Option<&Gateway> {
        self.own.as_ref().map(|own| &own.gateway)
    }

    pub async fn stop(self) {
        if let Some(own) = self.own {
            // Otherwise a slow upstream would leave the same stale copy for every later run.
            own.gateway.finish_fetches().await;
            own.gateway.stop().await;
        }
    }

    /// `path` is under `/v3/`.
    pub async fn get(&self, path: &str) -> Result<Response, Failure> {
        self.send(Method::GET, &format!("/v3/{path}"), None).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T, Failure> {
        let body = serde_json::to_vec(body).map_err(Failure::unanswered)?;
        let reply = self.send(Method::POST, path, Some(body)).await?.bytes().await?;
        serde_json::from_slice(&reply).map_err(|_| Failure::unanswered("the answer is not a gateway's"))
    }

    /// Any status but success is a failure. `path` starts at the gateway's root.
    pub async fn send(&self, method: Method, path: &str, json: Option<Vec<u8>>) -> Result<Response, Failure> {
        let mut request = self.client.request(method, format!("{}{path}", self.base));
        // A command is not a restore: it would rather wait for a slow upstream than go by a stale copy.
        request = request.header("cache-control", "max-stale=0");
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        if let Some(json) = json {
            request = request.header("content-type", "application/json").body(json);
        }
        let response = request.send().await?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let mut cause = cause_of(status, &response.bytes().await?);
        // The pages of a gateway in this process are gone by the time that anyone reads of them.
        if self.own.is_some()
            && let Some(link) = cause.rfind(&format!("; see {}/", self.base))
        {
            cause.truncate(link);
        }
        Err(Failure { status: Some(status), cause })
    }
}

fn cause_of(status: StatusCode, body: &[u8]) -> String {
    #[derive(Deserialize)]
    struct Problem {
        detail: String,
    }

    if status == StatusCode::UNAUTHORIZED {
        return "the gateway needs a valid token; set NUGET_GATEWAY_TOKEN".to_owned();
    }
    match serde_json::from_slice::<Problem>(body) {
        Ok(problem) => problem.detail,
        Err(_) => format!("the gateway answered {status}"),
    }
}
