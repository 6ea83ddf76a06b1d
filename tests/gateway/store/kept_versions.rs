//! `cache.keep_deleted` keeps what somebody has had, on every replica, and nothing else.

use serde_json::json;

use super::{
    recovery::{replace_replica, sharing},
    tiers::{LIST, NEW, lib, replica_of, versions},
};
use crate::{rig::*, upstream::Bucket};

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
