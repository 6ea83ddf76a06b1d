//! Lifetimes, revalidation and what callers may ask of a cached document.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::{rig::*, upstream::Release};

#[tokio::test]
async fn two_hundred_cold_requests_make_one_upstream_request() {
    let rig = Rig::start(&[]).await;
    let gate = rig.upstream.stall("/reg2/");
    let release = async {
        rig.upstream.reached("/reg2/", 1).await;
        gate.open();
    };
    let (answers, ()) = tokio::join!(join_all((0..200).map(|_| rig.get(INDEX))), release);
    assert!(answers.iter().all(|answer| answer.status == 200 && answer.body == answers[0].body));
    assert_eq!((rig.upstream.count("/reg2/"), rig.upstream.count("")), (1, 2));
}

#[tokio::test]
async fn the_encoding_is_the_callers_choice_whatever_upstream_used() {
    let rig = Rig::start(&[]).await;
    for path in [INDEX, VERSIONS] {
        let plain = rig.get(path).await.ok();
        assert!(plain.json().is_object());
        assert_eq!((plain.header("content-encoding"), plain.header("vary")), ("", "Accept-Encoding"));
        for accepted in ["gzip", "br, GZIP;q=0.1", "*", "identity;q=0.5, gzip"] {
            let gzipped = rig.get_with(path, &[("accept-encoding", accepted)]).await;
            assert_eq!(
                (gzipped.header("content-encoding"), gzipped.inflated()),
                ("gzip", plain.body.to_vec()),
                "{accepted}"
            );
            assert_ne!(gzipped.header("etag"), plain.header("etag"));
        }
        for accepted in ["gzip;q=0", "br", "gzip;q=0.2, identity", "*;q=0, identity", ""] {
            assert_eq!(rig.get_with(path, &[("accept-encoding", accepted)]).await.body, plain.body, "{accepted}");
        }
    }
}

#[tokio::test]
async fn head_and_conditional_requests_are_answered() {
    let rig = Rig::start(&[]).await;
    for path in [INDEX, "/v1/contoso.json/package-json", "/v1/contoso.json/resolve-json?range=1.*"] {
        let whole = rig.get(path).await.ok();
        let head = Answer::of(rig.request(Method::HEAD, path), &[]).await.ok();
        assert_eq!((head.header("content-length"), head.body.len()), (whole.body.len().to_string().as_str(), 0));
        let etag = whole.header("etag");
        for condition in [etag, &format!("\"other\", W/{etag}"), "*"] {
            let unchanged = rig.get_with(path, &[("if-none-match", condition)]).await;
            assert_eq!((unchanged.status, unchanged.header("etag")), (304, etag));
        }
        rig.get_with(path, &[("if-none-match", "\"other\"")]).await.ok();
    }
}

/// From its third request on, a URL takes the shortcut past the router.
#[tokio::test]
async fn a_hot_url_answers_as_it_did_when_it_was_new() {
    let rig = Rig::start(&[("auth.tokens", "right")]).await;
    let token = ("authorization", "Bearer right");
    for (path, route) in [
        (INDEX, "/v1/{lowerid}/index-json"),
        (NUPKG, "/v1/{lowerid}/{version}/nupkg"),
        ("/v1/contoso.web/package-json", "/v1/{lowerid}/package-json"),
    ] {
        let first = rig.get_with(path, &[token]).await.ok();
        for _ in 0..3 {
            let again = rig.get_with(path, &[token, ("x-request-id", "mine")]).await;
            assert_eq!(
                (again.header("etag"), again.header("x-request-id"), &again.body),
                (first.header("etag"), "mine", &first.body)
            );
        }
        assert_eq!(rig.metric("http_requests_total", &[route, "200"]).await, 4.0);
        assert_eq!(rig.get(path).await.status, 401);
        assert_eq!(Answer::of(rig.request(Method::DELETE, path), &[token]).await.status, 405);
        assert!(!rig.get_with(path, &[token, ("host", "other")]).await.ok().text().contains(&rig.base));
    }
    rig.advance(TTL);
    assert_eq!(rig.get_with(INDEX, &[token]).await.cache_status(), REVALIDATED);
}

#[tokio::test]
async fn max_age_is_what_is_left_of_the_lifetime() {
    let rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await;
    rig.advance(100);
    assert_eq!(rig.get(VERSIONS).await.header("cache-control"), "public, max-age=199");
}

#[tokio::test]
async fn a_second_restore_asks_nothing_and_a_later_one_only_conditionally() {
    let rig = Rig::start(&[]).await;
    let restore = async || join_all(["/v3/index.json", VERSIONS, INDEX, NUPKG].map(|path| rig.get(path))).await;
    restore().await;
    rig.upstream.forget_requests();
    assert!(restore().await.iter().all(|answer| answer.cache_status() == HIT));
    assert_eq!(rig.upstream.count(""), 0);

    rig.advance(PACKAGE_TTL);
    assert_eq!(restore().await[1].cache_status(), REVALIDATED);
    rig.upstream.reached("", 5).await;
    assert!(rig.upstream.exchanges("").iter().all(|seen| seen.status == 304));
}

#[tokio::test]
async fn last_modified_revalidates_where_there_is_no_etag() {
    let rig = Rig::start(&[]).await;
    rig.upstream.on("/flat/", |_, reply| reply.without("etag").with("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT"));
    rig.get(VERSIONS).await;
    rig.advance(TTL);
    assert_eq!(rig.get(VERSIONS).await.ok().cache_status(), REVALIDATED);
}

#[tokio::test]
async fn a_new_version_downloads_before_the_list_shows_it() {
    let (rig, new) = (Rig::start(&[]).await, Release::new("Contoso.Web", "2.0.0"));
    let versions = async || rig.json("/v1/contoso.web/versions-json").await["versions"].clone();
    assert_eq!(versions().await, json!(["1.0.0"]));
    rig.upstream.feed().publish(new.clone());
    assert_eq!(rig.get("/v1/contoso.web/2.0.0/nupkg").await.body, new.nupkg());
    assert_eq!(versions().await, json!(["1.0.0", "2.0.0"]));
}

#[tokio::test]
async fn a_404_is_remembered_briefly() {
    let rig = Rig::start(&[]).await;
    rig.get("/v1/new/versions-json").await.assert_problem(404, "package new");
    rig.upstream.feed().publish(Release::new("New", "1.0.0"));
    let remembered = rig.get("/v1/new/versions-json").await;
    assert_eq!((remembered.status, remembered.cache_status()), (404, HIT));
    rig.advance(31);
    rig.get("/v1/new/versions-json").await.ok();
}

#[tokio::test]
async fn catalog_leaves_and_finished_pages_are_never_revalidated() {
    let rig = Rig::start(&[]).await;
    rig.upstream.feed().page_size = 1;
    rig.upstream.feed().publish(Release::new("New", "1.0.0"));
    rig.get("/v1/-/catalog/index-json").await.ok();
    let leaf = rig.json("/v1/-/catalog/pages/page0").await["items"][0]["@id"].as_str().unwrap().to_owned();
    let paths = ["/v1/-/catalog/pages/page0", &leaf, "/v1/-/catalog/pages/page1"];
    join_all(paths.map(|path| rig.get(path))).await;
    rig.advance(30 * PACKAGE_TTL);
    let answers = join_all(paths.map(|path| rig.get(path))).await;
    assert_eq!(answers.iter().map(Answer::cache_status).collect::<Vec<_>>(), [HIT, HIT, REVALIDATED]);
}

#[tokio::test]
async fn a_304_about_another_body_is_not_taken_for_ours() {
    let rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await.ok();
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    rig.upstream.once("/flat/", |_| crate::upstream::Reply::status(304).with("etag", "newer"));
    rig.advance(TTL);
    assert!(rig.get(VERSIONS).await.text().contains("3.0.0"));
}

#[tokio::test]
async fn a_deleted_version_leaves_the_list_once_it_is_no_longer_kept() {
    let mut rig = Rig::start(&[("cache.keep_deleted", "true")]).await;
    join_all([NUPKG, VERSIONS].map(|path| rig.get(path))).await;
    rig.upstream.feed().delete("Contoso.Json", "2.0.0");
    for is_kept in [true, false] {
        rig.advance(TTL);
        assert_eq!(rig.get(VERSIONS).await.text().contains("\"2.0.0\""), is_kept);
        rig.restart(&[]).await;
    }
}

#[tokio::test]
async fn a_large_entry_is_admitted_to_a_memory_full_of_small_ones() {
    let large = Release::new("Contoso.Json", "2.0.0").sized(60_000);
    let rig = Rig::with_releases([large], &[("cache.memory", "1MiB"), ("store.enabled", "false")]).await;
    for number in 0..1400 {
        rig.get(&format!("/v1/absent{number}/versions-json")).await;
    }
    for _ in 0..20 {
        rig.get(NUPKG).await.ok();
        // Reading the metrics makes the cache settle its evictions.
        rig.metric("cache_bytes", &[]).await;
    }
    assert_eq!(rig.upstream.count(".nupkg"), 1);
}

#[tokio::test]
async fn a_feed_can_have_a_lifetime_of_its_own() {
    use crate::routing::{private_feed, with_private_feed};

    for (setting, quick, usual) in [("upstreams.corp.ttl", "Corp.", "Open."), ("upstream.ttl", "Open.", "Corp.")] {
        let (rig, private) = with_private_feed(private_feed(), &[(setting, "10s")]).await;
        let publish = |name: &str, version| {
            private.feed().publish(Release::new(&format!("Corp.{name}"), version));
            rig.upstream.feed().publish(Release::new(&format!("Open.{name}"), version));
        };
        publish("Known", "1.0.0");
        let shown = async |prefix: &str| {
            let paths = ["Known/versions-json", "Known/package-json", "Known/releases-json", "New/versions-json"];
            let answers = join_all(paths.map(async |path| rig.get(&format!("/v1/{prefix}{path}")).await)).await;
            answers.iter().filter(|answer| answer.text().contains("2.0.0")).count()
        };
        assert_eq!([shown(quick).await, shown(usual).await], [0, 0]);
        publish("Known", "2.0.0");
        publish("New", "2.0.0");
        rig.advance(9);
        assert_eq!([shown(quick).await, shown(usual).await], [0, 0], "{setting}");
        rig.advance(1);
        assert_eq!([shown(quick).await, shown(usual).await], [4, 0], "{setting}");
    }
}
