//! Every metric. Label values come from closed sets: none holds a package id or a raw path.

use parking_lot::Mutex;
use prometheus::{
    Gauge, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    Result, TextEncoder, core::Collector,
};

use super::by_outcome::{ByOutcome, COMMON_RESOURCES};

/// The gateway makes these, so upstream sends none.
const JOINED_RESOURCES: [&str; 3] = ["package_summary", "release_list", "batch"];
const REPLY_OUTCOMES: [&str; 8] = ["hit", "store_hit", "revalidated", "replaced", "gone", "miss", "stale", "error"];

const SECONDS: [f64; 14] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 30.0];

pub struct Metrics {
    registry: Registry,
    pub http_requests: IntCounterVec,
    pub http_duration: HistogramVec,
    pub downloads: IntCounterVec,
    pub download_duration: Histogram,
    pub cache_lookups: ByOutcome,
    replies: ByOutcome,
    reply_bytes: ByOutcome,
    pub cache_bytes: IntGaugeVec,
    pub cache_entries: IntGaugeVec,
    pub upstream_bytes: IntCounterVec,
    pub upstream_requests: IntCounterVec,
    pub upstream_duration: HistogramVec,
    pub upstream_bodies: IntCounterVec,
    pub upstream_body_duration: HistogramVec,
    pub upstream_up: IntGaugeVec,
    pub upstream_rejected: IntCounterVec,
    offline: IntGauge,
    pub store_errors: IntCounterVec,
    pub bucket_transfers: IntCounterVec,
    pub catalog_lag: Gauge,
    pub catalog_polls: IntCounterVec,
    pub catalog_events: IntCounterVec,
    pub catalog_malformed_items: IntCounter,
    pub policy_verdicts: IntCounterVec,
    pub policy_reloads: ReloadMetrics,
    pub certificate_reloads: ReloadMetrics,
    pub tokens_reloads: ReloadMetrics,
    pub mcp_tool_calls: IntCounterVec,
    dropped_log_lines: Mutex<IntCounter>,
}

/// What the cache has done for callers since the start.
pub struct Savings {
    pub replies: u64,
    /// The replies that the cache gave without an answer from upstream.
    pub hits: u64,
    pub bytes_sent: u64,
    pub bytes_fetched: u64,
}

/// How the reloads of one value have ended.
#[derive(Clone)]
pub struct ReloadMetrics {
    outcomes: IntCounterVec,
    is_broken: IntGauge,
}

impl ReloadMetrics {
    fn new(registry: &Registry, name: &str) -> Result<Self> {
        let outcomes = opts(&format!("{name}_reloads_total"), &format!("Reloads of the {name}."));
        let is_broken =
            opts(&format!("{name}_file_broken"), &format!("1 while a file of the {name} is missing, empty or wrong."));
        Ok(Self {
            outcomes: register(registry, IntCounterVec::new(outcomes, &["outcome"]))?,
            is_broken: register(registry, IntGauge::with_opts(is_broken))?,
        })
    }

    pub fn set_broken(&self, is_broken: bool) {
        self.is_broken.set(is_broken.into());
    }

    pub fn count(&self, outcome: &'static str) {
        self.outcomes.with_label_values(&[outcome]).inc();
    }
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;

        let counters = |name, help, labels: &[&str]| register(&registry, IntCounterVec::new(opts(name, help), labels));
        let gauges = |name, help, labels: &[&str]| register(&registry, IntGaugeVec::new(opts(name, help), labels));
        let durations = |name, help, labels: &[&str]| {
            register(
                &registry,
                HistogramVec::new(HistogramOpts::from(opts(name, help)).buckets(SECONDS.into()), labels),
            )
        };
        gauges("build_info", "Always 1; the label names the running version.", &["version"])?
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1);
        let lag =
            opts("catalog_lag_seconds", "Time since the follower was last level with the catalog; 0 when it is off.");
        let up = "0 from when a kind of request to the feed fails until that kind succeeds again, and offline.";
        let malformed = opts("catalog_malformed_items_total", "Catalog items that were skipped as unreadable.");
        let dropped = opts("log_lines_dropped_total", "Log lines that standard error did not take.");
        let metrics = Self {
            http_requests: counters("http_requests_total", "Requests answered.", &["route", "method", "status"])?,
            http_duration: durations("http_request_duration_seconds", "Time until the head of a reply.", &["route"])?,
            downloads: counters("downloads_total", "Packages streamed to callers, by how they ended.", &["outcome"])?,
            download_duration: durations("download_duration_seconds", "Time until a streamed package ends.", &[])?
                .with_label_values::<&str>(&[]),
            cache_lookups: ByOutcome::new(counters(
                "cache_lookups_total",
                "Cache lookups, by how they ended.",
                &["resource", "outcome"],
            )?),
            replies: ByOutcome::new(counters(
                "replies_total",
                "Replies to callers, by how the cache found them.",
                &["resource", "outcome"],
            )?),
            reply_bytes: ByOutcome::new(counters(
                "reply_bytes_total",
                "Bytes in the bodies of those replies, as sent.",
                &["resource", "outcome"],
            )?),
            upstream_bytes: counters(
                "upstream_bytes_total",
                "Bytes in upstream's bodies, as received.",
                &["resource", "upstream"],
            )?,
            cache_entries: gauges("cache_entries", "Entries cached.", &["tier"])?,
            cache_bytes: gauges("cache_bytes", "Bytes cached.", &["tier"])?,
            upstream_requests: counters(
                "upstream_requests_total",
                "Requests sent upstream.",
                &["resource", "status", "upstream"],
            )?,
            upstream_duration: durations(
                "upstream_request_duration_seconds",
                "Time until upstream's head.",
                &["resource", "upstream"],
            )?,
            upstream_bodies: counters(
                "upstream_bodies_total",
                "Upstream's bodies, by how they ended.",
                &["resource", "outcome", "upstream"],
            )?,
            upstream_body_duration: durations(
                "upstream_body_duration_seconds",
                "Time from upstream's head to its body's end.",
                &["resource", "upstream"],
            )?,
            upstream_up: gauges("upstream_up", up, &["upstream"])?,
            offline: register(&registry, IntGauge::with_opts(opts("offline", "1 if upstream is never contacted.")))?,
            upstream_rejected: counters(
                "upstream_rejected_total",
                "Upstream bodies that failed their check.",
                &["resource", "upstream"],
            )?,
            store_errors: counters("store_errors_total", "Failures of the durable tiers.", &["tier", "operation"])?,
            bucket_transfers: counters(
                "bucket_transfers_total",
                "Entries copied to or from the bucket.",
                &["direction"],
            )?,
            catalog_lag: register(&registry, Gauge::with_opts(lag))?,
            catalog_polls: counters("catalog_polls_total", "Polls by the follower.", &["outcome"])?,
            catalog_events: counters("catalog_events_total", "Events that the follower has applied.", &["type"])?,
            catalog_malformed_items: register(&registry, IntCounter::with_opts(malformed))?,
            policy_verdicts: counters(
                "policy_verdicts_total",
                "Downloads that the policy refused, or would have.",
                &["rule", "mode"],
            )?,
            policy_reloads: ReloadMetrics::new(&registry, "policy")?,
            certificate_reloads: ReloadMetrics::new(&registry, "certificate")?,
            tokens_reloads: ReloadMetrics::new(&registry, "tokens")?,
            mcp_tool_calls: counters("mcp_tool_calls_total", "MCP tool calls.", &["tool", "outcome"])?,
            dropped_log_lines: Mutex::new(register(&registry, IntCounter::with_opts(dropped))?),
            registry,
        };
        // Alerts on `increase` miss a first failure unless its series already exists.
        for tier in ["disk", "bucket"] {
            for operation in ["read", "write"] {
                metrics.store_errors.with_label_values(&[tier, operation]);
            }
        }
        metrics.store_errors.with_label_values(&["temp", "write"]);
        metrics.downloads.with_label_values(&["failed"]);
        // So that the dashboard shows 0, and not "no data", until the first hit.
        for resource in COMMON_RESOURCES {
            for outcome in REPLY_OUTCOMES {
                metrics.replies.series(resource, outcome);
                metrics.reply_bytes(resource, outcome);
            }
        }
        for direction in ["upload", "download"] {
            metrics.bucket_transfers.with_label_values(&[direction]);
        }
        Ok(metrics)
    }

    /// Creates the series that alerts watch.
    pub fn add_upstream(&self, name: &str, is_offline: bool) {
        self.offline.set(is_offline.into());
        self.upstream_up.with_label_values(&[name]).set((!is_offline).into());
        for resource in COMMON_RESOURCES.iter().filter(|resource| !JOINED_RESOURCES.contains(resource)) {
            self.upstream_bytes.with_label_values(&[resource, name]);
        }
        self.upstream_rejected.with_label_values(&["package", name]);
        for outcome in ["cut", "timeout"] {
            self.upstream_bodies.with_label_values(&["package", outcome, name]);
        }
    }

    pub fn count_reply(&self, resource: &str, outcome: &str, bytes: u64) {
        self.replies.add(resource, outcome, 1);
        if bytes > 0 {
            self.reply_bytes.add(resource, outcome, bytes);
        }
    }

    /// For a body that is counted as it is sent.
    pub fn reply_bytes(&self, resource: &str, outcome: &str) -> IntCounter {
        self.reply_bytes.series(resource, outcome)
    }

    pub fn savings(&self) -> Savings {
        Savings {
            replies: sum(&self.replies.family, |_| true),
            hits: sum(&self.replies.family, |label| matches!(label, "hit" | "store_hit" | "stale")),
            bytes_sent: sum(&self.reply_bytes.family, |_| true),
            bytes_fetched: sum(&self.upstream_bytes, |_| true),
        }
    }

    pub fn render(&self) -> Result<String> {
        let counted = self.dropped_log_lines.lock();
        counted.inc_by(super::output::dropped_lines().saturating_sub(counted.get()));
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

/// Adds up the series that have a wanted value in some label.
fn sum(counters: &IntCounterVec, is_wanted: impl Fn(&str) -> bool) -> u64 {
    let families = counters.collect();
    let all = families.iter().flat_map(|family| family.get_metric());
    let wanted = all.filter(|series| series.get_label().iter().any(|label| is_wanted(label.value())));
    wanted.map(|series| series.get_counter().get_value() as u64).sum()
}

fn opts(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("nuget_gateway")
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, collector: Result<C>) -> Result<C> {
    let collector = collector?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
