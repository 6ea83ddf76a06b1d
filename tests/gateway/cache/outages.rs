//! Upstream is down, hung or out of bounds.

use futures_util::future::join_all;

use crate::{rig::*, upstream::Reply};

#[tokio::test]
async fn a_restart_under_a_hung_upstream_serves_everything_after_one_wait() {
    let mut rig = Rig::start(&[]).await;
    let mut restore = vec!["/v3/index.json".to_owned(), VERSIONS.to_owned(), INDEX.to_owned()];
    restore.extend((0..12).map(|minor| format!("/v1/contoso.paged/1.{minor}.0/nupkg")));
    for path in &restore {
        rig.get(path).await.ok();
    }
    rig.advance(PACKAGE_TTL);
    rig.upstream.stall("");
    // Any request that waited for a time-out would hang the test.
    rig.restart(&[("cache.stale_after", "20ms"), ("upstream.head_timeout", "1h")]).await;
    for path in &restore {
        assert!(rig.get(path).await.ok().is_stale(), "{path}");
    }
}

#[tokio::test]
async fn a_revalidation_that_outlasts_its_caller_still_lands() {
    let rig = Rig::start(&[("cache.stale_after", "20ms")]).await;
    rig.get(VERSIONS).await;
    rig.advance(TTL);
    let gate = rig.upstream.stall("/flat/");
    assert!(rig.get(VERSIONS).await.ok().is_stale());
    gate.open();
    eventually("the revalidation", async || rig.get(VERSIONS).await.cache_status() == HIT).await;
    assert_eq!(rig.upstream.count("/flat/"), 2);
}

#[tokio::test]
async fn it_starts_and_serves_what_it_holds_with_upstream_gone() {
    let mut rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await;
    rig.get("/v1/absent/versions-json").await;
    rig.upstream.shut_down().await;
    rig.advance(365 * PACKAGE_TTL);
    rig.get("/v1/absent/versions-json").await.assert_problem(502, "upstream");
    rig.restart(&[]).await;
    rig.get("/health/ready").await.ok();
    assert!(rig.get(VERSIONS).await.ok().is_stale());
    rig.get(INDEX).await.assert_problem(502, "no connection");
    assert_eq!(rig.metric("upstream_up", &[]).await, 0.0);
}

fn lists(numbers: std::ops::Range<u32>) -> Vec<String> {
    numbers.map(|number| format!("/v1/other{number}/versions-json")).collect()
}

#[tokio::test]
async fn an_open_breaker_names_its_fault_and_callers_wait_for_its_probe() {
    for (hangs, cause) in [(false, "it answered 503"), (true, "did not answer")] {
        let mut rig = Rig::start(&[]).await;
        rig.get(VERSIONS).await.ok();
        rig.restart(&[("upstream.head_timeout", if hangs { "2s" } else { "1m" })]).await;
        match hangs {
            true => drop(rig.upstream.stall("")),
            false => rig.upstream.answer("", Reply::status(503)),
        }
        let get_all = async |paths: Vec<String>| join_all(paths.iter().map(|path| rig.get(path))).await;
        get_all(lists(0..5)).await;
        rig.upstream.forget_requests();
        assert!(get_all(lists(5..45)).await.iter().all(|answer| answer.status >= 502 && answer.text().contains(cause)));
        assert!(rig.upstream.count("/other") <= 8);
        assert!(rig.get("/").await.text().contains("failing"));

        // The very next try of every caller gets through.
        rig.upstream.behave();
        rig.advance(2);
        assert!(get_all(lists(0..16)).await.iter().all(|answer| answer.status == 404));
        assert_eq!(rig.metric("upstream_up", &[]).await, 1.0);
    }
}

#[tokio::test]
async fn broken_urls_do_not_stop_other_packages() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/other", Reply::status(503).with("retry-after", 600));
    for path in lists(0..1).iter().cycle().take(6).chain(&lists(1..5)) {
        rig.get(path).await.assert_problem(503, "unavailable");
    }
    assert_eq!(rig.upstream.count("/other"), 10);
    let (_, answer) = tokio::join!(rig.get("/v1/other0/versions-json"), rig.get(NUPKG));
    answer.ok();
}

#[tokio::test]
async fn a_failing_search_host_does_not_stop_restores() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/query", Reply::status(500));
    for number in 0..5 {
        rig.get(&format!("/v1/-/search?q={number}")).await.assert_problem(502, "500");
    }
    rig.get("/v1/-/search").await.assert_problem(502, "keeps failing");
    rig.get(NUPKG).await.ok();
    assert_eq!(rig.metric("upstream_up", &[]).await, 1.0);
}

#[tokio::test]
async fn offline_serves_what_is_cached_and_never_asks() {
    let mut rig = Rig::start(&[]).await;
    let held = [INDEX, NUPKG, "/v1/contoso.json/package-json", "/v1/contoso.json/page/1.0.0/upper-json"];
    for path in held {
        rig.get(path).await.ok();
    }
    rig.advance(PACKAGE_TTL);
    rig.restart(&[("upstream.offline", "true"), ("catalog.follow", "true")]).await;
    rig.upstream.forget_requests();
    for path in held {
        assert!(rig.get(path).await.ok().is_stale(), "{path}");
    }
    rig.get(VERSIONS).await.assert_problem(404, "offline");
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn a_stale_answer_says_how_long_ago_it_expired() {
    let rig = Rig::start(&[]).await;
    let package_json = "/v1/contoso.json/package-json";
    for path in [VERSIONS, package_json, NUPKG] {
        rig.get(path).await.ok();
    }
    rig.upstream.answer("", Reply::status(500));
    rig.advance(86_400 + 42);
    for (path, status) in [
        (VERSIONS, "nuget-gateway; fwd=stale; ttl=-86142; detail=stale"),
        (package_json, "nuget-gateway; fwd=stale; ttl=-86142; detail=stale"),
        (NUPKG, "nuget-gateway; hit; ttl=-42; detail=stale"),
    ] {
        assert_eq!(rig.get(path).await.cache_status(), status, "{path}");
    }
}
