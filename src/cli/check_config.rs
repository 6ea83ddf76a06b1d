//! `check-config`: says whether the settings are valid, what they put in force, and with `--connect` whether they work.

use super::{
    output::{print, tell},
    serve::server_settings,
};
use crate::{
    Clock, StartError,
    api::in_force,
    server,
    settings::{Log, Sources},
    telemetry,
};

/// Standard output gets only the settings, so that it can be saved as a settings file.
pub async fn run(sources: &Sources, connect: bool) -> Result<(), StartError> {
    let settings = server_settings(sources)?;
    let flush_warnings = telemetry::init_logs(&Log::of_warnings());
    let files = server::Files::read(&settings, &Clock::system());
    drop(flush_warnings);
    let files = files?;
    print(&settings.to_string())?;
    for (heading, text) in in_force(&settings, files.policy.as_deref()) {
        tell(&heading.to_lowercase(), text);
    }
    if !connect {
        tell("ok", "the settings are valid; add --connect to try the feeds and the bucket");
        return Ok(());
    }
    tell("ok", "the settings are valid");
    if settings.upstream.offline {
        tell("note", "no feed is tried, because the gateway is offline");
    }
    let mut failures = StartError::none();
    for tried in server::try_connections(&settings).await? {
        match tried.failure {
            Some(cause) => failures.0.push(format!("{}: {cause}", tried.subject)),
            None => tell("ok", format!("{} works", tried.subject)),
        }
    }
    if failures.is_empty() { Ok(()) } else { Err(failures) }
}
