//! The commands against a gateway of an early release, or one behind a proxy. A script stands in for each.

use serde_json::json;

use super::{sdk::*, *};
use crate::upstream::{Feed, Reply, Upstream};

const PUBLIC_URL: &str = "https://nuget.example";

/// A gateway whose feed has only A 1.0.0, with no advisories, and that has no route under `/v1`.
async fn gateway() -> Upstream {
    let gateway = Upstream::start(Feed::empty()).await;
    let link = |path: &str| json!({ "@id": format!("{PUBLIC_URL}/v3/{path}") });
    let page = link("vulnerabilities/0123456789abcdef.json");
    let leaf = json!({ "catalogEntry": { "id": "A", "version": "1.0.0" } });
    for (part, document) in [
        ("/v3/index.json", json!({ "resources": [link("flatcontainer/"), link("vulnerabilities/index.json")] })),
        ("/v3/vulnerabilities/0123", json!({})),
        ("/v3/vulnerabilities/index.json", json!([page])),
        (
            "/a/index.json",
            json!({ "versions": ["1.0.0"], "items": [{ "lower": "1.0.0", "upper": "1.0.0", "items": [leaf] }] }),
        ),
    ] {
        gateway.answer(part, Reply::json(&document));
    }
    gateway
}

fn not_found(problem: Value) -> Reply {
    Reply::status(404).with_body(problem.to_string())
}

fn audit_of(package: Value) -> Reply {
    // The script does not read a request's body, so the connection cannot be used again.
    Reply::json(&json!({ "packages": [package], "stale": false })).with("connection", "close")
}

async fn run(checkout: &Solution<'_>, command: &str, gateway: &Upstream) -> Ended {
    run_in(checkout.dir.path(), &[command, "--gateway", gateway.origin()], &[]).await
}

#[tokio::test]
async fn a_404_for_a_verdict_is_believed_only_if_the_gateway_says_that_the_version_is_gone() {
    let site = Site::of("A 1.0.0").await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    let early = || not_found(json!({ "detail": "nicht da" }));
    for (verdict, audit, code) in [
        (Reply::status(404), Reply::status(404).with("connection", "close"), 2),
        (not_found(json!({ "code": "no_such_route", "detail": "" })), Reply::status(404), 2),
        (not_found(json!({ "code": "not_cached", "detail": "" })), Reply::status(404), 2),
        (not_found(json!({ "code": "version_not_found", "detail": "" })), Reply::status(404), 0),
        (early(), audit_of(json!({ "found": false })), 0),
        (early(), audit_of(json!({ "found": true, "incomplete": "offline" })), 2),
    ] {
        let gateway = gateway().await;
        gateway.answer("/policy-json", verdict);
        gateway.answer("/v1/-/audit", audit);
        run(&checkout, "fix", &gateway).await.exits(code);
        assert_eq!(gateway.count("/policy-json"), 1);
    }
}

#[tokio::test]
async fn an_early_gateways_404_means_absence_only_with_its_cache_status() {
    let site = Site::of("A 1.0.0").await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    for (cache, is_believed) in [("nuget-gateway; hit", true), ("edge; fwd=miss", false)] {
        let gateway = gateway().await;
        gateway.answer("/policy-json", Reply::json(&json!({ "allowed": true })));
        gateway.answer("/a/index.json", not_found(json!({ "detail": "nicht da" })).with("cache-status", cache));
        let ended = run(&checkout, "fix", &gateway).await;
        assert_eq!(ended.code != 2, is_believed, "{}", ended.errors);
    }
}

#[tokio::test]
async fn of_a_denied_versions_advisories_only_the_gateways_own_recall_is_left_out() {
    let site = Site::of("A 1.0.0").await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    let advisory = |url: &str| json!({ "advisoryUrl": url, "severity": "2", "severityName": "high" });
    let real = "https://advisories.example/packages/a/1";
    let gateway = gateway().await;
    gateway.answer(
        "/v1/-/audit",
        audit_of(json!({
            "found": true,
            "policy": { "allowed": false, "rule": "deny", "reason": "Recalled" },
            "vulnerabilities": [advisory(real), advisory(&format!("{PUBLIC_URL}/packages/a"))],
        })),
    );
    run(&checkout, "audit", &gateway).await.exits(1).prints(real).prints("2 findings");
}

#[tokio::test]
async fn an_advisory_that_looks_like_a_recall_is_reported_under_any_denial() {
    let real = "https://advisories.example/packages/a";
    for pattern in ["A", "A*"] {
        let mut packages = Packages::parse("A 1.0.0");
        packages.advisories.insert("a".to_owned(), vec![("[1.0.0]".to_owned(), real.to_owned())]);
        let site = Site::start(packages, &[(pattern, "1.0.0")], &[]).await;
        site.app(&[reference("A", "1.0.0")]).audit(&[]).await.exits(1).prints(real).prints("2 findings");
    }
}
