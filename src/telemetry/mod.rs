//! Logs and metrics.

mod by_outcome;
mod json;
mod metrics;
mod output;

use std::io::{self, IsTerminal};

pub use metrics::{Metrics, ReloadMetrics};
use tracing::Level;
use tracing_appender::non_blocking::WorkerGuard;
use tracing_subscriber::{fmt, prelude::*};

use crate::settings::{Log, LogFormat};

/// Libraries that narrate every start, stop or call at `info`.
const TALKATIVE: [&str; 3] = ["actix_server", "rmcp", "object_store"];

/// The target of the lines that `log.downloads` asks for.
pub const DOWNLOAD_LOG: &str = "downloads";
/// The span that holds a request's ids.
pub const REQUEST_SPAN: &str = "request";

/// Sends logs to standard error. Dropping the guard flushes them.
pub fn init_logs(settings: &Log) -> WorkerGuard {
    let (writer, guard) = output::start();
    let mut filter = settings.level.0.clone();
    for target in TALKATIVE {
        let is_set = filter.iter().any(|(name, _)| name.starts_with(target));
        if !is_set && filter.would_enable(target, &Level::INFO) {
            filter = filter.with_target(target, Level::WARN);
        }
    }
    if settings.downloads {
        filter = filter.with_target(DOWNLOAD_LOG, Level::INFO);
    }
    let layer = fmt::layer().with_writer(writer);
    let logs = tracing_subscriber::registry().with(filter);
    // It fails only if the embedding program has its own subscriber, which then serves.
    let _ = match settings.format {
        LogFormat::Text => logs.with(layer.with_ansi(io::stderr().is_terminal())).try_init(),
        LogFormat::Json => logs.with(layer.fmt_fields(json::Json).event_format(json::Json)).try_init(),
    };
    guard
}
