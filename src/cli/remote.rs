//! The gateway that a command calls: a running one, or one that it starts for itself.

use std::{error::Error, time::Duration};

use reqwest::{Client, Method, RequestBuilder, Response, redirect};
use serde_json::Value;
use tracing_appender::non_blocking::WorkerGuard;
use url::Url;

use crate::{
    Clock, Gateway, Settings, StartError,
    settings::{Secret, Sources},
    telemetry,
};

pub struct Remote {
    client: Client,
    base: String,
    token: Option<String>,
    pub own: Option<(Gateway, WorkerGuard)>,
}

#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    /// The gateway answered that there is no such thing, or that the policy blocks it.
    pub is_final: bool,
    pub cause: String,
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let root =
            std::iter::successors(Some(&error as &dyn Error), |error| (*error).source()).last().unwrap_or(&error);
        Self { is_final: false, cause: format!("no whole answer came from the gateway: {root}") }
    }
}

/// The usual settings, for a gateway that only this process will call.
pub fn own_settings(sources: &Sources) -> Result<Settings, StartError> {
    let mut settings = Settings::load(sources)?;
    settings.server.listen = ([127, 0, 0, 1], 0).into();
    (settings.server.public_url, settings.server.tls_cert, settings.server.tls_key) = (None, None, None);
    (settings.mcp.enabled, settings.catalog.follow) = (false, false);
    // Other users of this machine must not reach a private feed through it.
    settings.auth.tokens = vec![Secret(uuid::Uuid::new_v4().to_string())];
    Ok(settings)
}

impl Remote {
    pub fn at(url: &Url) -> Result<Self, StartError> {
        let token = std::env::var("NUGET_GATEWAY_TOKEN").ok().map(|token| token.trim().to_owned());
        Self::new(url.as_str(), token.filter(|token| !token.is_empty()), None)
    }

    pub async fn start(settings: Settings) -> Result<Self, StartError> {
        let (token, log) = (settings.auth.tokens.first().map(|token| token.0.clone()), settings.log.clone());
        let gateway = Gateway::start(settings, Clock::system()).await?;
        Self::new(&gateway.url(), token, Some((gateway, telemetry::init_logs(&log))))
    }

    fn new(url: &str, token: Option<String>, own: Option<(Gateway, WorkerGuard)>) -> Result<Self, StartError> {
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

    pub async fn stop(self) {
        if let Some((gateway, _flush_logs)) = self.own {
            gateway.stop().await;
        }
    }

    /// `path` is under `/v3/`.
    pub async fn get(&self, path: &str) -> Result<Response, Failure> {
        send(self.request(Method::GET, &format!("/v3/{path}"))).await
    }

    pub async fn post(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        let request = self.request(Method::POST, path).header("content-type", "application/json");
        let reply = send(request.body(body.to_string())).await?.bytes().await?;
        serde_json::from_slice(&reply)
            .map_err(|_| Failure { is_final: false, cause: "the answer is not a gateway's".to_owned() })
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.token.iter().fold(self.client.request(method, format!("{}{path}", self.base)), RequestBuilder::bearer_auth)
    }
}

async fn send(request: RequestBuilder) -> Result<Response, Failure> {
    let response = request.send().await?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let problem: Value = serde_json::from_slice(&response.bytes().await?).unwrap_or_default();
    let cause = match problem["detail"].as_str() {
        _ if status == 401 => "the gateway needs a valid token; set NUGET_GATEWAY_TOKEN".to_owned(),
        Some(detail) => detail.to_owned(),
        None => format!("the gateway answered {status}"),
    };
    Err(Failure { is_final: matches!(status.as_u16(), 404 | 451), cause })
}
