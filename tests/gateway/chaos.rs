//! Many callers that retry as NuGet does, while upstream mixes its faults and the gateway is restarted.
//!
//! `CHAOS_SEEDS=300 cargo test chaos` runs more seeds.

use std::sync::Arc;

use fastrand::Rng;
use futures_util::{FutureExt, StreamExt, future::join_all, stream};
use parking_lot::Mutex;
use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    rig::*,
    upstream::{Dialect, Feed, Gate, Release, Reply, Upstream},
};

const PACKAGES: usize = 200;
const CALLERS: u64 = 16;
const SETTINGS: Pairs = &[
    ("upstream.head_timeout", "2s"),
    ("upstream.silence_timeout", "2s"),
    ("cache.stale_after", "50ms"),
    ("cache.memory", "2MiB"),
];

fn fault(reply: Reply, random: &mut Rng, releases: &[Release], silence: &Gate) -> Reply {
    let (anywhere, is_package) = (random.usize(..reply.body.len().max(1)), reply.body.starts_with(b"PK"));
    match random.u8(..24) {
        0 => reply.after(silence),
        1 => reply.pausing_at(anywhere, silence),
        2..4 => Reply::raw("", true),
        4..6 => reply.cut_at(anywhere),
        6..8 => reply.chunked().cut_at(anywhere),
        8..10 => reply.after_early_hints(),
        10 => reply.until_close(),
        11 => reply.clone().with_body(reply.body.slice(..anywhere)).until_close(),
        12 => Reply::status(429).with("retry-after", random.u8(..2)),
        13 => Reply::status(503).with("retry-after", 30),
        14 => Reply::ok("<html>Blocked</html>").with("content-type", "text/html"),
        15 => Reply::raw("not HTTP\r\n\r\n", false),
        16..18 if is_package => {
            let other = random.choice(releases).unwrap();
            Reply::ok(other.nupkg()).with("x-ms-meta-sha512", other.sha512())
        }
        // Within a member, since a zip has no checksum over its own headers.
        18..20 if is_package => {
            let mut body = reply.body.to_vec();
            body[random.usize(600..2000)] ^= 1;
            reply.with_body(body)
        }
        _ => Reply::status(random.choice([500, 502, 503, 504]).unwrap()),
    }
}

/// Whether one try succeeded. A wrong success, or a 404, fails the test.
async fn try_once(client: &Client, release: &Release, kind: usize, seed: u64) -> bool {
    let (id, version) = (release.lower_id(), &release.version);
    let path = match kind {
        0 => format!("/v3/flatcontainer/{id}/index.json"),
        1 => format!("/v3/registration/{id}/index.json"),
        _ => format!("/v3/flatcontainer/{id}/{version}/{id}.{version}.nupkg"),
    };
    let Ok(response) = client.request(Method::GET, &path).header("x-nuget-session-id", "1").send().await else {
        return false;
    };
    assert!(
        matches!(response.status().as_u16(), 200 | 500 | 502..=504),
        "seed {seed}: {} for {path}",
        response.status()
    );
    let (200, Ok(body)) = (response.status().as_u16(), response.bytes().await) else { return false };
    let document = || serde_json::from_slice::<Value>(&body).unwrap_or_default();
    let is_right = match kind {
        0 => document()["versions"] == json!([version]),
        1 => document()["items"][0]["items"][0]["catalogEntry"]["id"] == release.id,
        _ => body == release.nupkg(),
    };
    assert!(is_right, "seed {seed}: a wrong body for {path}");
    true
}

async fn run(seed: u64, releases: Arc<Vec<Release>>) {
    let mut random = Rng::with_seed(seed);
    let dialect = random.choice([Dialect::NuGetOrg, Dialect::NuGetOrg, Dialect::Artifactory, Dialect::GitHub]).unwrap();
    let mut rig = Rig::before(Upstream::start(Feed::of(releases.to_vec()).speaking(dialect)).await, SETTINGS).await;
    let (client, silence, percent) = (Mutex::new(Client::clone(&rig)), Gate::default(), random.u8(10..70));
    let (dice, all, gate) = (Mutex::new(random.fork()), releases.clone(), silence.clone());
    rig.upstream.on("", move |_, reply| {
        let random = &mut *dice.lock();
        if random.u8(..100) < percent { fault(reply, random, &all, &gate) } else { reply }
    });

    let caller = async |number| {
        let mut random = Rng::with_seed(seed * CALLERS + number);
        for _ in 0..10 {
            let (release, kind) = (random.choice(&*releases).unwrap(), random.usize(..4));
            for _ in 0..6 {
                let client = client.lock().clone();
                if try_once(&client, release, kind, seed).await {
                    break;
                }
            }
        }
    };
    // Upheavals are timed by upstream's requests, so that they come while others are in flight.
    let (callers_done, is_done) = tokio::sync::watch::channel(false);
    let upheavals = async {
        for round in 1.. {
            tokio::select! {
                () = rig.upstream.reached("", round * 50) => {}
                _ = async { is_done.clone().changed().await } => return,
            }
            match random.u8(..3) {
                0 => rig.restart(SETTINGS).await,
                1 => rig.upstream.feed().folder = format!("/move{round}x"),
                _ => rig.advance(PACKAGE_TTL),
            }
            rig.advance(3);
            *client.lock() = Client::clone(&rig);
        }
    };
    tokio::join!(join_all((0..CALLERS).map(caller)).then(async |_| callers_done.send(true)), upheavals).0.unwrap();

    // Once the faults stop, everything succeeds within three tries a second apart.
    rig.upstream.behave();
    silence.open();
    let mut failing: Vec<_> = releases.iter().flat_map(|release| [0, 1, 2].map(|kind| (release, kind))).collect();
    for _ in 0..3 {
        rig.advance(1);
        let fails = async |asked: (_, _)| (!try_once(&rig, asked.0, asked.1, seed).await).then_some(asked);
        failing = stream::iter(failing).map(fails).buffer_unordered(16).filter_map(async |it| it).collect().await;
    }
    assert_eq!(failing.len(), 0, "seed {seed}");
    rig.stop().await;
}

#[tokio::test]
async fn no_caller_gets_a_wrong_body_or_a_false_404_and_all_recover() {
    let seeds = std::env::var("CHAOS_SEEDS").map_or(3, |count| count.parse().unwrap());
    let release =
        |number| Release::new(&format!("P{number}"), "1.0.0").sized(if number % 20 == 0 { 400_000 } else { 3000 });
    let releases = Arc::new((0..PACKAGES).map(release).collect::<Vec<_>>());
    stream::iter(0..seeds).for_each_concurrent(8, |seed| run(seed, releases.clone())).await;
}
