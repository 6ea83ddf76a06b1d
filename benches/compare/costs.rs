//! What misses, audits, a full disk and whole restores cost.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use serde_json::json;
use tempfile::TempDir;
use tokio::process::Command;

use crate::{
    Scale,
    content::{self, GZIP},
    median, milliseconds,
    rig::{Client, HIT, MISS, Process, project_file},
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

pub async fn restore(scale: Scale) {
    if !project_file("tests/clients/node_modules/nuget-exe").exists() {
        return println!("Skipped: nuget.exe is missing. `tests/clients/run install` installs it.");
    }
    // A tree of 100 packages, three levels deep, of 200 KB each.
    let release = |number: usize| {
        let children = (1..100).filter(|child| (child - 1) / 10 == number);
        let release = Release::new(&format!("Part{number}"), "1.0.0").sized(200_000);
        children.fold(release, |release, child| release.needing(&format!("Part{child}"), "1.0.0"))
    };
    let upstream = Upstream::start(Feed::of((0..100).map(release))).await;
    let restore = async |source: &str| {
        let dir = TempDir::new().unwrap();
        let mut command = Command::new(project_file("tests/clients/restore"));
        command.arg(source).arg(dir.path()).arg("Part0=1.0.0");
        let time = milliseconds(async { assert!(command.output().await.unwrap().status.success()) }).await;
        assert_eq!(dir.path().join("packages").read_dir().unwrap().count(), 100);
        time / 1000.0
    };
    let source = |gateway: &Process| format!("{}/v3/index.json", gateway.base);
    let (mut direct, mut cold, mut warm, mut hung) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..scale.pick(7, 1) {
        script_for_restore(&upstream);
        let dir = TempDir::new().unwrap();
        let mut gateway = Process::start(&upstream.index_url(), dir.path(), &[]).await;
        direct.push(restore(&upstream.index_url()).await);
        cold.push(restore(&source(&gateway)).await);
        warm.push(restore(&source(&gateway)).await);

        gateway.kill().await;
        let _never_opened = upstream.stall("");
        let expired = [("NUGET_GATEWAY__CACHE__TTL", "1ms"), ("NUGET_GATEWAY__CACHE__PACKAGE_TTL", "1ms")];
        let gateway = Process::start(&upstream.index_url(), dir.path(), &expired).await;
        hung.push(restore(&source(&gateway)).await);
    }
    let [direct, cold, warm, hung] = [direct, cold, warm, hung].map(median);
    println!(
        "100 packages: direct {direct:.2} s, cold {cold:.2} s (× {:.2}), warm {warm:.2} s (× {:.2}).",
        cold / direct,
        warm / direct
    );
    println!("After `kill -9`, with all expired and upstream hanging: {hung:.2} s, {:.2} s over warm.", hung - warm);
}

fn script_for_restore(upstream: &Upstream) {
    upstream.behave();
    // nuget.exe refuses a feed that offers signatures over http.
    upstream.on("", |request, reply| match request.target.as_str() {
        "/index.json" => reply.edited(|index| index["resources"].as_array_mut().unwrap().truncate(3)),
        _ => reply,
    });
    upstream.on("", |_, reply| reply.delayed(Duration::from_millis(50)));
}
