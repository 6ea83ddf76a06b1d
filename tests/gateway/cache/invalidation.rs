//! Documents agree with each other.

use crate::{
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

#[tokio::test]
async fn a_store_filled_over_http_serves_signatures_offline_over_https() {
    for is_failing in [false, true] {
        let mut rig = Rig::start(&[]).await;
        if is_failing {
            rig.upstream.answer("/signatures/", Reply::status(500));
        }
        rig.get("/v3/index.json").await.ok();
        rig.restart(&[("upstream.offline", "true"), ("server.public_url", "https://h")]).await;
        let is_listed = rig.get("/v3/index.json").await.ok().text().contains("RepositorySignatures");
        let is_served = rig.get("/v3/repository-signatures/5.0.0/index.json").await.status == 200;
        assert_eq!((is_listed, is_served), (!is_failing, !is_failing));
    }
}

#[tokio::test]
async fn a_list_shows_a_version_as_soon_as_any_other_document_has() {
    let shows = [
        INDEX,
        "/v3/registration-semver1/contoso.json/index.json",
        "/v3/search?q=json",
        "/v1/contoso.json/3.0.0/nupkg",
    ];
    for (dialect, path) in
        [Dialect::NuGetOrg, Dialect::Artifactory].into_iter().flat_map(|it| shows.map(|path| (it, path)))
    {
        let mut rig = Rig::before(Upstream::start(Feed::of(Feed::samples()).speaking(dialect)).await, &[]).await;
        rig.get(VERSIONS).await.ok();
        rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
        rig.restart(&[]).await;
        if rig.get(path).await.ok().cache_status() != HIT {
            rig.restart(&[]).await;
            assert!(rig.get(VERSIONS).await.text().contains("3.0.0"), "{dialect:?} {path}");
        }
        assert_eq!(rig.get(VERSIONS).await.cache_status(), HIT);
    }
}

#[tokio::test]
async fn a_remembered_404_ends_when_a_registration_shows_the_id() {
    let rig = Rig::start(&[]).await;
    assert_eq!(rig.get("/v1/new/versions-json").await.status, 404);
    rig.upstream.feed().publish(Release::new("New", "1.0.0"));
    rig.get("/v1/new/index-json").await.ok();
    rig.get("/v1/new/versions-json").await.ok();
}

#[tokio::test]
async fn a_list_that_was_on_its_way_meanwhile_is_revalidated_too() {
    let rig = Rig::start(&[]).await;
    let gate = rig.upstream.stall("/flat/");
    let meanwhile = async {
        rig.upstream.reached("/flat/", 1).await;
        rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
        rig.get(INDEX).await.ok();
        gate.open();
    };
    tokio::join!(rig.get(VERSIONS), meanwhile);
    assert!(rig.get(VERSIONS).await.text().contains("3.0.0"));
}

#[tokio::test]
async fn documents_that_never_agree_cost_one_revalidation() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/flat/", Reply::ok(r#"{"versions": ["1.0.0"]}"#));
    for path in [VERSIONS, INDEX].repeat(4) {
        rig.get(path).await.ok();
    }
    assert_eq!(rig.upstream.count("/flat/"), 2);
}

#[tokio::test]
async fn a_list_loses_a_version_as_soon_as_a_registration_has() {
    let rig = Rig::start(&[]).await;
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    rig.get(INDEX).await.ok();
    rig.advance(TTL - 10);
    assert!(rig.get(VERSIONS).await.text().contains("3.0.0"));
    rig.upstream.feed().delete("Contoso.Json", "3.0.0");
    rig.advance(10);
    assert!(!rig.get(INDEX).await.ok().text().contains(r#""version":"3.0.0""#));
    assert!(!rig.get(VERSIONS).await.ok().text().contains("3.0.0"));
}
