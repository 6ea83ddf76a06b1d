//! The gateway that a command calls: a running one, or one that it starts for itself.

use url::Url;

use super::{arguments::Projects, output::CommandError};
use crate::{
    Clock, Gateway, Settings, StartError,
    projects::provider::GatewayClient,
    settings::{Auth, Secret, Sources},
};

pub struct Remote {
    pub client: GatewayClient,
    /// The gateway in this process, if there is one.
    pub own: Option<Gateway>,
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
    /// Gets a gateway for a command that needs nothing kept. Jobs on one build agent run side by side, so it does
    /// without a store that another has locked.
    pub async fn for_reading(projects: &Projects, sources: &Sources) -> Result<Self, CommandError> {
        if let Some(url) = projects.gateway(sources)? {
            return Self::at(url);
        }
        let settings = own_settings(sources)?;
        match Self::start(settings.clone()).await {
            Err(error) if !settings.upstream.offline => {
                let mut storeless = settings;
                storeless.store.enabled = false;
                storeless.store.url = None;
                Self::start(storeless).await.map_err(|_| error)
            }
            started => started,
        }
    }

    pub fn at(url: &Url) -> Result<Self, CommandError> {
        let token = std::env::var("NUGET_GATEWAY_TOKEN").ok().map(|token| token.trim().to_owned());
        let client = GatewayClient::new(url.as_str(), token.filter(|token| !token.is_empty()), false);
        Ok(Self { client: client?, own: None })
    }

    pub async fn start(settings: Settings) -> Result<Self, CommandError> {
        let token = settings.auth.tokens.first().map(|token| token.0.clone());
        let gateway = Gateway::start(settings, Clock::system()).await?;
        let client = GatewayClient::new(&gateway.url(), token, true)?;
        Ok(Self { client, own: Some(gateway) })
    }

    pub async fn stop(self) {
        if let Some(gateway) = self.own {
            // Otherwise a slow upstream would leave the same stale copy for every later run.
            gateway.finish_fetches().await;
            gateway.stop().await;
        }
    }
}
