use std::{
    fmt::Display,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::telemetry::Metrics;

const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// How long a tier is skipped after it fails.
const REST: Duration = Duration::from_secs(10);

/// Turns a tier's failures into a metric and an occasional warning, since they never fail a request.
pub(super) struct Health {
    tier: &'static str,
    metrics: Arc<Metrics>,
    warned: Mutex<Option<Instant>>,
    failed: Mutex<Option<Instant>>,
}

impl Health {
    pub fn new(tier: &'static str, metrics: Arc<Metrics>) -> Self {
        Self { tier, metrics, warned: Mutex::default(), failed: Mutex::default() }
    }

    /// For a fault of one entry.
    pub fn report(&self, operation: &'static str, cause: impl Display) {
        self.metrics.store_errors.with_label_values(&[self.tier, operation]).inc();
        let mut warned = self.warned.lock();
        if warned.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) {
            *warned = Some(Instant::now());
            tracing::warn!(tier = self.tier, operation, cause = ?cause.to_string(), "the store failed; serving goes on");
        }
    }

    /// For a fault of the whole tier.
    pub fn fail(&self, operation: &'static str, cause: impl Display) {
        *self.failed.lock() = Some(Instant::now());
        self.report(operation, cause);
    }

    pub fn written<T>(&self, result: io::Result<T>) -> Option<T> {
        result.map_err(|error| self.fail("write", error)).ok()
    }

    pub fn has_ever_failed(&self) -> bool {
        self.failed.lock().is_some()
    }

    pub fn is_resting(&self) -> bool {
        self.failed.lock().is_some_and(|at| at.elapsed() < REST)
    }
}
