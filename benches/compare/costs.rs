//! What misses, audits and a full disk cost.

mod repository;

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use serde_json::json;
use tempfile::TempDir;

use crate::{
    Scale,
    content::{self, GZIP},
    median, milliseconds,
    rig::{Client, HIT, MISS, Process},
    servers::{Kind, Server},
    upstream::{Feed, Release, Upstream},
    wrk,
};

const MISSES_PER_SECOND: u32 = 10;

pub async fn misses(scale: Scale) {
    let upstream = content::upstream().await;
    let (gateway, direct) = (Server::start(Kind::Gateway, &upstream).await, Client::new(upstream.origin()));
    let mut ids = 0..;
    let mut miss = async || {
        let answer = gateway.client.get_with(&format!("/v1/large{}/index-json", ids.next().unwrap()), &[GZIP]).await;
        assert_eq!(answer.ok().cache_status(), MISS);
    };
    let mut added = Vec::new();
    for _ in 0..scale.pick(101, 3) {
        added.push(milliseconds(miss()).await - milliseconds(direct.get("/reg2/large/index.json")).await);
    }
    let size = direct.get("/reg2/large/index.json").await.inflated().len();
    println!("A cold registration of {size} bytes adds {:.1} ms to upstream's own time.", median(added));

    let (hit, mut quiet, mut busy, mut served) = ("/v1/list/versions-json", Vec::new(), Vec::new(), 0);
    let (rounds, seconds) = scale.pick((5, 4), (1, 1));
    gateway.client.get(hit).await.ok();
    for _ in 0..rounds {
        quiet.push(wrk::run(&gateway, seconds, hit, &[]).await.p99_ms);
        let steady_misses = async {
            let mut ticks = tokio::time::interval(Duration::from_secs(1) / MISSES_PER_SECOND);
            loop {
                ticks.tick().await;
                miss().await;
                served += 1;
            }
        };
        busy.push(tokio::select! { run = wrk::run(&gateway, seconds, hit, &[]) => run.p99_ms, never = steady_misses => never });
    }
    let (quiet, busy, rate) = (median(quiet), median(busy), f64::from(served) / f64::from(rounds * seconds));
    println!(
        "{rate:.1} such misses a second take the p99 of hits from {quiet:.2} ms to {busy:.2} ms: × {:.2}.",
        busy / quiet
    );
}

pub async fn audit(scale: Scale) {
    let ids: Vec<_> = (0..500).map(|number| format!("Package{number}")).collect();
    let versions = |id: &String| {
        (1..=scale.pick(40, 2)).map(|major| Release::new(id, &format!("{major}.0.0"))).collect::<Vec<_>>()
    };
    let mut feed = Feed::of(ids.iter().flat_map(versions));
    ids.iter().step_by(10).for_each(|id| feed.publish(Release::new(id, "1.0.0").vulnerable_and_deprecated()));
    let upstream = Upstream::start(feed).await;
    let gateway = Server::start(Kind::Gateway, &upstream).await;
    let body = json!({ "packages": ids.iter().map(|id| json!({ "id": id, "version": "1.0.0" })).collect::<Vec<_>>() });
    let (body, mut times) = (body.to_string(), Vec::new());
    for _ in 0..22 {
        times.push(milliseconds(async { gateway.client.post("/v1/-/audit", body.clone()).await.ok() }).await);
    }
    println!("A warm audit of 500 packages takes {:.1} ms.", median(times.split_off(1)));
    repository::audit(scale, &upstream, &ids).await;
}

pub async fn disk(scale: Scale) {
    let (upstream, dir, mut stored) = (content::upstream().await, TempDir::new().unwrap(), 0);
    let (index, path) = (upstream.index_url(), |number: usize| format!("/v1/list{number}/versions-json"));
    let start = || Process::start(&index, dir.path(), &[("NUGET_GATEWAY__CACHE__TTL", "1h")]);
    for entries in scale.pick([10_000, 100_000], [100, 200]) {
        let mut gateway = start().await;
        stream::iter(stored..entries)
            .for_each_concurrent(16, async |number| drop(gateway.get(&path(number)).await.ok()))
            .await;
        let size = gateway.metric("cache_bytes", &["disk"]).await;
        gateway.kill().await;
        stored = entries;

        let started = Instant::now();
        let mut gateway = start().await;
        assert_eq!(gateway.get(&path(1)).await.cache_status(), HIT);
        let ready = started.elapsed().as_millis();
        gateway.metric_reaches("cache_bytes", &["disk"], size).await;
        let (counted, mut times) = (started.elapsed().as_millis(), Vec::new());
        for number in (0..entries).step_by(entries / scale.pick(2000, 10)) {
            times.push(milliseconds(async { assert_eq!(gateway.get(&path(number)).await.cache_status(), HIT) }).await);
        }
        let hit = median(times) * 1000.0;
        println!(
            "{entries} entries: first hit {ready} ms after launch, all counted after {counted} ms; a disk hit takes {hit:.0} µs."
        );
        gateway.kill().await;
    }
}
