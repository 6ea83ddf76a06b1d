//! The counters that say what the cache saves, against what the client and upstream counted themselves.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use reqwest::Method;

use crate::{
    rig::*,
    upstream::{Feed, Gate, Release, Reply},
};

const LARGE: &str = "/v1/large/1.0.0/nupkg";
const GZIP: (&str, &str) = ("accept-encoding", "gzip");

/// The replies and their bytes as the client saw them, by resource and outcome.
#[derive(Default)]
struct Seen(BTreeMap<[&'static str; 2], [f64; 2]>);

impl Seen {
    fn add(&mut self, labels: [&'static str; 2], bytes: usize) {
        let [replies, total] = self.0.entry(labels).or_default();
        *replies += 1.0;
        *total += bytes as f64;
    }

    async fn assert_counted_by(&self, rig: &Rig) {
        let counted = async |labels: &[&str]| {
            [rig.metric("replies_total", labels).await, rig.metric("reply_bytes_total", labels).await]
        };
        for (labels, seen) in &self.0 {
            assert_eq!(counted(labels).await, *seen, "{labels:?}");
        }
        assert_eq!(counted(&[]).await, [0, 1].map(|column| self.0.values().map(|seen| seen[column]).sum::<f64>()));
    }
}

fn bytes_sent_by(rig: &Rig, part: &str) -> f64 {
    rig.upstream.exchanges(part).iter().map(|exchange| exchange.body_bytes as f64).sum()
}

#[tokio::test]
async fn replies_and_bytes_are_counted_exactly() {
    let large = Release::new("Large", "1.0.0").sized(1 << 20);
    // With so little memory, the large package is served from the disk.
    let rig = Rig::with_releases(Feed::samples().take(5).chain([large]), &[("cache.memory", "4MiB")]).await;
    let mut seen = Seen::default();

    let gate = rig.upstream.stall("/flat/contoso.json/index.json");
    let open_when_all_wait = async {
        rig.upstream.reached("/flat/contoso.json/index.json", 1).await;
        // A reply to this shows that the gateway has got round to the requests before it.
        rig.metric("replies_total", &[]).await;
        gate.open();
    };
    let (sharing, ()) = tokio::join!(join_all((0..5).map(|_| rig.get(VERSIONS))), open_when_all_wait);
    for answer in sharing {
        seen.add(["version_list", if answer.cache_status() == HIT { "hit" } else { "miss" }], answer.body.len());
    }
    assert_eq!(rig.upstream.count("/flat/contoso.json/index.json"), 1);

    let etag = rig.get(INDEX).await;
    seen.add(["registration_index", "miss"], etag.body.len());
    let unchanged = [("if-none-match", etag.header("etag"))];
    let part = [("range", "bytes=100-1099")];
    let traffic: [(Method, &str, Pairs, u16, _); 17] = [
        (Method::GET, INDEX, &[GZIP], 200, ["registration_index", "hit"]),
        (Method::GET, INDEX, &[], 200, ["registration_index", "hit"]),
        (Method::GET, INDEX, &unchanged, 304, ["registration_index", "hit"]),
        (Method::HEAD, INDEX, &[], 200, ["registration_index", "hit"]),
        (Method::GET, NUPKG, &[], 200, ["package", "miss"]),
        (Method::GET, NUPKG, &part, 206, ["package", "hit"]),
        (Method::GET, NUPKG, &[("if-none-match", "*")], 304, ["package", "hit"]),
        (Method::GET, NUPKG, &[("range", "bytes=999999-")], 416, ["package", "error"]),
        (Method::HEAD, NUPKG, &[], 200, ["package", "hit"]),
        (Method::GET, LARGE, &[], 200, ["package", "miss"]),
        (Method::GET, LARGE, &[], 200, ["package", "hit"]),
        (Method::GET, LARGE, &part, 206, ["package", "hit"]),
        (Method::HEAD, LARGE, &[], 200, ["package", "hit"]),
        (Method::GET, "/v1/absent/versions-json", &[], 404, ["version_list", "miss"]),
        (Method::GET, "/v1/absent/versions-json", &[], 404, ["version_list", "hit"]),
        (Method::GET, "/v1/contoso.web/package-json", &[], 200, ["package_summary", "miss"]),
        (Method::GET, "/v1/contoso.web/package-json", &[GZIP], 200, ["package_summary", "hit"]),
    ];
    for (method, path, headers, status, labels) in traffic {
        let answer = Answer::of(rig.request(method, path), headers).await;
        assert_eq!(answer.status, status, "{path}");
        seen.add(labels, answer.body.len());
    }
    rig.advance(TTL);
    seen.add(["version_list", "revalidated"], rig.get(VERSIONS).await.body.len());
    rig.upstream.answer("/broken/", Reply::status(403).with_body("No"));
    seen.add(["version_list", "error"], rig.get("/v1/broken/versions-json").await.body.len());

    seen.assert_counted_by(&rig).await;
    eventually("every body is read", async || rig.metric("upstream_bytes_total", &[]).await == bytes_sent_by(&rig, ""))
        .await;
    assert_eq!(rig.metric("upstream_bytes_total", &["package", "default"]).await, bytes_sent_by(&rig, ".nupkg"));
    assert_eq!(rig.metric("upstream_bytes_total", &["registration_index"]).await, bytes_sent_by(&rig, "/reg2/"));
    assert_eq!(rig.metric("cache_entries", &["disk"]).await, rig.stored_files("entry").len() as f64);
    // Memory also has the 404 and the joined answer.
    assert_eq!(rig.metric("cache_entries", &["memory"]).await, rig.stored_files("entry").len() as f64 + 2.0);
}

#[tokio::test]
async fn a_download_that_is_cut_off_counts_the_bytes_that_were_sent() {
    const CUT: usize = 600_000;
    let rig = Rig::with_releases([Release::new("Large", "1.0.0").sized(1 << 20)], &[]).await;
    let gate = Gate::default();
    let held = gate.clone();
    rig.upstream.on(".nupkg", move |_, reply| reply.pausing_at(CUT, &held).cut_at(CUT));
    let mut download = rig.begin(LARGE).await;
    let mut received = 0;
    // The gateway always holds back the last byte that it has.
    while received < CUT - 1 {
        received += download.chunk().await.unwrap().unwrap().len();
    }
    gate.open();
    assert!(download.chunk().await.is_err());

    let mut seen = Seen::default();
    seen.add(["package", "miss"], received);
    seen.assert_counted_by(&rig).await;
    assert_eq!(rig.metric("upstream_bytes_total", &["package"]).await, CUT as f64);
}

#[tokio::test]
async fn a_first_miss_is_an_increase_and_a_stale_copy_is_a_hit() {
    let rig = Rig::start(&[]).await;
    let metrics = rig.get("/metrics").await.text();
    for name in ["replies_total", "reply_bytes_total"] {
        assert!(metrics.contains(&format!(r#"{name}{{outcome="miss",resource="package"}} 0"#)), "{metrics}");
    }
    rig.get(NUPKG).await.ok();
    rig.advance(PACKAGE_TTL);
    rig.get(NUPKG).await.ok();
    assert!(rig.get("/").await.text().contains("50.0% of 2 requests"));
}
