//! Every route, page, tool and command gives a version the same advisories and the same verdict.

use std::{collections::BTreeSet, fs};

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::mcp;
use crate::{
    policy::{flag, policy_file, under},
    rig::*,
    routing::with_private_feed,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

const ADVISORY: &str = "https://advisories.example/1";
const OTHER: &str = "https://advisories.example/2";
/// A pinned project references it, and it has no later version, so a plan leaves it and names its advisories.
const STUCK: &str = "Contoso.Stuck";
const PACKAGE: &str = "/v1/contoso.stuck/package-json";

fn releases() -> [Release; 2] {
    [Release::new(STUCK, "1.0.0"), Release::new("Contoso.Json", "1.0.0")]
}

fn add_to_registration(upstream: &Upstream, advisories: Value) {
    upstream.on("/contoso.stuck/index.json", move |request, reply| match request.target.contains("/reg") {
        true => {
            reply.edited(|index| index["items"][0]["items"][0]["catalogEntry"]["vulnerabilities"] = advisories.clone())
        }
        false => reply,
    });
}

async fn command_json(rig: &Rig, name: &str) -> Value {
    let mut command = command(&[name, "--format", "json", "--gateway", &rig.base], &[]);
    let checkout = tempfile::tempdir().unwrap();
    copy_folder(&project_file("tests/released/005d043/mixed/Direct"), checkout.path());
    serde_json::from_slice(&command.current_dir(checkout.path()).output().await.unwrap().stdout).unwrap()
}

fn about_stuck(packages: &Value) -> Value {
    packages.as_array().unwrap().iter().find(|package| package["id"] == STUCK).cloned().unwrap_or_default()
}

/// Returns the `vulnerabilities` of `STUCK`, after checking that every way to ask agrees on them.
async fn agreed_advisories(rig: &Rig) -> Value {
    let asked = json!({ "packages": [{ "id": STUCK, "version": "1.0.0" }] });
    let agreed = rig.post("/v1/-/audit", asked.to_string()).await.ok().json()["packages"][0].take();
    let arguments = json!({ "lowerId": STUCK, "version": "1.0.0" });
    let others = [
        ("package-json", rig.json(&format!("{PACKAGE}?version=1.0.0")).await),
        ("releases-json", rig.json("/v1/contoso.stuck/releases-json").await["releases"][0].take()),
        ("the batch", rig.post("/v1/-/packages", asked.to_string()).await.json()["results"][0]["package"].take()),
        ("get-package", mcp::call(rig, "get-package", arguments).await["structuredContent"].take()),
        ("audit-packages", mcp::call(rig, "audit-packages", asked).await["structuredContent"]["packages"][0].take()),
        ("audit", about_stuck(&command_json(rig, "audit").await["files"][0]["packages"])),
    ];
    for (route, answer) in others {
        assert_eq!(answer["policy"], agreed["policy"], "{route}");
        // The command tells of a recall as a block.
        if route != "audit" || agreed["policy"]["allowed"] == true {
            assert_eq!(answer["vulnerabilities"], agreed["vulnerabilities"], "{route}");
        }
    }

    let published = agreed["vulnerabilities"].as_array().unwrap().iter().filter(|advisory| advisory["recall"] != true);
    let urls: BTreeSet<_> = published.map(|advisory| advisory["advisoryUrl"].as_str().unwrap()).collect();
    let project = json!({ "framework": "net8.0", "packages": [{ "id": STUCK, "range": "1.0.0" }] });
    let plans = [rig.post("/v1/-/fix", project.to_string()).await.ok().json(), command_json(rig, "fix").await];
    for plan in plans {
        assert_eq!(about_stuck(&plan["left"])["advisories"], json!(urls), "{plan}");
    }
    let page = rig.get("/packages/contoso.stuck/1.0.0").await.ok().text();
    assert_eq!(page.matches("href=\"https://advisories.example").count(), urls.len());
    assert!(urls.iter().all(|url| page.contains(url)) && !page.contains("None is known"), "{page}");
    agreed["vulnerabilities"].clone()
}

#[tokio::test]
async fn an_advisory_on_another_feeds_pages_is_in_every_answer() {
    let mut advisor = Feed::empty();
    advisor.advised.push(Release::new(STUCK, "1.0.0"));
    let advisor = Upstream::start(advisor).await;
    let private = Upstream::start(Feed::of(releases()).speaking(Dialect::GitHub)).await;
    let rig = Rig::before(private, &[("upstreams.advisor.url", &advisor.index_url())]).await;
    let expected =
        json!([{ "advisoryUrl": ADVISORY, "severity": "2", "severityName": "high", "versions": "(, 1.0.0]" }]);
    assert_eq!(agreed_advisories(&rig).await, expected);
}

#[tokio::test]
async fn an_advisory_that_only_the_registration_has_is_in_every_answer() {
    let rig = Rig::with_releases(releases(), &[]).await;
    add_to_registration(&rig.upstream, json!(["not an advisory", { "advisoryUrl": OTHER, "severity": "1" }]));
    let expected = json!([{ "advisoryUrl": OTHER, "severity": "1", "severityName": "moderate" }]);
    assert_eq!(agreed_advisories(&rig).await, expected);
}

#[tokio::test]
async fn an_advisory_from_two_sources_is_listed_once_with_the_worse_severity() {
    let rig = Rig::with_releases(releases(), &[]).await;
    rig.upstream.feed().advised.push(Release::new(STUCK, "1.0.0"));
    add_to_registration(&rig.upstream, json!([{ "advisoryUrl": ADVISORY, "severity": "3" }]));
    let expected =
        json!({ "advisoryUrl": ADVISORY, "severity": "3", "severityName": "critical", "versions": "(, 1.0.0]" });
    assert_eq!(agreed_advisories(&rig).await, json!([expected]));
}

#[tokio::test]
async fn a_recall_is_in_every_answer_whether_an_id_or_a_pattern_is_denied() {
    for packages in [STUCK, "Contoso.S*"] {
        let policy = tempfile::NamedTempFile::new().unwrap();
        fs::write(&policy, format!("[[deny]]\npackages = ['{packages}']\nreason = 'It steals credentials'")).unwrap();
        let rig = Rig::with_releases(releases(), &[("policy.file", policy.path().to_str().unwrap())]).await;
        let recall = json!({
            "advisoryUrl": format!("{}/packages/contoso.stuck", rig.base),
            "severity": "3", "severityName": "critical", "versions": "[0.0.0-0, )", "recall": true,
        });
        assert_eq!(agreed_advisories(&rig).await, json!([recall]), "{packages}");
    }
}

#[tokio::test]
async fn a_package_whose_every_version_is_blocked_has_a_verdict_with_its_reason() {
    for (rules, rule, reason) in [
        ("[[deny]]\npackages = ['Contoso.Web']\nreason = 'Abandoned'", "deny", "Abandoned"),
        ("allow = ['Other']", "allow", "not on the list"),
        ("min_age = '7d'", "min_age", "younger than"),
    ] {
        let (rig, _file) = under(rules, &[]).await;
        let check = rig.json("/v1/contoso.web/policy-json").await;
        assert_eq!(
            [&check["version"], &check["allowed"], &check["rule"]],
            [&json!("1.0.0"), &json!(false), &json!(rule)]
        );
        assert!(check["reason"].as_str().unwrap().contains(reason), "{check}");
        let by_tool = mcp::call(&rig, "check-package", json!({ "lowerId": "contoso.web" })).await;
        assert_eq!(by_tool["structuredContent"], check);
        for route in ["package-json", "graph-json?framework=net8.0"] {
            rig.get(&format!("/v1/contoso.web/{route}")).await.assert_problem(404, reason);
        }
    }
}

#[tokio::test]
async fn only_a_prerelease_is_fixed_in_a_prerelease() {
    let versions = ["1.0.0-rc.1", "1.0.0", "2.0.0-beta"];
    let rig = Rig::with_releases(versions.map(|version| Release::new(STUCK, version)), &[]).await;
    rig.upstream.feed().advised.push(Release::new(STUCK, "1.0.0"));
    let asked = json!({ "packages": [{ "id": STUCK, "version": "1.0.0" }, { "id": STUCK, "version": "1.0.0-rc.1" }] });
    let packages = rig.post("/v1/-/audit", asked.to_string()).await.ok().json()["packages"].take();
    assert_eq!([&packages[0]["fixedIn"], &packages[1]["fixedIn"]], [&Value::Null, &json!("2.0.0-beta")]);
}

#[tokio::test]
async fn package_json_answers_without_the_advisory_pages_and_says_so() {
    for status in [500, 404] {
        let rig = Rig::with_releases([Release::new(STUCK, "1.0.0").vulnerable_and_deprecated()], &[]).await;
        rig.upstream.answer("/advisories/base.json", Reply::status(status));
        let package = rig.json(PACKAGE).await;
        assert_eq!(package["missingSources"], json!(["advisories"]));
        assert_eq!(package["vulnerabilities"][0]["advisoryUrl"], ADVISORY, "the registration's still counts");
        rig.upstream.behave();
        rig.advance(31);
        assert_eq!(rig.json(PACKAGE).await.get("missingSources"), None);
    }
}

#[tokio::test]
async fn one_feeds_failure_does_not_hide_anothers_advisories() {
    let (rig, private) = with_private_feed(Feed::empty(), &[]).await;
    rig.upstream.feed().advised.push(Release::new("Contoso.Web", "1.0.0"));
    private.answer("", Reply::status(500));
    let package = rig.json("/v1/contoso.web/package-json").await;
    assert_eq!(package["vulnerabilities"][0]["advisoryUrl"], ADVISORY);
    assert_eq!(package["missingSources"], json!(["advisories"]));
}

#[tokio::test]
async fn cold_callers_share_one_fetch_of_the_pages_and_a_new_advisory_reaches_a_cached_answer() {
    let rig = Rig::start(&[]).await;
    let paths = (0..20).map(|minor| format!("/v1/contoso.paged/package-json?version=1.{minor}.0"));
    let packages = join_all(paths.map(async |path| rig.json(&path).await)).await;
    assert!(packages.iter().all(|package| package.get("vulnerabilities").is_none()));
    assert_eq!(rig.upstream.count("/advisories/"), 2);

    rig.advance(TTL - 10);
    let web = "/v1/contoso.web/package-json";
    rig.get(web).await.ok();
    assert_eq!(rig.get(web).await.cache_status(), HIT);
    rig.upstream.feed().advised.push(Release::new("Contoso.Web", "1.0.0"));
    rig.advance(10);
    assert_eq!(rig.json(web).await["vulnerabilities"][0]["advisoryUrl"], ADVISORY);
}

#[tokio::test]
async fn pages_that_cannot_be_renewed_are_named_and_a_good_page_still_counts() {
    let rig = Rig::with_releases(releases(), &[]).await;
    assert_eq!(rig.json(PACKAGE).await.get("missingSources"), None);
    rig.upstream.answer("/advisories/", Reply::status(500));
    rig.advance(TTL);
    assert_eq!(rig.json(PACKAGE).await["missingSources"], json!(["advisories"]));

    let rig = Rig::with_releases(releases(), &[]).await;
    rig.upstream.feed().advised.push(Release::new(STUCK, "1.0.0"));
    let broken = json!({ "@name": "update", "@id": format!("{}/broken.json", rig.upstream.origin()) });
    let add_page = move |index: &mut Value| index.as_array_mut().unwrap().push(broken.clone());
    rig.upstream.on("/advisories/index.json", move |_, reply| reply.edited(&add_page));
    let package = rig.json(PACKAGE).await;
    assert_eq!(package["missingSources"], json!(["advisories"]));
    assert_eq!(package["vulnerabilities"][0]["advisoryUrl"], ADVISORY);
}

#[tokio::test]
async fn a_version_that_only_its_package_shows_to_be_young_is_no_fix() {
    let mut feed = Feed::of([Release::new(STUCK, "1.0.0")]);
    feed.publish(Release::new(STUCK, "1.1.0").pushed_at(feed.now));
    feed.advised.push(Release::new(STUCK, "1.0.0"));
    let file = policy_file("min_age = '2h'");
    let rig = Rig::before(Upstream::start(feed).await, &[flag(&file)]).await;
    let undate = |index: &mut Value| {
        let leaf = &mut index["items"][0]["items"][1];
        leaf["commitTimeStamp"].take();
        leaf["catalogEntry"]["published"].take();
        leaf["catalogEntry"]["@id"].take();
    };
    rig.upstream.on("/reg2/contoso.stuck/", move |_, reply| reply.edited(undate));
    let asked = json!({ "packages": [{ "id": STUCK, "version": "1.0.0" }] }).to_string();
    let fixed_in = async || rig.post("/v1/-/audit", asked.clone()).await.ok().json()["packages"][0]["fixedIn"].take();
    assert_eq!(fixed_in().await, Value::Null);
    assert_eq!(rig.upstream.count("1.1.0.nupkg"), 1);
    rig.advance(3 * 3600);
    assert_eq!(fixed_in().await, "1.1.0");
}

#[tokio::test]
async fn a_denied_package_that_upstream_has_deleted_or_unlisted_still_gives_the_reason() {
    let (rig, _file) = under("[[deny]]\npackages = ['Bad.*']\nreason = 'Malware'", &[]).await;
    rig.upstream.feed().publish(Release::new("Bad.Unlisted", "1.0.0").unlisted());
    for id in ["bad.unlisted", "bad.deleted"] {
        let answer = rig.get(&format!("/v1/{id}/policy-json")).await;
        answer.assert_problem(404, "Malware");
        assert_eq!(answer.json()["code"], "blocked");
    }
}
