//! A request's `Cache-Control`: `no-cache` and `only-if-cached`.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::{
    api::every_route::ask_everywhere_with,
    policy::{COOL_DOWN, under},
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

const NO_CACHE: Pairs = &[("cache-control", "no-cache")];
const ONLY_IF_CACHED: Pairs = &[("cache-control", "only-if-cached")];

#[tokio::test]
async fn no_cache_shows_what_has_just_been_pushed_on_every_kind_of_feed() {
    let paths = [
        "/v1/lib/versions-json",
        "/v1/lib/index-json",
        "/v1/lib/package-json",
        "/v1/lib/releases-json",
        "/v1/lib/policy-json",
        "/v1/lib/resolve-json?range=*",
        "/v1/lib/version-json?version=7.7.7",
        "/v1/lib/7.7.7/nupkg",
        "/v1/lib/7.7.7/nuspec",
        "/v3/flatcontainer/lib/index.json",
    ];
    for dialect in Dialect::ALL {
        for earlier in [None, Some(Release::new("Lib", "1.0.0"))] {
            let mut rig = Rig::before(Upstream::start(Feed::empty().speaking(dialect)).await, &[]).await;
            for path in paths {
                rig.upstream.feed().packages.clear();
                earlier.iter().for_each(|release| rig.upstream.feed().publish(release.clone()));
                rig.restart(&[("store.enabled", "false")]).await;
                let shows_it = |answer: Answer| answer.status == 200 && answer.text().contains("7.7.7");
                for _ in 0..3 {
                    assert!(!shows_it(rig.get(path).await));
                }
                rig.upstream.feed().publish(Release::new("Lib", "7.7.7"));
                assert!(shows_it(rig.get_with(path, NO_CACHE).await), "{dialect:?} {path} {}", earlier.is_some());
                assert!(shows_it(rig.get(path).await), "the next caller sees it too: {dialect:?} {path}");
            }
        }
    }
}

#[tokio::test]
async fn no_cache_is_not_answered_by_a_fetch_that_began_before_the_push() {
    let rig = Rig::start(&[("cache.stale_after", "10ms")]).await;
    rig.get(VERSIONS).await.ok();
    rig.advance(TTL);
    let gate = rig.upstream.stall("/flat/contoso.json/index");
    assert!(rig.get(VERSIONS).await.is_stale());
    eventually("upstream has written its answer", async || rig.upstream.count("/flat/contoso.json/index") == 2).await;
    rig.upstream.feed().publish(Release::new("Contoso.Json", "7.7.7"));
    // By the time that another request has had its answer, these are waiting for the stalled fetch.
    let answers = join_all([(); 3].map(|()| rig.get_with(VERSIONS, NO_CACHE)));
    let open_gate = async {
        rig.get(INDEX).await.ok();
        gate.open();
    };
    for answer in tokio::join!(answers, open_gate).0 {
        assert!(answer.ok().text().contains("7.7.7"));
    }
}

#[tokio::test]
async fn no_cache_revalidates_only_the_registration_of_a_joined_answer() {
    let rig = Rig::start(&[]).await;
    let package = "/v1/contoso.json/package-json";
    rig.get(package).await.ok();
    rig.upstream.forget_requests();
    assert_eq!(rig.get_with(package, NO_CACHE).await.cache_status(), REVALIDATED);
    assert_eq!((rig.upstream.count(""), rig.upstream.count("/reg2/contoso.json/index.json")), (1, 1));
}

#[tokio::test]
async fn no_cache_checks_an_entry_once_a_second_even_while_upstream_fails() {
    let rig = Rig::start(&[]).await;
    for (path, part) in
        [(VERSIONS, "/flat/contoso.json/index"), (NUPKG, ".nupkg"), ("/v1/absent/index-json", "/absent/")]
    {
        let status = rig.get(path).await.status;
        for second in 1..=2 {
            let answers = join_all((0..30).map(|_| rig.get_with(path, NO_CACHE))).await;
            assert!(answers.iter().all(|answer| answer.status == status), "{path}");
            rig.get_with(path, NO_CACHE).await;
            assert_eq!(rig.upstream.count(part), 1 + second, "{path}");
            rig.advance(1);
        }
    }
    rig.upstream.answer("", Reply::status(403));
    rig.upstream.forget_requests();
    assert!(rig.get_with(VERSIONS, NO_CACHE).await.ok().is_stale());
    for _ in 0..5 {
        rig.get_with(VERSIONS, NO_CACHE).await.ok();
    }
    assert_eq!(rig.upstream.count(""), 1);
    assert_eq!(rig.get_with("/v1/absent/index-json", NO_CACHE).await.status, 502);
}

#[tokio::test]
async fn no_cache_finds_that_a_package_was_deleted() {
    let rig = Rig::start(&[]).await;
    rig.get(NUPKG).await.ok();
    rig.upstream.feed().delete("Contoso.Json", "2.0.0");
    assert_eq!(rig.get(NUPKG).await.status, 200);
    assert_eq!(rig.get_with(NUPKG, NO_CACHE).await.status, 404);
}

#[tokio::test]
async fn only_if_cached_tells_what_is_stored() {
    let mut rig = Rig::start(&[]).await;
    let head = async |rig: &Rig| Answer::of(rig.request(Method::HEAD, NUPKG), ONLY_IF_CACHED).await;
    assert_eq!(head(&rig).await.status, 504);
    assert_eq!(rig.get_with(VERSIONS, ONLY_IF_CACHED).await.failure(), (504, "not_cached".to_owned()));
    assert_eq!(rig.upstream.count(""), 0);

    for path in [NUPKG, VERSIONS, "/v1/absent/versions-json"] {
        rig.get(path).await;
    }
    assert_eq!(rig.get_with("/v1/absent/versions-json", ONLY_IF_CACHED).await.status, 404);
    rig.advance(PACKAGE_TTL);
    rig.upstream.forget_requests();
    assert_eq!(rig.get_with("/v1/absent/versions-json", ONLY_IF_CACHED).await.status, 504);
    rig.restart(&[]).await;
    assert!(head(&rig).await.ok().is_stale());
    assert!(rig.get_with(VERSIONS, ONLY_IF_CACHED).await.ok().is_stale());
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn with_only_if_cached_no_route_asks_upstream() {
    for rules in [COOL_DOWN, "mode = 'report'\nmin_age = '2h'"] {
        let (rig, _file) = under(rules, &[]).await;
        for warmed in [&[][..], &["/v1/contoso.json/package-json", VERSIONS, NUPKG]] {
            for path in warmed {
                rig.get(path).await.ok();
            }
            rig.advance(PACKAGE_TTL);
            rig.upstream.forget_requests();
            let answers = ask_everywhere_with(&rig, "Contoso.Json", "2.0.0", ONLY_IF_CACHED).await;
            assert!(answers.iter().any(|(_, answer)| answer.status == 504));
            assert_eq!(rig.upstream.count(""), 0, "{:?}", rig.upstream.exchanges("")[0].request);
        }
    }
}

#[tokio::test]
async fn a_list_that_was_filtered_without_its_dates_reaches_no_other_caller() {
    let (mut rig, file) = under(COOL_DOWN, &[]).await;
    rig.restart(&[]).await;
    rig.get(VERSIONS).await.ok();
    rig.restart(&[("policy.file", file.path().to_str().unwrap())]).await;
    rig.get_with(VERSIONS, ONLY_IF_CACHED).await.ok();
    assert!(!rig.json(VERSIONS).await["versions"].as_array().unwrap().contains(&json!("3.0.0")));
}

#[tokio::test]
async fn no_cache_shows_a_push_although_its_manifest_was_a_404() {
    for dialect in Dialect::ALL {
        let feed = Feed::of([Release::new("Lib", "1.0.0")]).speaking(dialect);
        let rig = Rig::before(Upstream::start(feed).await, &[]).await;
        assert_eq!(rig.get("/v1/lib/7.7.7/nuspec").await.status, 404);
        rig.upstream.feed().publish(Release::new("Lib", "7.7.7"));
        rig.advance(2);
        assert_eq!(rig.get_with("/v1/lib/package-json", NO_CACHE).await.ok().json()["version"], "7.7.7", "{dialect:?}");
        rig.get_with("/v1/lib/graph-json?framework=net8.0&version=7.7.7", NO_CACHE).await.ok();
    }
}

#[tokio::test]
async fn no_cache_never_calls_a_copy_fresh_that_upstream_failed_to_confirm() {
    let rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await.ok();
    rig.advance(10);
    rig.upstream.answer("", Reply::status(500));
    for _ in 0..2 {
        assert!(rig.get_with(VERSIONS, NO_CACHE).await.cache_status().contains("detail=stale"));
    }
}
