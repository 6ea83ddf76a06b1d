//! `releases-json`.

use serde_json::{Value, json};

use crate::{
    policy::{COOL_DOWN, DENY, under},
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

const RELEASES: &str = "/v1/contoso.json/releases-json";

fn column(list: &Value, pointer: &str) -> Value {
    list["releases"].as_array().unwrap().iter().map(|release| release.pointer(pointer).cloned()).collect()
}

#[tokio::test]
async fn every_version_is_there_with_its_date_advisories_and_verdict() {
    let (rig, _file) = under(&format!("{COOL_DOWN}{DENY}"), &[("cache.ttl", "1d")]).await;
    let long_ago = "2020-02-03T04:05:06Z".parse().unwrap();
    rig.upstream.feed().publish(Release::new("Contoso.Json", "0.9.0").pushed_at(long_ago).unlisted());
    rig.upstream.feed().publish(Release::new("Contoso.Json", "0.10.0").pushed_at(long_ago));
    let list = rig.json(RELEASES).await;
    let versions = ["0.9.0", "0.10.0", "1.0.0", "1.1.0", "2.0.0", "2.1.0-beta.1", "3.0.0"];
    assert_eq!(column(&list, "/version"), json!(versions));
    assert_eq!(column(&list, "/listed"), json!([false, true, true, true, true, true, true]));
    assert_eq!(column(&list, "/policy/rule"), json!([null, null, null, "deny", null, null, "min_age"]));
    assert_eq!(column(&list, "/vulnerabilities/0/severity"), json!(["2", "2", "2", "3", null, null, null]));
    assert_eq!(column(&list, "/deprecation/reasons/0")[2], "Legacy");
    let published = column(&list, "/published");
    assert!(published[0].is_null() && published[1].as_str().unwrap().starts_with("2020-02-03T04:05:06"), "{published}");
    assert_eq!(rig.upstream.count(".nupkg"), 0);

    rig.upstream.forget_requests();
    assert_eq!(rig.get(RELEASES).await.cache_status(), HIT);
    rig.advance(2 * 3600 + 1);
    assert_eq!(column(&rig.json(RELEASES).await, "/policy/allowed")[6], true);
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn a_paged_package_is_one_answer_with_an_etag_and_gzip() {
    let rig = Rig::start(&[]).await;
    let path = "/v1/Contoso.Paged/releases-json";
    let zipped = rig.get_with(path, &[("accept-encoding", "gzip")]).await.ok();
    let list: Value = serde_json::from_slice(&zipped.inflated()).unwrap();
    assert_eq!(column(&list, "/version"), Value::from_iter((0..200).map(|minor| format!("1.{minor}.0"))));

    let condition = [("accept-encoding", "gzip"), ("if-none-match", zipped.header("etag"))];
    rig.advance(TTL);
    assert_eq!(rig.get_with(path, &condition).await.status, 304);
    rig.upstream.feed().publish(Release::new("Contoso.Paged", "2.0.0"));
    rig.advance(TTL);
    assert_eq!(rig.get_with(path, &condition).await.status, 200);
}

#[tokio::test]
async fn a_verdict_that_would_take_a_download_is_null() {
    let (_, file) = under(COOL_DOWN, &[]).await;
    let feed = Feed::of([Release::new("Contoso.Json", "1.0.0")]).speaking(Dialect::GitHub);
    let rig = Rig::before(Upstream::start(feed).await, &[("policy.file", file.path().to_str().unwrap())]).await;
    let list = rig.json(RELEASES).await;
    assert_eq!((column(&list, "/policy"), &list["missingSources"]), (json!([null]), &json!(["advisories"])));
    assert_eq!(rig.upstream.count(".nupkg"), 0);

    rig.get("/v1/contoso.json/1.0.0/nupkg").await.ok();
    rig.advance(1);
    assert_eq!(column(&rig.json(RELEASES).await, "/policy/allowed"), json!([true]));
}

#[tokio::test]
async fn a_page_that_cannot_be_had_fails_the_answer_and_never_shortens_it() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/page/1.64.0/", Reply::status(500));
    assert_eq!(rig.get("/v1/contoso.paged/releases-json").await.failure(), (502, "upstream_failed".to_owned()));
    assert_eq!(rig.get("/v1/absent/releases-json").await.failure(), (404, "package_not_found".to_owned()));
}
