//! The gateway that a command calls: a running one, or one that it starts for itself.

use tracing_appender::non_blocking::WorkerGuard;
use url::Url;

use super::arguments::Projects;
use crate::{
    Clock, Gateway, Settings, StartError,
    projects::provider::GatewayClient,
    settings::{Auth, Secret, Sources},
    telemetry,
};

pub struct Remote {
    pub client: GatewayClient,
    own: Option<OwnGateway>,
}

/// A gateway in this process.
struct OwnGateway {
    gateway: Gateway,
    _flush_logs: WorkerGuard,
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
        let client = GatewayClient::new(url, token, own.is_some()).map_err(StartError::single)?;
        Ok(Self { client, own })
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
}
