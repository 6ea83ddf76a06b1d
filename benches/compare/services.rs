//! The answers that services ask for: a batch of packages, and a package's releases.

use futures_util::{StreamExt, stream};
use serde_json::json;

use crate::{
    Scale,
    content::GZIP,
    median, milliseconds,
    servers::{Kind, Server},
    upstream::{Feed, Release, Upstream},
    wrk,
};

const BATCH: &str = "/v1/-/packages";
/// CPU time is counted in hundredths of a second, so a round repeats its work.
const REPEATS: usize = 20;

pub async fn answer(scale: Scale) {
    batch(scale).await;
    releases(scale).await;
}

async fn batch(scale: Scale) {
    let ids: Vec<_> = (0..scale.pick(1000, 10)).map(|number| format!("Package{number}")).collect();
    let upstream = Upstream::start(Feed::of(ids.iter().map(|id| Release::new(id, "1.0.0")))).await;
    let gateway = Server::start(Kind::Gateway, &upstream).await;
    let body = json!({ "packages": ids.iter().map(|id| json!({ "id": id })).collect::<Vec<_>>() }).to_string();
    let in_one = async || drop(gateway.client.post(BATCH, body.clone()).await.ok());
    let single = async |id: &String| drop(gateway.client.get(&format!("/v1/{id}/package-json")).await.ok());
    let one_by_one = async || stream::iter(&ids).for_each_concurrent(16, single).await;
    in_one().await;
    one_by_one().await;

    let mut times = Vec::new();
    let mut costs = Vec::new();
    for _ in 0..scale.pick(7, 1) {
        times.push(milliseconds(in_one()).await);
        let of_batch = cpu_milliseconds(&gateway, scale.pick(10 * REPEATS, 1), in_one).await;
        let of_singles = cpu_milliseconds(&gateway, scale.pick(REPEATS, 1), one_by_one).await;
        costs.push((of_batch, of_singles));
    }
    println!(
        "A warm batch of {} packages takes {:.1} ms. It takes {:.1} ms of CPU, and single calls take {:.1} ms: × {:.2}.",
        ids.len(),
        median(times),
        median(costs.iter().map(|(batch, _)| *batch)),
        median(costs.iter().map(|(_, singles)| *singles)),
        median(costs.iter().map(|(batch, singles)| batch / singles)),
    );
}

async fn cpu_milliseconds(server: &Server, repeats: usize, work: impl AsyncFn()) -> f64 {
    let before = server.cpu_seconds();
    for _ in 0..repeats {
        work().await;
    }
    (server.cpu_seconds() - before) * 1e3 / repeats as f64
}

/// Compares `releases-json` with a version list of about its size.
async fn releases(scale: Scale) {
    let versions = |id, count| (0..count).map(move |minor| Release::new(id, &format!("1.{minor}.0")));
    let upstream = Upstream::start(Feed::of(versions("Many", 500).chain(versions("Long", scale.pick(4000, 10))))).await;
    let gateway = Server::start(Kind::Gateway, &upstream).await;
    println!("\n| Hit | Body, bytes | CPU, µs |\n| --- | --: | --: |");
    for path in ["/v1/many/releases-json", "/v1/long/versions-json"] {
        let answer = gateway.client.get_with(path, &[GZIP]).await.ok();
        let mut rounds = Vec::new();
        for _ in 0..scale.pick(7, 1) {
            rounds.push(wrk::run(&gateway, 1, path, &["-Haccept-encoding: gzip".to_owned()]).await.cpu_micros);
        }
        println!("| {path} | {} | {:.1} |", answer.body.len(), median(rounds));
    }
}
