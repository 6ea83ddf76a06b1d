//! The disk and the bucket each recover by themselves, and each is blamed only for its own faults.

use std::fs;

use crate::{
    catalog::follower::first_poll,
    rig::*,
    upstream::{Bucket, Feed, Release, Upstream},
};

const FOLLOW: (&str, &str) = ("catalog.follow", "true");

fn package() -> bytes::Bytes {
    Release::new("Contoso.Json", "2.0.0").nupkg()
}

pub fn sharing<'a>(bucket: &'a Bucket, more: Pairs<'a>) -> Vec<(&'a str, &'a str)> {
    [&bucket.settings(), &[("store.timeout", "1m")][..], more].concat()
}

async fn package_arrives(bucket: &Bucket) {
    let package = package();
    eventually("the package is in the bucket", async || bucket.holds(&package)).await;
}

/// The same gateway, as a new replica with an empty folder.
pub async fn replace_replica(rig: &mut Rig, settings: Pairs<'_>) {
    rig.stop().await;
    fs::remove_dir_all(rig.dir.path()).unwrap();
    rig.restart(settings).await;
}

#[tokio::test]
async fn packages_are_stored_again_once_the_disk_recovers_though_there_is_no_temporary_folder() {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples())).await, tempfile::tempdir().unwrap());
    let absent = dir.path().join("absent");
    // With so little memory, only the disk can make the package a hit.
    let environment = [("TMPDIR", absent.to_str().unwrap()), ("NUGET_GATEWAY__CACHE__MEMORY", "1KiB")];
    let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
    gateway.get(VERSIONS).await.ok();
    let partial = dir.path().join("v1/partial");
    fs::remove_dir(&partial).unwrap();
    fs::write(&partial, "in the way").unwrap();
    assert!(gateway.download(NUPKG).await == Some(package()));
    fs::remove_file(&partial).unwrap();
    let true_faults = gateway.metric("store_errors_total", &["disk"]).await;

    eventually("the package is stored", async || gateway.get(NUPKG).await.ok().cache_status() == HIT).await;
    assert_eq!(gateway.metric("store_errors_total", &["disk"]).await, true_faults);
    assert!(true_faults >= 1.0 && gateway.metric("store_errors_total", &["temp"]).await >= 1.0);
}

#[tokio::test]
async fn an_upload_that_fails_is_tried_again() {
    let bucket = Bucket::start().await;
    bucket.set_down(true);
    let rig = Rig::start(&sharing(&bucket, &[])).await;
    rig.get(NUPKG).await.ok();
    rig.metric_reaches("store_errors_total", &["bucket", "write"], 2.0).await;
    bucket.set_down(false);
    package_arrives(&bucket).await;
    assert_eq!(rig.metric("store_errors_total", &["disk"]).await, 0.0);
}

#[tokio::test]
async fn an_object_that_expires_while_it_is_in_use_is_put_back() {
    let bucket = Bucket::start().await;
    let rig = Rig::start(&sharing(&bucket, &[])).await;
    rig.get(NUPKG).await.ok();
    package_arrives(&bucket).await;
    bucket.expire_all();
    rig.advance(PACKAGE_TTL);
    rig.get(NUPKG).await.ok();
    package_arrives(&bucket).await;
}

#[tokio::test]
async fn a_gateway_that_is_stopping_finishes_its_uploads() {
    let bucket = Bucket::start().await;
    bucket.set_down(true);
    let mut rig = Rig::start(&sharing(&bucket, &[("server.shutdown_timeout", "5m")])).await;
    for minor in 0..40 {
        rig.get(&format!("/v1/contoso.paged/1.{minor}.0/nupkg")).await.ok();
    }
    bucket.set_down(false);
    rig.stop().await;
    assert_eq!(bucket.count(), rig.stored_files("entry").len());
}

#[tokio::test]
async fn a_disk_that_cannot_take_an_object_is_not_the_buckets_fault() {
    let release = Release::new("Contoso.Json", "2.0.0").sized(3 << 20);
    let (bucket, dir) = (Bucket::start().await, tempfile::tempdir().unwrap());
    let rig = Rig::with_releases([release.clone()], &sharing(&bucket, &[])).await;
    rig.get(NUPKG).await.ok();
    rig.metric_reaches("bucket_transfers_total", &["upload"], 2.0).await;

    let script = r#"trap '' XFSZ; ulimit -f 2048; exec "$0" --listen 0 --mcp-listen 0 --upstream "$1" --data-dir "$2""#;
    let mut shell = tokio::process::Command::new("/bin/sh");
    shell.args(["-c", script]).arg(binary()).arg(rig.upstream.index_url()).arg(dir.path());
    shell.env_clear().kill_on_drop(true);
    for (key, value) in sharing(&bucket, &[]) {
        let setting = key.strip_prefix("store.").map(|name| format!("NUGET_GATEWAY__STORE__{}", name.to_uppercase()));
        shell.env(setting.as_deref().unwrap_or(key), value);
    }
    let replica = Process::spawn(shell).await;
    assert!(replica.download(NUPKG).await == Some(release.nupkg()));
    assert!(replica.metric("store_errors_total", &["disk"]).await >= 1.0);
    assert_eq!(replica.metric("store_errors_total", &["bucket"]).await, 0.0);
}

#[tokio::test]
async fn a_delete_that_one_replica_saw_keeps_the_package_from_a_new_one() {
    let bucket = Bucket::start().await;
    let mut rig = Rig::start(&sharing(&bucket, &[FOLLOW])).await;
    first_poll(&rig).await;
    rig.get(NUPKG).await.ok();
    package_arrives(&bucket).await;
    rig.upstream.feed().delete("Contoso.Json", "2.0.0");
    rig.advance(30);
    eventually("the object is deleted", async || !bucket.holds(&package())).await;

    replace_replica(&mut rig, &sharing(&bucket, &[])).await;
    assert_eq!(rig.get(NUPKG).await.status, 404);
}

#[tokio::test]
async fn a_new_follower_asks_upstream_about_what_it_finds_in_the_bucket() {
    let bucket = Bucket::start().await;
    let mut rig = Rig::start(&sharing(&bucket, &[])).await;
    rig.get(NUPKG).await.ok();
    package_arrives(&bucket).await;
    rig.upstream.feed().delete("Contoso.Json", "2.0.0");
    rig.advance(3600);

    replace_replica(&mut rig, &sharing(&bucket, &[FOLLOW])).await;
    assert_eq!(rig.get(NUPKG).await.status, 404);
}
