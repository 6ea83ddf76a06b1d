//! Logs and metrics.

mod metrics;

use std::io::{self, IsTerminal};

pub use metrics::{Metrics, ReloadMetrics};
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{fmt, prelude::*};

use crate::settings::{Log, LogFormat};

/// Libraries that narrate every start, stop or call at `info`.
const TALKATIVE: [&str; 3] = ["actix_server", "rmcp", "object_store"];

/// Sends logs to standard error from a thread of their own, which drops lines rather than hold up a request.
pub fn init_logs(settings: &Log) -> WorkerGuard {
    let (writer, guard) = NonBlockingBuilder::default().buffered_lines_limit(16_384).finish(io::stderr());
    let mut filter = settings.level.0.clone();
    for target in TALKATIVE {
        let is_set = filter.iter().any(|(name, _)| name.starts_with(target));
        if !is_set && filter.would_enable(target, &Level::INFO) {
            filter = filter.with_target(target, Level::WARN);
        }
    }
    let layer = fmt::layer().with_writer(writer);
    let logs = tracing_subscriber::registry().with(filter);
    // It fails only if the embedding program has its own subscriber, which then serves.
    let _ = match settings.format {
        LogFormat::Text => logs.with(layer.with_ansi(io::stderr().is_terminal())).try_init(),
        LogFormat::Json => logs.with(layer.json().flatten_event(true).with_span_list(false)).try_init(),
    };
    guard
}
