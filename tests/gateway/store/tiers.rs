//! An older copy does not hide a newer one, and a bucket that fails is not empty.

use std::{fs, time::Duration};

use serde_json::{Value, json};

use super::recovery::{replace_replica, sharing};
use crate::{
    rig::*,
    upstream::{Bucket, Dialect, Feed, Release, Reply, Upstream},
};

pub const LIST: &str = "/v3/flatcontainer/lib/index.json";
pub const NEW: &str = "/v3/flatcontainer/lib/1.1.0/lib.1.1.0.nupkg";
const LATEST: &str = "/v1/lib/package-json";
const OFFLINE: (&str, &str) = ("upstream.offline", "true");

pub fn lib(version: &str) -> Release {
    Release::new("Lib", version)
}

pub async fn versions(rig: &Rig) -> Value {
    rig.json(LIST).await["versions"].take()
}

/// A second gateway in front of the same feed, with a folder of its own.
pub async fn replica_of(rig: &Rig, settings: Pairs<'_>) -> Rig {
    let index = rig.upstream.index_url();
    let mut beside = Feed::empty();
    beside.now = rig.upstream.feed().now;
    Rig::before(Upstream::start(beside).await, &[&[("upstream.url", index.as_str())], settings].concat()).await
}

#[tokio::test]
async fn an_offline_gateway_serves_what_is_copied_into_its_folder_at_once() {
    for (dialect, age) in [(Dialect::NuGetOrg, 0), (Dialect::NuGetOrg, PACKAGE_TTL), (Dialect::Artifactory, TTL)] {
        let mut online = Rig::before(Upstream::start(Feed::of([lib("1.0.0")]).speaking(dialect)).await, &[]).await;
        let offline = replica_of(&online, &[OFFLINE]).await;
        let mut expected = vec!["1.0.0"];
        for _ in 0..2 {
            for path in [LIST, LATEST] {
                online.get(path).await.ok();
            }
            copy_folder(online.dir.path(), offline.dir.path());
            offline.advance(age);
            // The second request would be one whose route is cached.
            for _ in 0..3 {
                assert_eq!(versions(&offline).await, json!(expected), "{dialect:?} {age}");
                assert_eq!(offline.json(LATEST).await["version"], *expected.last().unwrap());
            }
            online.upstream.feed().publish(lib("1.1.0"));
            expected.push("1.1.0");
            online.advance(TTL);
            online.restart(&[]).await;
        }
    }
}

#[tokio::test]
async fn a_replica_that_cannot_ask_upstream_takes_a_newer_copy_from_the_bucket() {
    for (is_known, is_offline) in [(true, false), (true, true), (false, false)] {
        let bucket = Bucket::start().await;
        let settings = sharing(&bucket, &[]);
        let mut first = Rig::with_releases(is_known.then(|| lib("1.0.0")), &settings).await;
        let mut second = replica_of(&first, &settings).await;
        assert_eq!(second.get(LIST).await.status, if is_known { 200 } else { 404 });
        if is_offline {
            let index = first.upstream.index_url();
            second.restart(&sharing(&bucket, &[("upstream.url", &index), OFFLINE])).await;
        }

        first.upstream.feed().publish(lib("1.1.0"));
        first.advance(TTL);
        second.advance(2 * TTL);
        for path in [LIST, NEW] {
            first.get(path).await.ok();
        }
        let list = first.upstream.plain_reply("/flat/lib/index.json").body;
        eventually("the uploads", async || bucket.holds(&list) && bucket.holds(&lib("1.1.0").nupkg())).await;
        first.stop().await;
        first.upstream.answer("", Reply::status(500));
        assert!(versions(&second).await.as_array().unwrap().contains(&json!("1.1.0")), "{is_known} {is_offline}");
        assert_eq!(second.download(NEW).await, Some(lib("1.1.0").nupkg()));
    }
}

#[tokio::test]
async fn an_older_copy_in_the_bucket_replaces_nothing() {
    let bucket = Bucket::start().await;
    let mut rig = Rig::with_releases([lib("1.0.0")], &sharing(&bucket, &[])).await;
    let old_list = rig.get(LIST).await.ok().body;
    eventually("the upload", async || bucket.holds(&old_list)).await;
    rig.restart(&[]).await;
    rig.upstream.feed().publish(lib("1.1.0"));
    rig.advance(TTL);
    rig.get(LIST).await.ok();

    rig.restart(&sharing(&bucket, &[])).await;
    rig.upstream.answer("", Reply::status(500));
    rig.advance(TTL);
    for _ in 0..3 {
        assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
    }
    assert_eq!(rig.metric("bucket_transfers_total", &["download"]).await, 1.0);
}

#[tokio::test]
async fn offline_a_bucket_that_cannot_be_read_is_unavailable_and_never_empty() {
    let bucket = Bucket::start().await;
    let mut rig = Rig::with_releases([lib("1.1.0")], &sharing(&bucket, &[("server.shutdown_timeout", "1m")])).await;
    let paths = [LIST, NEW, "/v1/lib/versions-json", "/v1/lib/1.1.0/nupkg", LATEST];
    for path in paths {
        rig.get(path).await.ok();
    }
    replace_replica(&mut rig, &sharing(&bucket, &[OFFLINE])).await;
    let unknown = "/v3/flatcontainer/unknown/index.json";

    bucket.set_failing_reads(true);
    for path in paths.into_iter().chain([unknown]) {
        rig.get(path).await.assert_problem(503, "the bucket cannot be read");
    }
    bucket.set_failing_reads(false);
    for path in paths {
        rig.get(path).await.ok();
    }
    assert_eq!(rig.get(unknown).await.status, 404);
}

#[tokio::test]
async fn a_package_that_the_bucket_sends_slowly_but_steadily_is_served_in_an_outage() {
    let (bucket, large) = (Bucket::start().await, lib("1.1.0").sized(4 << 20));
    let mut rig = Rig::with_releases([large.clone()], &sharing(&bucket, &[("server.shutdown_timeout", "1m")])).await;
    rig.get(NEW).await.ok();
    replace_replica(&mut rig, &sharing(&bucket, &[("store.timeout", "2s")])).await;
    rig.upstream.answer("", Reply::status(500));
    bucket.drip(Duration::from_millis(40));
    assert!(rig.download(NEW).await == Some(large.nupkg()));
}

#[tokio::test]
async fn an_offline_gateway_leaves_a_file_that_is_half_copied() {
    let mut rig = Rig::with_releases([lib("1.1.0")], &[]).await;
    rig.get(LIST).await.ok();
    rig.restart(&[OFFLINE]).await;
    rig.get(LIST).await.ok();
    let files = files_under(&rig.dir.path().join("v1"));
    let whole: Vec<_> = files.iter().map(|file| fs::read(file).unwrap()).collect();
    for (file, content) in files.iter().zip(&whole) {
        fs::write(file, &content[..content.len() / 2]).unwrap();
    }
    assert_eq!(versions(&rig).await, json!(["1.1.0"]));
    rig.restart(&[OFFLINE]).await;
    rig.get(LIST).await.assert_problem(503, "the disk store cannot be read");

    for (file, content) in files.iter().zip(&whole) {
        assert!(file.exists());
        fs::write(file, content).unwrap();
    }
    assert_eq!(versions(&rig).await, json!(["1.1.0"]));
}

#[tokio::test]
async fn a_bucket_that_drips_does_not_hold_up_what_upstream_has() {
    let (bucket, large) = (Bucket::start().await, lib("1.1.0").sized(64 << 16));
    let mut rig = Rig::with_releases([large.clone()], &sharing(&bucket, &[("server.shutdown_timeout", "1m")])).await;
    rig.get(NEW).await.ok();
    replace_replica(&mut rig, &sharing(&bucket, &[("store.timeout", "1s")])).await;
    bucket.drip(Duration::from_millis(200));
    assert!(rig.download(NEW).await == Some(large.nupkg()));
    assert_eq!(rig.upstream.count(".nupkg"), 2);
}

#[tokio::test]
async fn offline_a_bucket_that_does_not_exist_is_not_empty() {
    let bucket = Bucket::start().await;
    let rig = Rig::start(&sharing(&bucket, &[OFFLINE, ("store.url", "s3://typo/prefix")])).await;
    rig.get(LIST).await.assert_problem(503, "the bucket cannot be read");
}
