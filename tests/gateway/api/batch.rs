//! `POST /v1/-/packages`.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use super::mcp;
use crate::{
    policy::{COOL_DOWN, DENY, under},
    rig::*,
    routing::{private_feed, with_private_feed},
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

const BATCH: &str = "/v1/-/packages";

async fn results(rig: &Rig, request: Value) -> Vec<Value> {
    rig.post(BATCH, request.to_string()).await.ok().json()["results"].as_array().unwrap().clone()
}

/// Each result's version, or else its problem's code.
fn outline(results: &[Value]) -> Vec<&str> {
    results.iter().map(|it| it["package"]["version"].as_str().or(it["problem"]["code"].as_str()).unwrap()).collect()
}

fn parts(numbers: std::ops::Range<usize>) -> Value {
    json!({ "packages": Value::from_iter(numbers.map(|number| json!({ "id": format!("Part{number}") }))) })
}

#[tokio::test]
async fn entries_are_answered_in_order_and_a_failure_costs_only_its_own() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/broken/", Reply::status(500));
    let entries = [
        (json!({ "id": "Contoso.Json" }), "2.0.0"),
        (json!({ "id": "contoso.json", "version": "1.1" }), "1.1.0"),
        (json!({ "id": "Contoso.Json", "prerelease": true }), "2.1.0-beta.1"),
        (json!({ "purl": "pkg:nuget/Contoso.Paged" }), "1.199.0"),
        (json!({ "purl": "PKG://NuGet/Contoso%2EJson@1.0.0%2Bsha?repository_url=a.example#lib" }), "1.0.0"),
        (json!({ "purl": "pkg:nuget/No.Such@1.0" }), "package_not_found"),
        (json!({ "id": "Contoso.Json", "version": "9.0" }), "version_not_found"),
        (json!({ "id": "Broken" }), "upstream_failed"),
        (json!({ "id": "not an id" }), "bad_input"),
        (json!({ "id": "Contoso.Json", "version": "1.*" }), "bad_input"),
        (json!({ "purl": "pkg:npm/left-pad@1.0.0" }), "bad_input"),
        (json!({ "purl": "pkg:nuget/Contoso.Json", "version": "1.0.0" }), "bad_input"),
        (json!({}), "bad_input"),
    ];
    let (packages, expected): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
    for _ in 0..2 {
        assert_eq!(outline(&results(&rig, json!({ "packages": packages })).await), expected);
    }
    let request = json!({ "prerelease": true, "packages": [{ "id": "Contoso.Json" }, { "id": "Contoso.Json", "prerelease": false }] });
    assert_eq!(outline(&results(&rig, request).await), ["2.1.0-beta.1", "2.0.0"]);
}

#[tokio::test]
async fn a_package_is_package_json_without_what_search_and_the_catalog_add() {
    let (rig, _file) = under(&format!("{COOL_DOWN}{DENY}"), &[]).await;
    for version in ["", "1.0.0", "1.1.0", "3.0.0"] {
        let request = json!({ "packages": [{ "id": "Contoso.Json", "version": version }] });
        let brief = results(&rig, request.clone()).await[0]["package"].take();
        let mut whole = rig.json(&format!("/v1/contoso.json/package-json?version={version}")).await;
        let from_search = ["owners", "verified", "totalDownloads", "versions"];
        let from_catalog = ["created", "packageHash", "packageHashAlgorithm", "packageSize", "packageTypes"];
        whole
            .as_object_mut()
            .unwrap()
            .retain(|name, _| !from_search.contains(&&**name) && !from_catalog.contains(&&**name));
        assert_eq!(brief, whole);
        assert_eq!(mcp::call(&rig, "get-packages", request).await["structuredContent"]["results"][0]["package"], whole);
    }
}

#[tokio::test]
async fn cold_batches_ask_for_each_document_once_and_a_warm_one_for_none() {
    let rig = Rig::with_releases((0..300).map(|number| Release::new(&format!("Part{number}"), "1.0.0")), &[]).await;
    let mut twice = parts(0..300);
    twice["packages"].as_array_mut().unwrap().push(json!({ "id": "PART7", "version": "1.0.0" }));
    for answers in join_all([twice, parts(100..300)].map(|request| results(&rig, request))).await {
        assert!(outline(&answers).iter().all(|version| *version == "1.0.0"));
    }
    // The service index, the advisories' index and page, and the registrations.
    assert_eq!((rig.upstream.count(""), rig.upstream.count("/reg2/")), (303, 300));
    results(&rig, parts(0..300)).await;
    assert_eq!(rig.get("/v1/part9/index-json").await.cache_status(), HIT);
    assert_eq!(rig.upstream.count(""), 303);

    rig.upstream.feed().publish(Release::new("Part1", "2.0.0"));
    let fresh = rig.request(Method::POST, BATCH).body(parts(0..2).to_string());
    let fresh = Answer::of(fresh, &[("cache-control", "no-cache")]).await.json();
    assert_eq!(outline(fresh["results"].as_array().unwrap()), ["1.0.0", "2.0.0"]);

    rig.upstream.answer("", Reply::status(500));
    rig.advance(TTL);
    assert_eq!([&fresh["stale"], &rig.post(BATCH, parts(0..2).to_string()).await.json()["stale"]], [false, true]);
}

#[tokio::test]
async fn no_package_is_downloaded_for_a_verdict() {
    let (_, file) = under(COOL_DOWN, &[]).await;
    let feed = Feed::of([Release::new("Part0", "1.0.0")]).speaking(Dialect::GitHub);
    let rig = Rig::before(Upstream::start(feed).await, &[("policy.file", file.path().to_str().unwrap())]).await;
    let package = results(&rig, parts(0..1)).await[0]["package"].take();
    assert_eq!((&package["version"], package.get("policy")), (&json!("1.0.0"), None));
    assert_eq!(rig.upstream.count(".nupkg"), 0);
}

#[tokio::test]
async fn batches_that_wait_for_one_feed_leave_room_for_restores_and_for_other_feeds() {
    let (rig, private) = with_private_feed(private_feed(), &[("upstream.max_in_flight", "8")]).await;
    let gate = rig.upstream.stall("/reg2/part");
    let mut mixed = parts(0..50);
    mixed["packages"].as_array_mut().unwrap().push(json!({ "id": "Corp.Pay" }));
    let batches = join_all(
        [mixed, parts(50..100), parts(100..150), parts(150..200), parts(200..250)].map(|it| results(&rig, it)),
    );
    let meanwhile = async {
        rig.upstream.reached("/reg2/part", 2).await;
        private.reached("/reg2/corp.pay/", 1).await;
        for path in [VERSIONS, NUPKG] {
            rig.get(path).await.ok();
        }
        assert_eq!(rig.upstream.count("/reg2/part"), 2);
        gate.open();
    };
    let (answers, ()) = tokio::join!(batches, meanwhile);
    assert_eq!(outline(&answers[0])[49..], ["package_not_found", "1.0.0"]);
}

#[tokio::test]
async fn a_wrong_request_is_refused_whole_and_names_its_fault_or_the_limit() {
    let rig = Rig::start(&[]).await;
    rig.post(BATCH, parts(0..1001).to_string()).await.assert_problem(413, "at most 1,000 packages");
    for (body, cause) in [
        (r#"{"packages": [{"id": "A", "verison": "1.0"}]}"#, "unknown field `verison`"),
        (r#"{"packages": [], "extra": 1}"#, "unknown field `extra`"),
        ("{}", "missing field `packages`"),
        ("", "not a batch"),
    ] {
        rig.post(BATCH, body).await.assert_problem(400, cause);
    }
    let too_large = format!("POST {BATCH} HTTP/1.1\r\nhost: a\r\ncontent-length: 9000000\r\nconnection: close\r\n\r\n");
    assert!(rig.raw(&too_large).await.contains("at most 8 MiB"));
    assert_eq!(results(&rig, json!({ "packages": [] })).await.len(), 0);
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn a_version_that_an_expired_copy_lacks_makes_the_batch_stale() {
    let rig = Rig::start(&[]).await;
    let body = json!({ "packages": [{ "id": "Contoso.Json", "version": "9.0.0" }] }).to_string();
    let is_stale = async || rig.post("/v1/-/packages", body.clone()).await.ok().json()["stale"].take();
    assert_eq!(is_stale().await, false);
    rig.upstream.answer("", Reply::status(500));
    rig.advance(TTL);
    assert_eq!(is_stale().await, true);
}
