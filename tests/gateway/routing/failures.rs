//! One feed's failure costs only what that feed would have given, and is told by name.

use serde_json::json;

use super::{PAY, private_feed, with_private_feed};
use crate::{
    policy::DENY,
    rig::*,
    upstream::{Dialect, Reply},
};

#[tokio::test]
async fn a_failing_feed_that_has_no_advisories_takes_none_away() {
    let policy = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&policy, DENY).unwrap();
    let settings = [("policy.file", policy.path().to_str().unwrap()), ("upstream.head_timeout", "1h")];
    for status in [Some(401), Some(503), None] {
        let (rig, private) = with_private_feed(private_feed().speaking(Dialect::Azure), &settings).await;
        let before = rig.json("/v3/vulnerabilities/index.json").await;
        match status {
            Some(status) => private.answer("", Reply::status(status)),
            None => drop(private.stall("")),
        }
        for seconds in [31, TTL, PACKAGE_TTL] {
            rig.advance(seconds);
            assert_eq!(rig.json("/v3/vulnerabilities/index.json").await, before);
            for page in before.as_array().unwrap() {
                assert!(rig.json(page["@id"].as_str().unwrap()).await["contoso.json"].is_array());
            }
        }
        let asked = json!({ "packages": [{ "id": "Contoso.Json", "version": "1.0.0" }] });
        assert_eq!(rig.post("/v1/-/audit", asked.to_string()).await.ok().json()["summary"]["high"], 1);
        assert_eq!(rig.get("/v3/autocomplete?q=json").await.ok().header("x-nuget-warning"), "");
    }
}

#[tokio::test]
async fn every_failure_names_its_feed() {
    for fault in [
        Reply::status(401),
        Reply::status(429).with("retry-after", 60),
        Reply::status(503).with("retry-after", 60),
        Reply::status(500),
        Reply::ok("<html>"),
    ] {
        let (rig, private) = with_private_feed(private_feed(), &[]).await;
        private.answer("corp.pay", fault.clone());
        rig.upstream.answer("contoso.json", fault);
        for (path, feed) in [(PAY, "corp"), ("/v1/corp.pay/package-json", "corp"), (VERSIONS, "default")] {
            let failure = rig.get(path).await;
            let detail = failure.json()["detail"].take();
            assert_eq!(detail.as_str().unwrap().matches(&format!("(feed {feed})")).count(), 1, "{detail}");
        }
        let request = "GET /v3/flatcontainer/corp.pay/index.json HTTP/1.1\r\nHost: h\r\nX-NuGet-Session-Id: 1\r\n";
        let reply = rig.raw(&format!("{request}Connection: close\r\n\r\n")).await;
        assert!(reply.lines().next().unwrap().ends_with("(feed corp)"), "{reply}");
    }
}

#[tokio::test]
async fn no_certificate_is_listed_that_a_private_package_would_be_held_to() {
    let (rig, _private) = with_private_feed(private_feed(), &[]).await;
    let signatures = rig.json("/v3/repository-signatures/5.0.0/index.json").await;
    assert_eq!(signatures, json!({ "signingCertificates": [], "allRepositorySigned": false }));
}

#[tokio::test]
async fn a_spelling_that_a_feed_takes_for_a_private_id_goes_to_its_owner() {
    let (rig, private) = with_private_feed(private_feed(), &[("upstreams.corp.packages", "Kit.*")]).await;
    for id in ["\u{212A}it.Pay", "KİT.Pay", "Ｋit.Pay"] {
        assert_eq!(rig.get(&format!("/v3/flatcontainer/{id}/index.json")).await.status, 404);
    }
    assert_eq!([rig.upstream.count(".pay"), private.count(".pay")], [0, 3]);
}
