//! Upstream answers, but not as it should.

use crate::{
    rig::*,
    upstream::{Feed, Reply, Upstream},
};

const FIREWALL: &str = "<!DOCTYPE html><html><body>Blocked</body></html>";

#[tokio::test]
async fn a_wrong_document_is_an_error_and_never_replaces_a_good_copy() {
    for body in [FIREWALL, "", "[]", "null", r#"{"versions": ["1.0.0""#, r#"{"items": 1, "versions": 1}"#] {
        let rig = Rig::start(&[]).await;
        for path in [VERSIONS, INDEX, "/v1/contoso.json/2.0.0/nuspec", NUPKG] {
            rig.upstream.answer("contoso.json", Reply::ok(body));
            rig.get(path).await.assert_problem(502, "upstream's");
            rig.upstream.behave();
            let good = rig.get(path).await.ok();
            assert_eq!(good.cache_status(), MISS);

            rig.upstream.answer("contoso.json", Reply::ok(body));
            rig.advance(PACKAGE_TTL);
            let refused = rig.metric("upstream_rejected_total", &[]).await;
            let held = rig.get(path).await.ok();
            rig.metric_reaches("upstream_rejected_total", &[], refused + 1.0).await;
            assert!(held.is_stale());
            assert_eq!((&held.body, &rig.get(path).await.body), (&good.body, &good.body));
        }
    }
}

#[tokio::test]
async fn a_document_past_the_size_limit_is_refused() {
    let rig = Rig::start(&[("upstream.max_document_size", "1MiB")]).await;
    let huge = || Reply::ok(format!(r#"{{"versions": []{}}}"#, " ".repeat(4 << 20)));
    for reply in [huge(), huge().chunked(), huge().gzipped()] {
        rig.upstream.answer("/flat/", reply);
        rig.get(VERSIONS).await.assert_problem(502, "upstream.max_document_size");
    }
}

#[tokio::test]
async fn a_broken_encoding_is_named() {
    let rig = Rig::start(&[]).await;
    for (encoding, cause) in [("gzip", "gzip is broken"), ("br", "encoding other than gzip")] {
        rig.upstream.once("/flat/", move |reply| reply.with("content-encoding", encoding));
        rig.get(VERSIONS).await.assert_problem(502, cause);
    }
}

#[tokio::test]
async fn an_upstream_error_is_neither_absence_nor_remembered() {
    for (status, ours) in [(401, 502), (403, 502), (410, 502), (429, 503), (500, 502), (503, 502), (304, 502)] {
        let rig = Rig::start(&[]).await;
        rig.upstream.answer("/flat/", Reply::status(status));
        rig.get(VERSIONS).await.assert_problem(ours, "upstream");
        rig.get(NUPKG).await.assert_problem(ours, "upstream");
        rig.upstream.behave();
        assert_eq!(rig.get(VERSIONS).await.ok().cache_status(), MISS);
        assert_eq!(rig.get(NUPKG).await.ok().cache_status(), MISS);
    }
}

#[tokio::test]
async fn a_refusal_shows_in_the_metric_and_in_nuget_clients() {
    let rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await.ok();
    rig.upstream.answer("", Reply::status(403));
    let refused = rig.get("/v1/新包/versions-json").await;
    assert!(refused.header("x-nuget-warning").contains("answered 403"));
    assert_eq!(rig.metric("upstream_up", &[]).await, 0.0);
}

#[tokio::test]
async fn a_passing_fault_is_retried_once() {
    let rig = Rig::start(&[]).await;
    rig.upstream.once("/flat/", |_| Reply::status(502));
    rig.upstream.once("/reg2/", |reply| reply.cut_at(10));
    rig.upstream.answer("/query", Reply::status(500));
    rig.get(VERSIONS).await.ok();
    rig.get(INDEX).await.ok();
    rig.get("/v1/-/search").await.assert_problem(502, "answered 500");
    assert_eq!(["/flat/", "/reg2/", "/query"].map(|part| rig.upstream.count(part)), [2, 2, 2]);
}

#[tokio::test]
async fn retry_after_is_honoured_and_passed_on() {
    let rig = Rig::start(&[]).await;
    rig.upstream.once("/flat/", |_| Reply::status(429).with("retry-after", 120));
    assert_eq!(rig.get(VERSIONS).await.header("retry-after"), "120");
    rig.advance(100);
    let throttled = rig.get(INDEX).await;
    throttled.assert_problem(503, "throttling");
    assert_eq!((throttled.header("retry-after"), rig.upstream.count("contoso")), ("20", 1));
    rig.advance(21);
    rig.get(VERSIONS).await.ok();
}

#[tokio::test]
async fn a_missing_head_or_a_silent_body_times_out() {
    let mut rig = Rig::start(&[]).await;
    rig.get("/v3/index.json").await.ok();
    let never = rig.upstream.stall("/flat/");
    rig.restart(&[("upstream.head_timeout", "50ms")]).await;
    rig.get(VERSIONS).await.assert_problem(504, "did not answer");
    rig.upstream.on("/reg2/", move |_, reply| reply.pausing_at(10, &never));
    rig.restart(&[("upstream.silence_timeout", "50ms")]).await;
    rig.get(INDEX).await.assert_problem(504, "fell silent");
}

#[tokio::test]
async fn a_handshake_that_never_ends_times_out() {
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = mute.local_addr().unwrap();
    let index = format!("https://{address}/index.json");
    let settings = [("upstream.url", &*index), ("upstream.connect_timeout", "50ms")];
    Rig::start(&settings).await.get(VERSIONS).await.assert_problem(504, "connecting timed out");
}

#[tokio::test]
async fn redirects_are_followed_and_cached_but_carry_no_credentials() {
    let elsewhere = Upstream::start(Feed::of(Feed::samples().take(3))).await;
    for status in [301, 302, 303, 307, 308] {
        let (rig, origin) = (Rig::start(&[("upstream.token", "secret")]).await, elsewhere.origin().to_owned());
        rig.upstream.on("/flat/", move |request, _| Reply::redirect(status, format!("{origin}{}", request.target)));
        for path in [VERSIONS, NUPKG] {
            assert_eq!(rig.get(path).await.ok().cache_status(), MISS);
            assert_eq!(rig.get(path).await.ok().cache_status(), HIT);
        }
        assert!(
            rig.upstream.exchanges("").iter().all(|seen| seen.request.header("authorization") == Some("Bearer secret"))
        );
    }
    assert_eq!(elsewhere.count(""), 10);
    assert!(elsewhere.exchanges("").iter().all(|seen| seen.request.header("authorization").is_none()));
}

#[tokio::test]
async fn a_relative_redirect_is_resolved_and_a_loop_ends() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/flat/alias/", Reply::redirect(302, "../contoso.web/index.json"));
    assert_eq!(rig.json("/v1/alias/versions-json").await["versions"][0], "1.0.0");
    rig.upstream.answer("/flat/", Reply::redirect(302, "index.json"));
    rig.get(VERSIONS).await.assert_problem(502, "loop");
}

#[tokio::test]
async fn upstream_is_told_who_asks() {
    let rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await;
    let expected = concat!("nuget-gateway/", env!("CARGO_PKG_VERSION"));
    assert_eq!(rig.upstream.exchanges("/flat/")[0].request.header("user-agent"), Some(expected));
}
