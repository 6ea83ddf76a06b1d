//! Several upstreams behind one source.

mod failures;
mod search;

use nuget_gateway::Settings;
use serde_json::{Value, json};

use crate::{
    api::every_route::ask_everywhere,
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

const PAY: &str = "/v1/corp.pay/1.0.0/nupkg";

fn pay() -> Release {
    Release::new("Corp.Pay", "1.0.0").needing("Contoso.Json", "2.0.0")
}

/// The rig's own upstream is the public feed, where someone has published the private id.
pub async fn with_private_feed(private: Feed, more: Pairs<'_>) -> (Rig, Upstream) {
    let private = Upstream::start(private).await;
    let squatters = [Release::new("Corp.Pay", "99.0.0"), Release::new("Corp.Pay", "1.0.0").described("A squatter")];
    let settings = [("upstreams.corp.url", &*private.index_url()), ("upstreams.corp.packages", "Corp.*")];
    (
        Rig::with_releases(squatters.into_iter().chain(Feed::samples().take(5)), &[&settings, more].concat()).await,
        private,
    )
}

pub fn private_feed() -> Feed {
    Feed::of([pay()])
}

#[tokio::test]
async fn the_public_feed_never_hears_of_a_private_id_and_no_caller_sees_its_version() {
    for state in ["healthy", "failing", "lacking"] {
        let feed = if state == "lacking" { Feed::empty() } else { private_feed() };
        let (rig, private) =
            with_private_feed(feed, &[("upstream.token", "public"), ("upstreams.corp.token", "private")]).await;
        if state == "failing" {
            private.answer("", Reply::status(403));
        }
        for (asked, answer) in ask_everywhere(&rig, "Corp.Pay", "1.0.0").await {
            assert!(
                !answer.text().contains("99.0.0") && !answer.text().contains("squatter"),
                "{state} {asked}: {}",
                answer.text()
            );
        }
        assert_eq!(rig.download(PAY).await, (state == "healthy").then(|| pay().nupkg()));
        assert!(
            rig.upstream.exchanges("").iter().all(|seen| !seen.request.target.to_lowercase().contains("corp")),
            "{state}"
        );
        for (feed, token) in [(&rig.upstream, "Bearer public"), (&private, "Bearer private")] {
            assert!(
                feed.count("") > 0
                    && feed.exchanges("").iter().all(|seen| seen.request.header("authorization") == Some(token))
            );
        }
    }
}

#[tokio::test]
async fn answers_pages_and_metrics_name_each_upstream_and_credentials_are_not_inherited() {
    let (rig, private) = with_private_feed(private_feed(), &[("upstream.token", "public")]).await;
    for (id, owner) in [("corp.pay", "corp"), ("contoso.json", "default")] {
        let package = rig.json(&format!("/v1/{id}/package-json")).await;
        assert_eq!((&package["upstream"], package.get("missingSources")), (&json!(owner), None));
        assert_eq!(rig.metric("upstream_requests_total", &["registration_index", owner]).await, 1.0);
    }
    let entry = &rig.json("/v1/corp.pay/index-json").await["items"][0]["items"][0]["catalogEntry"];
    rig.get(entry["@id"].as_str().unwrap()).await.ok();
    assert!(rig.get("/").await.text().contains("owns corp.*"));
    assert!(private.exchanges("").iter().all(|seen| seen.request.header("authorization").is_none()));
    assert_eq!(rig.json("/v3/repository-signatures/5.0.0/index.json").await["allRepositorySigned"], false);
}

#[tokio::test]
async fn a_changed_route_never_serves_the_old_owners_bytes() {
    let (mut rig, private) = with_private_feed(Feed::empty(), &[("upstreams.corp.packages", "Other")]).await;
    rig.get("/v1/corp.pay/99.0.0/nupkg").await.ok();
    rig.restart(&[("upstreams.corp.url", &private.index_url()), ("upstreams.corp.packages", "Corp.Pay")]).await;
    assert_eq!(rig.get("/v1/corp.pay/99.0.0/nupkg").await.status, 404);
}

#[tokio::test]
async fn either_feed_is_served_while_the_other_is_down_from_the_start() {
    for (is_default_down, served, failed) in [(true, PAY, NUPKG), (false, NUPKG, PAY)] {
        let (mut rig, mut private) = with_private_feed(private_feed().speaking(Dialect::Artifactory), &[]).await;
        if is_default_down {
            rig.upstream.shut_down().await
        } else {
            private.shut_down().await
        }
        let index = rig.get("/v3/index.json").await.ok().text();
        assert!(index.contains("PackageBaseAddress") && index.contains("VulnerabilityInfo"));
        assert_eq!((rig.get(served).await.status, rig.get(failed).await.status), (200, 502));
        let search = rig.get("/v3/search").await.ok();
        assert!(search.header("x-nuget-warning").contains("are missing") && search.json()["totalHits"] != 0);
        assert_eq!(rig.post("/v1/-/audit", r#"{"packages": []}"#).await.status, 502);
        assert_eq!(rig.metric("upstream_up", &[if is_default_down { "default" } else { "corp" }]).await, 0.0);
    }
}

#[tokio::test]
async fn merged_pages_neither_repeat_nor_skip_a_hit() {
    let named = |prefix: &str, count| (0..count).map(|number| format!("{prefix}.Lib{number:02}")).collect::<Vec<_>>();
    let releases = |ids: Vec<String>| ids.into_iter().map(|id| Release::new(&id, "1.0.0"));
    // Each feed also has ids that it does not own.
    let (rig, _private) = with_private_feed(Feed::of(releases([named("A", 30), named("Corp", 7)].concat())), &[]).await;
    releases([named("B", 9), named("Corp", 40), named("D", 25)].concat())
        .for_each(|it| rig.upstream.feed().publish(it));
    let expected = [named("Corp", 7), named("B", 9), named("D", 25)].concat();
    for (service, take) in [("search", 1), ("search", 6), ("search", 50), ("autocomplete", 5)] {
        let mut seen = Vec::new();
        for skip in (0..60).step_by(take) {
            let page = rig.json(&format!("/v3/{service}?q=lib&skip={skip}&take={take}")).await;
            seen.extend(page["data"].as_array().unwrap().iter().map(|hit| hit.get("id").unwrap_or(hit).clone()));
        }
        assert_eq!(Value::from(seen), json!(expected), "{service} {take}");
    }
    let all = rig.json("/v3/search?q=lib&take=50").await;
    assert_eq!(all["totalHits"], 41);
    rig.get(all["data"][0]["registration"].as_str().unwrap()).await.ok();
}

#[tokio::test]
async fn advisories_are_every_feeds_together() {
    let other = Feed::of([Release::new("Contoso.Web", "1.0.0").vulnerable_and_deprecated()]);
    let (rig, advisor) = with_private_feed(other, &[("upstreams.corp.packages", "")]).await;
    let asked = json!({ "packages": [{ "id": "Contoso.Json", "version": "1.0.0" }, { "id": "Contoso.Web", "version": "1.0.0" }] });
    let audit = rig.post("/v1/-/audit", asked.to_string()).await.ok().json();
    assert!(audit["packages"].as_array().unwrap().iter().all(|package| package["vulnerabilities"][0].is_object()));
    let index = rig.json("/v3/vulnerabilities/index.json").await;
    assert_ne!(index[0]["@name"], index[1]["@name"]);
    for (page, id) in [(0, "contoso.json"), (1, "contoso.web")].repeat(3) {
        assert!(rig.json(index[page]["@id"].as_str().unwrap()).await[id].is_array());
    }
    rig.get("/v3/search").await.ok();
    assert_eq!(advisor.count(""), 3);
}

#[test]
fn mistakes_in_upstreams_are_named() {
    let url = "http://127.0.0.1/index.json";
    let settings = [
        ("upstreams.a.url", url),
        ("upstreams.a.packages", "Corp.*, Co*rp"),
        ("upstreams.b.url", url),
        ("upstreams.b.packages", "CORP.*"),
        ("upstreams.b.tokn", "x"),
        ("upstreams.c.packages", "C"),
        ("upstreams.my feed.url", url),
    ];
    let errors = Settings::from_pairs(settings).unwrap_err().to_string();
    for part in [
        "Co*rp",
        "corp.* is already given in upstreams.a",
        "did you mean upstreams.b.token",
        "upstreams.c.url: it must be set",
        "upstreams.my feed",
    ] {
        assert!(errors.contains(part), "{part} is not in {errors}");
    }
}

#[tokio::test]
async fn an_upstream_can_be_given_in_the_environment_and_inherits_limits() {
    let environment = [
        ("NUGET_GATEWAY__UPSTREAMS__CORP__URL", "http://127.0.0.1/index.json"),
        ("NUGET_GATEWAY__UPSTREAMS__CORP__PACKAGES", "Corp,Corp.*"),
        ("NUGET_GATEWAY__UPSTREAMS__CORP__TOKEN", "hunter2"),
        ("NUGET_GATEWAY__UPSTREAM__HEAD_TIMEOUT", "7s"),
    ];
    let printed = String::from_utf8(command(&["check-config"], &environment).output().await.unwrap().stdout).unwrap();
    for line in [r#"packages = ["Corp", "Corp.*"]"#, r#"token = "***""#, r#"head_timeout = "7s""#] {
        assert!(printed.contains(&format!("upstreams.corp.{line}")), "{printed}");
    }
}
