//! What a dependency graph costs, warm and cold.

use std::time::Duration;

use serde_json::json;

use crate::{
    Scale, content, median, milliseconds,
    servers::{Kind, Server},
    upstream::{Feed, Upstream},
};

const LEVELS: [usize; 6] = [16, 44, 60, 44, 24, 12];
const ROUND_TRIP: Duration = Duration::from_millis(50);

pub async fn resolve(scale: Scale) {
    let upstream = Upstream::start(Feed::of(content::project(&LEVELS))).await;
    upstream.on("", |_, reply| reply.delayed(ROUND_TRIP));
    let references = (0..LEVELS[0]).map(|number| json!({ "id": format!("Part{number}"), "range": "1.0.0" }));
    let body = json!({ "framework": "net8.0", "packages": Vec::from_iter(references) }).to_string();
    let (mut cold, mut warm) = (Vec::new(), Vec::new());
    for _ in 0..scale.pick(7, 1) {
        let gateway = Server::start(Kind::Gateway, &upstream).await;
        gateway.client.get("/v3/index.json").await.ok();
        let resolve = || gateway.client.post("/v1/-/graph", body.clone());
        cold.push(milliseconds(resolve()).await);
        assert_eq!(resolve().await.json()["packages"].as_array().unwrap().len(), 200);
        for _ in 0..15 {
            warm.push(milliseconds(resolve()).await);
        }
    }
    let (cold, warm) = (median(cold), median(warm));
    let trips = cold / ROUND_TRIP.as_millis() as f64 / LEVELS.len() as f64;
    println!(
        "200 packages on six levels: warm {warm:.1} ms; cold {cold:.0} ms, which is {trips:.2} round trips a level."
    );
}
