//! Upstream is down, hung or out of bounds.

use crate::{rig::*, upstream::Reply};

#[tokio::test]
async fn case_20_a_restart_under_a_hung_upstream_serves_everything_after_one_wait() {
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

#[tokio::test]
async fn the_breaker_opens_on_errors_or_hangs_and_closes_after_a_probe() {
    for hangs in [false, true] {
        let mut rig = Rig::start(&[]).await;
        rig.get(VERSIONS).await.ok();
        rig.restart(&[("upstream.head_timeout", if hangs { "500ms" } else { "1m" })]).await;
        match hangs {
            true => drop(rig.upstream.stall("")),
            false => rig.upstream.answer("", Reply::status(500)),
        }
        let paths = [0, 1, 2, 3, 4].map(|number| format!("/v1/other{number}/index-json"));
        futures_util::future::join_all(paths.iter().map(|path| rig.get(path))).await;
        rig.upstream.behave();
        rig.get(INDEX).await.assert_problem(502, "keeps failing");
        assert_eq!(rig.upstream.count("/reg2/contoso"), 0);
        assert!(rig.get("/").await.text().contains("failing"));

        let answers_a_probe = async || {
            rig.advance(6);
            rig.get(INDEX).await.status == 200
        };
        eventually("recovery", answers_a_probe).await;
        assert_eq!(rig.metric("upstream_up", &[]).await, 1.0);
    }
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
