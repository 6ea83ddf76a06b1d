//! `cargo bench [-- [--smoke] SECTION...]` prints the tables of `docs/explanation/performance.md`.
//!
//! It needs Linux, two cores, nginx, varnishd and wrk. `--smoke` only shows that every section still runs.
//! `NUGET_GATEWAY_BASELINE` may name the binary of an earlier release, which then takes turns with this build.

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/rig/mod.rs"]
mod rig;
#[path = "../../tests/upstream/mod.rs"]
mod upstream;

mod baseline;
mod command_cost;
mod content;
mod costs;
mod cpu;
mod day;
mod fix;
mod graph;
mod hits;
mod memory;
mod restore;
mod rounds;
mod servers;
mod services;
mod wrk;

use std::time::{Duration, Instant};

const SECTIONS: [&str; 14] = [
    "hits",
    "cpu",
    "services",
    "misses",
    "audit",
    "graph",
    "fix",
    "planning",
    "disk",
    "restore",
    "idle",
    "downloads",
    "soak",
    "day",
];

#[derive(Clone, Copy)]
struct Scale {
    is_smoke: bool,
}

impl Scale {
    fn pick<T>(self, full: T, smoke: T) -> T {
        if self.is_smoke { smoke } else { full }
    }
}

#[tokio::main]
async fn main() {
    let (flags, named): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|argument| argument.starts_with("--"));
    // `cargo test --all-targets` runs this too, without `--bench`.
    if !flags.iter().any(|flag| flag == "--bench") {
        return println!("skipped: run the benchmarks with `cargo bench`");
    }
    let scale = Scale { is_smoke: flags.iter().any(|flag| flag == "--smoke") };
    if baseline::binary().is_none() {
        println!("skipped: the comparisons with an earlier release, since {} names no binary", baseline::VARIABLE);
    }
    for section in if named.is_empty() { SECTIONS.map(str::to_owned).into() } else { named } {
        println!("\n## {section}\n");
        match section.as_str() {
            "hits" => hits::compare(scale).await,
            "cpu" => cpu::compare(scale).await,
            "services" => services::answer(scale).await,
            "graph" => graph::resolve(scale).await,
            "fix" => fix::plan(scale).await,
            "planning" => fix::hits_while_planning(scale).await,
            "misses" => costs::misses(scale).await,
            "audit" => costs::audit(scale).await,
            "disk" => costs::disk(scale).await,
            "restore" => restore::compare(scale).await,
            "idle" => memory::idle(scale).await,
            "downloads" => memory::downloads(scale).await,
            "soak" => memory::soak(scale).await,
            "day" => day::simulate(scale).await,
            _ => panic!("there is no section {section:?}; there are {SECTIONS:?}"),
        }
    }
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

async fn milliseconds(work: impl Future) -> f64 {
    let started = Instant::now();
    work.await;
    started.elapsed().div_duration_f64(Duration::from_millis(1))
}
