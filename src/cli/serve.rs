//! Serves until a signal comes, and asks a running gateway whether it is ready.

use std::{sync::mpsc, thread, time::Duration};

use super::output::print;
use crate::{
    Clock, Gateway, Settings, StartError,
    runtime::platform,
    server,
    settings::{Endpoint, Sources},
    telemetry,
};

pub const LOG_LEVEL_ADVICE: &str = "set log.level, as in NUGET_GATEWAY__LOG__LEVEL=info,nuget_gateway=debug";
const LONGEST_FLUSH: Duration = Duration::from_secs(2);

/// Standard output and error may be pipes that nobody reads, so only threads of their own write to them.
pub async fn serve(sources: &Sources) -> Result<(), StartError> {
    let settings = server_settings(sources)?;
    let flush_logs_on_drop = telemetry::init_logs(&settings.log);
    let result = serve_until_stopped(settings).await;
    let (flushed, done) = mpsc::channel::<()>();
    let _ = thread::Builder::new().spawn(move || drop((flush_logs_on_drop, flushed)));
    let _ = done.recv_timeout(LONGEST_FLUSH);
    result
}

/// The settings, with warnings about variables that mean nothing to a server.
pub fn server_settings(sources: &Sources) -> Result<Settings, StartError> {
    let mut settings = Settings::load(sources)?;
    let is_set = |variable: &str| sources.environment.get(variable).is_some_and(|value| !value.is_empty());
    if is_set("NUGET_GATEWAY_TOKEN") && !settings.auth.has_tokens() {
        settings.warnings.push(
            "NUGET_GATEWAY_TOKEN is the token that commands send, so this gateway still lets everyone in; \
             to require a token, set NUGET_GATEWAY__AUTH__TOKENS"
                .to_owned(),
        );
    }
    if is_set("RUST_LOG") && !is_set("NUGET_GATEWAY__LOG__LEVEL") {
        settings.warnings.push(format!("RUST_LOG is ignored; {LOG_LEVEL_ADVICE}"));
    }
    Ok(settings)
}

async fn serve_until_stopped(settings: Settings) -> Result<(), StartError> {
    platform::allow_many_files();
    let mut signals = platform::Signals::listen().map_err(StartError::single)?;

    let mut feeds = vec![settings.upstream.url.to_string()];
    feeds.extend(settings.upstreams.iter().map(|feed| format!("{} ({})", feed.url, feed.name)));
    let offline = if settings.upstream.offline { ", offline" } else { "" };
    let upstream = feeds.join(", ") + offline;
    let gateway = Gateway::start(settings, Clock::system()).await?;
    gateway.contact_upstreams();
    let url = gateway.url();
    let in_force: String = gateway.in_force().map(|(heading, text)| format!("  {heading:<14}{text}\n")).concat();
    let banner = format!(
        "nuget-gateway {} in front of {upstream}\n  \
         Start page    {url}/\n  \
         API docs      {url}/docs/\n  \
         NuGet source  {url}/v3/index.json\n  \
         Metrics       {url}/metrics\n  \
         MCP           {}\n{in_force}",
        env!("CARGO_PKG_VERSION"),
        gateway.mcp_url().as_deref().unwrap_or("off"),
    );
    let _ = thread::Builder::new().spawn(move || print(&banner));
    loop {
        tokio::select! {
            _ = signals.reload.recv() => gateway.reload(),
            _ = signals.terminate.recv() => break gateway.drain().await,
            _ = signals.interrupt.recv() => break,
        }
    }
    tracing::info!("stopping; requests in flight may finish");
    tokio::select! {
        () = gateway.stop() => {}
        _ = signals.interrupt.recv() => {}
    }
    Ok(())
}

/// A container's probe does not see the server's `--config`, so it may be wrong about TLS. It tries both ways.
pub async fn health(sources: &Sources) -> Result<(), StartError> {
    let Endpoint { listen, has_tls } = Endpoint::load(sources)?;
    let schemes = if has_tls { ["https", "http"] } else { ["http", "https"] };
    let urls = schemes.map(|scheme| format!("{scheme}://{}/health/ready", server::reachable(listen)));
    // The certificate is for the public name, not for this address, and the probe sends nothing secret.
    let client =
        reqwest::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true).timeout(Duration::from_secs(3));
    let client = client.build().map_err(StartError::single)?;
    for url in &urls {
        match client.get(url).send().await.map(|response| response.status()) {
            Ok(status) if status.is_success() => return print("ready\n"),
            Ok(status) => return Err(StartError::single(format!("{url} answered {status}"))),
            Err(error) if error.is_timeout() => break,
            Err(_) => {}
        }
    }
    Err(StartError::single(format!("{} does not answer", urls[0])))
}
