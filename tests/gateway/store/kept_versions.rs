//! `cache.keep_deleted` keeps what somebody has had, on every replica, and nothing else.

use serde_json::json;

use super::{
    recovery::{replace_replica, sharing},
    tiers::{LIST, NEW, lib, replica_of, versions},
};
use crate::{
    policy::{flag, policy_file},
    rig::*,
    upstream::{Bucket, Dialect, Feed, Reply, Upstream},
};

/// With the second, a gateway that stops finishes its uploads.
const KEEPING: Pairs = &[("cache.keep_deleted", "true"), ("server.shutdown_timeout", "1m")];

#[tokio::test]
async fn a_replica_that_cannot_read_the_bucket_does_not_upload_a_list_without_the_kept_version() {
    let bucket = Bucket::start().await;
    let settings = sharing(&bucket, KEEPING);
    let mut rig = Rig::with_releases([lib("1.0.0"), lib("1.1.0")], &settings).await;
    for path in [LIST, NEW] {
        rig.get(path).await.ok();
    }
    rig.upstream.feed().delete("Lib", "1.1.0");
    rig.advance(TTL);
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));

    replace_replica(&mut rig, &settings).await;
    bucket.set_failing_reads(true);
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
    rig.get(NEW).await.assert_problem(503, "the bucket cannot be read");
    bucket.set_failing_reads(false);
    rig.restart(&settings).await;

    let later = replica_of(&rig, &settings).await;
    assert_eq!(versions(&later).await, json!(["1.0.0", "1.1.0"]));
    rig.advance(TTL);
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]), "the replica that failed catches up");
    assert_eq!(rig.download(NEW).await, Some(lib("1.1.0").nupkg()));
}

#[tokio::test]
async fn a_replica_that_never_saw_a_kept_version_does_not_drop_it_from_the_shared_list() {
    let bucket = Bucket::start().await;
    let settings = sharing(&bucket, KEEPING);
    let mut first = Rig::with_releases([lib("1.0.0")], &settings).await;
    let mut second = replica_of(&first, &settings).await;
    second.get(LIST).await.ok();
    let index = first.upstream.index_url();
    second.restart(&[&settings[..], &[("upstream.url", &index)]].concat()).await;

    first.upstream.feed().publish(lib("1.1.0"));
    first.advance(TTL);
    for path in [LIST, NEW] {
        first.get(path).await.ok();
    }
    first.stop().await;
    first.upstream.feed().delete("Lib", "1.1.0");
    first.upstream.feed().publish(lib("1.2.0"));
    second.advance(2 * TTL);
    assert_eq!(versions(&second).await, json!(["1.0.0", "1.1.0", "1.2.0"]));
}

/// On this feed only the package itself has a date. `first` makes the gateway download Lib 1.1.0 while it is young.
async fn refused_as_young(first: &str, others: &[&str]) -> (Rig, tempfile::NamedTempFile) {
    let policy = policy_file("min_age = '2h'");
    let mut feed = Feed::of(others.iter().map(|version| lib(version))).speaking(Dialect::GitHub);
    feed.publish(lib("1.1.0").pushed_at(feed.now));
    let settings = [KEEPING, &[flag(&policy)]].concat();
    let mut rig = Rig::before(Upstream::start(feed).await, &settings).await;
    rig.get(LIST).await.ok();
    assert!(rig.get(first).await.text().contains("younger than"));
    assert_eq!(rig.upstream.count(".nupkg"), 1);
    rig.restart(&settings).await;
    (rig, policy)
}

#[tokio::test]
async fn a_version_that_was_downloaded_only_for_its_date_is_not_kept() {
    for first in [NEW, "/v1/lib/policy-json?version=1.1.0"] {
        for (others, order) in [(&["1.0.0"][..], [LIST, NEW]), (&["1.0.0"], [NEW, LIST]), (&[], [LIST, NEW])] {
            let (rig, _policy) = refused_as_young(first, others).await;
            rig.upstream.feed().delete("Lib", "1.1.0");
            rig.advance(3 * 3600);
            for path in order {
                let answer = rig.get(path).await;
                let is_gone = answer.status == 404 || path == LIST && answer.json()["versions"] == json!(others);
                assert!(is_gone, "{path} after {first}: {} {}", answer.status, answer.text());
            }
        }
    }
}

#[tokio::test]
async fn such_a_version_is_kept_once_a_caller_has_had_it() {
    let (mut rig, _policy) = refused_as_young(NEW, &["1.0.0"]).await;
    rig.advance(3 * 3600);
    let package = rig.download(NEW).await.unwrap();
    assert_eq!(rig.get(NEW).await.cache_status(), HIT);
    rig.upstream.feed().delete("Lib", "1.1.0");
    rig.restart(KEEPING).await;
    rig.advance(PACKAGE_TTL);
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
    assert_eq!(rig.download(NEW).await, Some(package));
}

#[tokio::test]
async fn such_a_version_is_neither_listed_nor_served_while_upstream_cannot_confirm_it() {
    for is_offline in ["false", "true"] {
        let (mut rig, policy) = refused_as_young(NEW, &["1.0.0"]).await;
        let settings = [KEEPING, &[flag(&policy)]].concat();
        rig.upstream.feed().delete("Lib", "1.1.0");
        rig.upstream.answer("", Reply::status(503));
        rig.restart(&[&settings[..], &[("upstream.offline", is_offline)]].concat()).await;
        rig.advance(3 * 3600);
        assert_eq!(versions(&rig).await, json!(["1.0.0"]));
        assert!(rig.get(NEW).await.status >= 500);

        rig.upstream.behave();
        rig.restart(&settings).await;
        assert_eq!(rig.get(NEW).await.status, 404);
    }
}

#[tokio::test]
async fn a_package_that_a_verdict_found_old_enough_is_served_like_any_stored_one_but_is_not_kept() {
    let file = policy_file("min_age = '2h'");
    let settings = [KEEPING, &[flag(&file)]].concat();
    let upstream = Upstream::start(Feed::of([lib("1.0.0"), lib("1.1.0")]).speaking(Dialect::GitHub)).await;
    let rig = Rig::before(upstream, &settings).await;
    rig.get(LIST).await.ok();
    for version in ["1.0.0", "1.1.0"] {
        assert_eq!(rig.json(&format!("/v1/lib/policy-json?version={version}")).await["allowed"], true);
    }
    rig.get(NEW).await.ok();
    assert_eq!(rig.upstream.count(".nupkg"), 2);

    rig.upstream.feed().delete("Lib", "1.0.0");
    rig.advance(TTL);
    assert_eq!(versions(&rig).await, json!(["1.1.0"]));
}

#[tokio::test]
async fn a_replica_that_failed_to_read_the_list_of_a_deleted_package_finds_it_later() {
    let bucket = Bucket::start().await;
    let settings = sharing(&bucket, KEEPING);
    let mut rig = Rig::with_releases([lib("1.1.0")], &settings).await;
    for path in [LIST, NEW] {
        rig.get(path).await.ok();
    }
    rig.upstream.feed().delete("Lib", "1.1.0");
    replace_replica(&mut rig, &settings).await;
    bucket.set_failing_reads(true);
    assert_eq!(rig.get(LIST).await.status, 404);
    bucket.set_failing_reads(false);
    let is_listed = async || {
        rig.advance(TTL);
        rig.get(LIST).await.text().contains("1.1.0")
    };
    eventually("the bucket is read again", is_listed).await;
}

#[tokio::test]
async fn offline_a_package_that_was_refused_as_young_is_not_absent_while_the_bucket_fails() {
    let bucket = Bucket::start().await;
    let (mut rig, policy) = refused_as_young(NEW, &["1.0.0"]).await;
    rig.advance(3 * 3600);
    rig.restart(&sharing(&bucket, &[flag(&policy), ("upstream.offline", "true")])).await;
    bucket.set_failing_reads(true);
    rig.get(NEW).await.assert_problem(503, "the bucket cannot be read");
    bucket.set_failing_reads(false);
    rig.get(NEW).await.assert_problem(503, "is not cached");
}
