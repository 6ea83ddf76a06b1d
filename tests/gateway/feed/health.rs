//! A feed is up again only when the kind of request that failed succeeds.

use tempfile::TempDir;

use crate::{
    rig::*,
    upstream::{Feed, Reply, Upstream},
};

const FAILING: &str = "upstream is failing";

async fn is_up(gateway: &Client) -> bool {
    gateway.metric("upstream_up", &[]).await == 1.0
}

#[tokio::test]
async fn a_feed_that_refuses_our_password_stays_down_and_is_logged_once() {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples().take(5))).await, TempDir::new().unwrap());
    upstream.on("", |request, reply| if request.target == "/index.json" { reply } else { Reply::status(401) });
    let gateway = Process::start(&upstream.index_url(), dir.path(), &[("NUGET_GATEWAY__CACHE__TTL", "1ms")]).await;
    gateway.get(VERSIONS).await.assert_problem(502, "check the upstream credentials");
    gateway.get("/v3/index.json").await.ok();

    // The second request for the list is the gateway's own probe.
    upstream.reached("/flat/contoso.json/", 2).await;
    assert!(!is_up(&gateway).await);
    assert!(gateway.get("/").await.text().contains("it answered 401"));
    upstream.behave();
    gateway.logged("upstream has recovered").await;
    assert!(is_up(&gateway).await);
    assert_eq!(gateway.log().matches(FAILING).count(), 1, "{}", gateway.log());
}

#[tokio::test]
async fn only_the_kind_of_request_that_failed_brings_a_feed_back() {
    let kinds = [
        (VERSIONS, "/flat/contoso.json/index.json"),
        (INDEX, "/reg2/contoso.json/"),
        (NUPKG, ".nupkg"),
        ("/v3/vulnerabilities/index.json", "/advisories/"),
    ];
    let login_page = Reply::ok("<html>Sign in</html>").with("content-type", "text/html");
    for fault in [Reply::status(403), Reply::status(500), login_page] {
        for (failing, part) in kinds {
            let rig = Rig::with_releases(Feed::samples().take(5), &[]).await;
            rig.upstream.answer(part, fault.clone());
            assert_eq!(rig.get(failing).await.status, 502);
            for (other, _) in kinds.into_iter().filter(|(path, _)| *path != failing) {
                rig.get(other).await.ok();
            }
            assert!(!is_up(&rig).await, "{failing} {}", fault.status);
            rig.upstream.behave();
            rig.get(failing).await.ok();
            eventually("the feed is up", async || is_up(&rig).await).await;
        }
    }
}

#[tokio::test]
async fn one_broken_url_does_not_keep_a_feed_down() {
    let rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await.ok();
    rig.upstream.answer("/icon", Reply::status(403));
    assert_eq!(rig.get("/v1/contoso.json/2.0.0/icon").await.status, 502);
    assert!(is_up(&rig).await);

    rig.upstream.answer("/flat/contoso.web/", Reply::status(403));
    assert_eq!(rig.get("/v1/contoso.web/versions-json").await.status, 502);
    rig.upstream.reached("/flat/contoso.json/index.json", 2).await;
    eventually("the feed is up", async || is_up(&rig).await).await;
}

#[tokio::test]
async fn a_feed_with_no_service_index_is_down() {
    let mut rig = Rig::start(&[]).await;
    rig.restart(&[("upstream.url", &format!("{}/v3", rig.upstream.origin()))]).await;
    assert!(rig.get("/").await.text().contains("not contacted yet"));
    rig.get(VERSIONS).await.assert_problem(502, "no service index");
    let page = rig.get("/").await.text();
    assert!(!is_up(&rig).await && page.contains("no service index") && !page.contains("no fault seen"), "{page}");
}

#[tokio::test]
async fn a_wrong_address_shows_before_any_caller_comes() {
    let (upstream, dir) = (Upstream::start(Feed::empty()).await, TempDir::new().unwrap());
    let gateway = Process::start(&format!("{}/v3", upstream.origin()), dir.path(), &[]).await;
    gateway.logged(FAILING).await;
    assert!(!is_up(&gateway).await);
}

#[tokio::test]
async fn a_404_for_another_id_is_no_recovery() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/flat/contoso.json/", Reply::status(401));
    assert_eq!(rig.get(VERSIONS).await.status, 502);
    assert_eq!(rig.get("/v1/unknown/versions-json").await.status, 404);
    assert!(!is_up(&rig).await);

    rig.upstream.answer("/flat/contoso.json/", Reply::status(404));
    assert_eq!(rig.get(VERSIONS).await.status, 404);
    assert!(is_up(&rig).await, "the id that failed has been deleted");
}

#[tokio::test]
async fn one_refused_package_does_not_keep_a_restarted_feed_down() {
    let mut rig = Rig::start(&[]).await;
    rig.get(NUPKG).await.ok();
    rig.restart(&[]).await;
    rig.get(NUPKG).await.ok();
    rig.upstream.answer("contoso.web.1.0.0.nupkg", Reply::status(403));
    assert_eq!(rig.get("/v1/contoso.web/1.0.0/nupkg").await.status, 502);
    assert!(!is_up(&rig).await);
    eventually("the feed is up", async || is_up(&rig).await).await;
}
