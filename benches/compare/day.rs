//! A simulated day on a manual clock, with a plain lifetime and with the catalog followed.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use serde_json::json;

use crate::{
    Scale,
    rig::Rig,
    upstream::{Change, Release},
};

const STEP: u64 = 10;
const FEED_LAG: u64 = 60;
/// Each id's version list is asked for once in this many steps.
const STEPS_PER_ROUND: usize = 10;
const EVENTS_PER_DAY: u64 = 10_000;
const ONE_EVENT_IN: u64 = 100;
/// These two make pages and the index about as large as nuget.org's.
const PAGE_SIZE: usize = 2750;
const OLD_PAGES: usize = 22_000;

pub async fn simulate(scale: Scale) {
    println!("| Policy | Upstream requests | Body bytes | Of which catalog | Releases | Worst delay |");
    println!("| --- | --: | --: | --: | --: | --: |");
    for (name, poll) in
        [("plain 5-minute lifetime", None), ("following, every 30 s", Some(30)), ("following, every 5 min", Some(300))]
    {
        let Tally { requests, bytes, catalog_bytes, releases, worst_delay } = one_day(poll, scale).await;
        let [bytes, catalog_bytes] = [bytes, catalog_bytes].map(|bytes| bytes as f64 / 1e6);
        println!("| {name} | {requests} | {bytes:.1} MB | {catalog_bytes:.1} MB | {releases} | {worst_delay} s |");
    }
}

#[derive(Default)]
struct Tally {
    requests: usize,
    bytes: usize,
    catalog_bytes: usize,
    releases: usize,
    /// From when the feed has a release until the gateway shows it.
    worst_delay: u64,
}

async fn one_day(poll: Option<u64>, scale: Scale) -> Tally {
    let (ids, seconds) = scale.pick((2000, 86_400), (50, 2400));
    let cached = (0..ids).map(|number| Release::new(&format!("Cached{number}"), "1.0.0"));
    let mut rig = Rig::with_releases(cached, &[]).await;
    rig.upstream.feed().page_size = PAGE_SIZE;
    rig.upstream.on("/catalog0/index.json", |_, reply| reply.edited(add_old_pages));
    let (follow, interval) = (poll.is_some().to_string(), format!("{}s", poll.unwrap_or(30)));
    rig.restart(&[("store.enabled", "false"), ("catalog.follow", &follow), ("catalog.poll", &interval)]).await;

    let (mut random, mut tally, mut events) = (fastrand::Rng::with_seed(1), Tally::default(), 0);
    let list = async |number: usize| rig.get(&format!("/v1/cached{number}/versions-json")).await.ok().text();
    // Releases of cached ids, each with when the feed has it. From then on it is looked for at every step.
    let mut awaited: Vec<(usize, String, u64)> = Vec::new();
    for now in (0..seconds).step_by(STEP as usize) {
        if let Some(poll) = poll {
            rig.metric_reaches("catalog_polls_total", &["level"], (now / poll + 1) as f64).await;
        }
        let due = ((now / STEP) as usize % STEPS_PER_ROUND..ids).step_by(STEPS_PER_ROUND);
        stream::iter(due).for_each_concurrent(16, async |number| drop(list(number).await)).await;
        for (number, version, available) in std::mem::take(&mut awaited) {
            if now >= available && list(number).await.contains(&version) {
                (tally.releases, tally.worst_delay) = (tally.releases + 1, tally.worst_delay.max(now - available));
            } else {
                awaited.push((number, version, available));
            }
        }
        while events < now * EVENTS_PER_DAY / 86_400 {
            events += 1;
            let (number, version) = (random.usize(..ids), format!("2.{events}.0"));
            let id = if events % ONE_EVENT_IN == 0 { format!("Cached{number}") } else { format!("Other{events}") };
            rig.upstream.feed().commit([Change::Details(Release::new(&id, &version))]);
            awaited.extend(id.starts_with("Cached").then_some((number, version, now + FEED_LAG)));
        }
        for exchange in rig.upstream.exchanges("") {
            tally.requests += 1;
            tally.bytes += exchange.body_bytes;
            tally.catalog_bytes +=
                if exchange.request.target.starts_with("/catalog0/") { exchange.body_bytes } else { 0 };
        }
        rig.upstream.forget_requests();
        let applied = rig.upstream.feed().now - Duration::from_secs(FEED_LAG - STEP - 1);
        rig.upstream.feed().apply_until(applied);
        rig.advance(STEP);
    }
    tally
}

fn add_old_pages(index: &mut serde_json::Value) {
    let old_page = |number| {
        json!({
            "@id": format!("http://127.0.0.1/catalog0/page{}.json", 100_000 + number), "@type": "CatalogPage",
            "commitTimeStamp": "2015-02-01T06:30:11.7477681Z", "count": 550, "padding": " ".repeat(110),
        })
    };
    index["items"].as_array_mut().unwrap().extend((0..OLD_PAGES).map(old_page));
}
