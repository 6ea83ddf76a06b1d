//! Following the catalog, on a manual clock.

use serde_json::json;

use crate::{
    rig::*,
    upstream::{Change, Feed, Release, Reply, Upstream},
};

const FOLLOW: Pairs = &[("catalog.follow", "true")];

async fn following() -> Rig {
    let rig = Rig::start(FOLLOW).await;
    first_poll(&rig).await;
    rig
}

pub async fn first_poll(rig: &Rig) {
    rig.metric_reaches("catalog_polls_total", &[], 1.0).await;
}

/// Lets time pass, and waits for the poll that is then due.
async fn poll_after(rig: &Rig, seconds: u64) {
    let polls = rig.metric("catalog_polls_total", &[]).await;
    rig.advance(seconds);
    rig.metric_reaches("catalog_polls_total", &[], polls + 1.0).await;
}

async fn poll(rig: &Rig) {
    poll_after(rig, 30).await;
}

async fn lists(rig: &Rig, version: &str) -> bool {
    rig.json(VERSIONS).await["versions"].as_array().unwrap().contains(&json!(version))
}

fn new_version() -> Release {
    Release::new("Contoso.Json", "3.0.0")
}

#[tokio::test]
async fn a_quiet_id_lives_long_and_a_publish_shows_after_one_poll() {
    let rig = following().await;
    let paths = [VERSIONS, INDEX, "/v1/contoso.json/package-json"];
    rig.get(VERSIONS).await;
    poll_after(&rig, 3000).await;
    assert_eq!(rig.get(VERSIONS).await.cache_status(), HIT);
    for path in paths {
        assert!(!rig.get(path).await.ok().text().contains("3.0.0"));
    }
    rig.upstream.feed().publish(new_version());
    poll(&rig).await;
    for path in paths {
        assert!(rig.get(path).await.text().contains("3.0.0"), "{path}");
    }
}

#[tokio::test]
async fn a_feed_that_lags_the_catalog_is_revalidated_until_it_settles() {
    for has_cursor_file in [true, false] {
        let upstream = Upstream::start(Feed::of(Feed::samples())).await;
        if !has_cursor_file {
            upstream.answer("cursor.json", Reply::status(404));
        }
        let rig = Rig::before(upstream, FOLLOW).await;
        first_poll(&rig).await;
        rig.get(VERSIONS).await;
        rig.upstream.feed().commit([Change::Details(new_version())]);
        for _ in 0..3 {
            poll(&rig).await;
            assert!(!lists(&rig, "3.0.0").await);
        }
        rig.upstream.feed().apply_until(jiff::Timestamp::MAX);
        poll(&rig).await;
        assert!(lists(&rig, "3.0.0").await);

        poll_after(&rig, 901).await;
        rig.get(VERSIONS).await;
        poll_after(&rig, 1000).await;
        assert_eq!(rig.get(VERSIONS).await.cache_status(), HIT);
    }
}

#[tokio::test]
async fn a_publish_ends_a_remembered_404() {
    let rig = Rig::start(&[("catalog.follow", "true"), ("cache.not_found_ttl", "1h")]).await;
    first_poll(&rig).await;
    assert_eq!(rig.get("/v1/new/1.0.0/nupkg").await.status, 404);
    rig.upstream.feed().publish(Release::new("New", "1.0.0"));
    poll(&rig).await;
    rig.get("/v1/new/1.0.0/nupkg").await.ok();
}

#[tokio::test]
async fn an_unlisting_changes_the_joined_answer() {
    let rig = following().await;
    assert_eq!(rig.json("/v1/contoso.json/package-json").await["version"], "2.0.0");
    rig.upstream.feed().publish(Release::new("Contoso.Json", "2.0.0").unlisted());
    poll(&rig).await;
    assert_eq!(rig.json("/v1/contoso.json/package-json").await["version"], "1.1.0");
}

#[tokio::test]
async fn a_deleted_package_is_not_served_again_even_from_disk() {
    let mut rig = following().await;
    rig.get(NUPKG).await.ok();
    rig.upstream.feed().delete("CONTOSO.JSON", "2.0");
    poll(&rig).await;
    rig.upstream.stall("/catalog0/");
    rig.restart(FOLLOW).await;
    assert_eq!(rig.get(NUPKG).await.status, 404);
}

#[tokio::test]
async fn a_kelvin_sign_delete_leaves_the_real_package_alone() {
    let rig = Rig::with_releases([Release::new("AWSSDK.Core", "1.0.0")], FOLLOW).await;
    first_poll(&rig).await;
    rig.get("/v1/awssdk.core/1.0.0/nupkg").await.ok();
    rig.upstream.feed().delete("AWSSD\u{212A}.Core", "1.0.0");
    poll(&rig).await;
    assert_eq!(rig.metric("catalog_events_total", &["delete"]).await, 1.0);
    assert_eq!(rig.get("/v1/awssdk.core/1.0.0/nupkg").await.cache_status(), HIT);
}

#[tokio::test]
async fn a_fetch_in_flight_across_an_event_does_not_count_as_fresh() {
    let rig = Rig::start(&[("catalog.follow", "true"), ("catalog.settle", "0s")]).await;
    first_poll(&rig).await;
    let gate = rig.upstream.stall("/flat/contoso.json/");
    let meanwhile = async {
        rig.upstream.reached("/flat/contoso.json/", 1).await;
        rig.upstream.feed().publish(new_version());
        poll(&rig).await;
        gate.open();
    };
    assert!(!tokio::join!(lists(&rig, "3.0.0"), meanwhile).0);
    assert!(lists(&rig, "3.0.0").await);
}

#[tokio::test]
async fn polls_are_cheap_and_lose_nothing_when_an_unordered_page_rolls_over() {
    let rig = following().await;
    let asked_in_a_poll = async || {
        rig.upstream.forget_requests();
        poll(&rig).await;
        rig.upstream.exchanges("").into_iter().map(|seen| seen.request.target).collect::<Vec<_>>()
    };
    assert_eq!(asked_in_a_poll().await, ["/flat/cursor.json"]);
    rig.upstream.feed().publish(Release::new("Other", "1.0.0"));
    assert_eq!(asked_in_a_poll().await, ["/flat/cursor.json", "/catalog0/page0.json"]);

    rig.upstream.feed().page_size = 210;
    (0..20).for_each(|number| rig.upstream.feed().publish(Release::new("Other", &format!("2.{number}.0"))));
    assert!(asked_in_a_poll().await.contains(&"/catalog0/index.json".to_owned()));
    assert_eq!(rig.metric("catalog_events_total", &[]).await, 21.0);
    rig.upstream.feed().publish(Release::new("Other", "3.0.0"));
    assert_eq!(asked_in_a_poll().await, ["/flat/cursor.json", "/catalog0/page1.json"]);
}

#[tokio::test]
async fn without_a_cursor_file_a_quiet_poll_downloads_nothing() {
    let upstream = Upstream::start(Feed::of(Feed::samples())).await;
    upstream.answer("cursor.json", Reply::status(404));
    let rig = Rig::before(upstream, FOLLOW).await;
    first_poll(&rig).await;
    rig.upstream.forget_requests();
    poll(&rig).await;
    let asked: Vec<_> =
        rig.upstream.exchanges("/catalog0/").into_iter().map(|seen| (seen.request.target, seen.body_bytes)).collect();
    assert_eq!(asked, [("/catalog0/index.json".to_owned(), 0)]);
}

#[tokio::test]
async fn a_restart_replays_a_short_gap_and_revalidates_everything_after_a_long_one() {
    for (pages, untouched) in [(3, HIT), (40, REVALIDATED)] {
        let (mut rig, other) = (following().await, "/v1/contoso.web/1.0.0/nupkg");
        rig.get(NUPKG).await.ok();
        rig.get(other).await.ok();
        rig.stop().await;
        rig.upstream.feed().page_size = 1;
        rig.upstream.feed().delete("Contoso.Json", "2.0.0");
        (0..pages).for_each(|number| rig.upstream.feed().publish(Release::new("Other", &format!("{number}.0.0"))));
        rig.advance(7200);
        rig.restart(FOLLOW).await;
        first_poll(&rig).await;
        assert_eq!(rig.get(NUPKG).await.status, 404);
        assert_eq!(rig.get(other).await.ok().cache_status(), untouched);
    }
}

#[tokio::test]
async fn in_a_catalog_outage_plain_lifetimes_apply() {
    let rig = following().await;
    rig.get(VERSIONS).await;
    rig.upstream.answer("/catalog0/", Reply::status(500));
    rig.upstream.feed().publish(new_version());
    poll_after(&rig, TTL).await;
    assert!(lists(&rig, "3.0.0").await);
    assert!(rig.metric("catalog_lag_seconds", &[]).await > 300.0);
    assert!(rig.get("/").await.text().contains("plain lifetimes apply"));

    rig.upstream.behave();
    poll(&rig).await;
    assert!(rig.metric("catalog_lag_seconds", &[]).await < 1.0);
}

#[tokio::test]
async fn a_feed_with_no_catalog_costs_one_warning() {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples())).await, tempfile::tempdir().unwrap());
    upstream.once("/index.json", |reply| reply.edited(|index| index["resources"].as_array_mut().unwrap().truncate(3)));
    let environment = [("NUGET_GATEWAY__CATALOG__FOLLOW", "true"), ("NUGET_GATEWAY__CATALOG__POLL", "10ms")];
    let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
    gateway.metric_reaches("catalog_polls_total", &["behind"], 5.0).await;
    gateway.get(VERSIONS).await.ok();
    gateway.logged("WARN").await;
    assert_eq!(gateway.log().matches("WARN").count(), 1, "{}", gateway.log());
}

#[tokio::test]
async fn a_malformed_item_is_skipped_and_counted_once() {
    let rig = following().await;
    rig.get(VERSIONS).await;
    rig.upstream.on("/page0", |_, reply| {
        reply.edited(|page| page["items"].as_array_mut().unwrap().push(json!({ "nuget:id": 7 })))
    });
    for release in [Release::new("Other", "1.0.0"), new_version()] {
        rig.upstream.feed().publish(release);
        poll(&rig).await;
    }
    assert!(lists(&rig, "3.0.0").await);
    assert_eq!(rig.metric("catalog_malformed_items_total", &[]).await, 1.0);
}
