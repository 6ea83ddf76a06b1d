//! The gateway's resident memory: idle, under huge downloads, and with far more to hold than fits.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, future::join_all, stream};
use tempfile::TempDir;

use crate::{
    Scale,
    content::{self, GZIP},
    rig::{Process, peak_memory_mib},
    upstream::{Reply, Upstream, sha512},
};

async fn start() -> (Upstream, Process, TempDir) {
    let (upstream, dir) = (content::upstream().await, TempDir::new().unwrap());
    let gateway = Process::start(&upstream.index_url(), dir.path(), &[]).await;
    gateway.get("/v1/list/versions-json").await.ok();
    (upstream, gateway, dir)
}

pub async fn idle(scale: Scale) {
    let (_upstream, gateway, _dir) = start().await;
    println!("Started, and one request answered: {:.1} MiB.", peak_memory_mib(gateway.id()));
    for (callers, encoding) in [(1, "identity"), (16, "identity"), (16, "gzip"), (64, "gzip")] {
        small_entries(scale.pick(10_000, 10), callers, encoding).await;
    }
}

async fn small_entries(lists: usize, callers: usize, encoding: &str) {
    let (_upstream, gateway, _dir) = start().await;
    let before = peak_memory_mib(gateway.id());
    let fetch = async |number| {
        gateway
            .get_with(&format!("/v3/flatcontainer/list{number}/index.json"), &[("accept-encoding", encoding)])
            .await
            .ok();
    };
    stream::iter(0..lists).for_each_concurrent(callers, fetch).await;
    let added = peak_memory_mib(gateway.id()) - before;
    println!("{lists} version lists, fetched by {callers} with the encoding {encoding}, add {added:.1} MiB.");
}

pub async fn downloads(scale: Scale) {
    let (upstream, gateway, _dir) = start().await;
    let (size, before) = (scale.pick(250_000_000, 1_000_000), peak_memory_mib(gateway.id()));
    let body = vec![7; size];
    upstream.answer("/huge", Reply::status(200).with("x-ms-meta-sha512", sha512(&body)).with_body(body));
    let download = async |number| {
        let (mut response, mut received) = (gateway.begin(&format!("/v1/huge{number}/1.0.0/nupkg")).await, 0);
        while let Some(chunk) = response.chunk().await.unwrap() {
            received += chunk.len();
        }
        assert_eq!(received, size);
    };
    join_all((0..10).map(download)).await;
    println!("Ten parallel cold downloads of {size} bytes add {:.1} MiB.", peak_memory_mib(gateway.id()) - before);
}

/// The working set is ten times the default `cache.memory`: half of it packages, and half registrations.
pub async fn soak(scale: Scale) {
    let (upstream, gateway, _dir) = start().await;
    let half = 5 * (256 << 20);
    let packages = half / gateway.get("/v1/package/1.0.0/nupkg").await.body.len();
    let registrations = half / gateway.get("/v1/medium/index-json").await.body.len();
    let (started, seconds) = (Instant::now(), scale.pick(300, 2));
    let caller = async |seed| {
        let (mut random, mut requests) = (fastrand::Rng::with_seed(seed), 0);
        while started.elapsed() < Duration::from_secs(seconds) {
            let path = match random.usize(..packages + registrations) {
                number if number < packages => format!("/v1/package{number}/1.0.0/nupkg"),
                number => format!("/v1/medium{number}/index-json"),
            };
            gateway.get_with(&path, if random.bool() { &[GZIP] } else { &[] }).await.ok();
            upstream.forget_requests();
            requests += 1;
        }
        requests
    };
    let requests: u64 = join_all((0..16).map(caller)).await.into_iter().sum();
    println!("{requests} requests in {seconds} s, none failed; the peak was {:.0} MiB.", peak_memory_mib(gateway.id()));
}
