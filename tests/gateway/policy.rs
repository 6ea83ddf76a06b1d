//! A minimum age, deny rules and recalls.

mod dates;
mod refusals;
mod search;

use std::fs;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::{
    api::every_route::ask_everywhere,
    api::mcp,
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

pub const COOL_DOWN: &str = "min_age = '2h'\n";
pub const DENY: &str = "[[deny]]\npackages = ['Contoso.Json']\nversions = '[1.1.0]'\nreason = 'Sends data home'\n";
const YOUNG: &str = "/v1/contoso.json/3.0.0/nupkg";
const DENIED: &str = "/v1/contoso.json/1.1.0/nupkg";
const HOUR: u64 = 3600;

pub fn policy_file(rules: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, rules).unwrap();
    file
}

pub fn flag(file: &NamedTempFile) -> (&str, &str) {
    ("policy.file", file.path().to_str().unwrap())
}

/// The samples are a day old, and Contoso.Json 3.0.0 is new.
pub async fn under(rules: &str, settings: Pairs<'_>) -> (Rig, NamedTempFile) {
    let file = policy_file(rules);
    let rig = Rig::with_releases(Feed::samples().take(5), &[&[flag(&file)], settings].concat()).await;
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    (rig, file)
}

async fn reload(rig: &Rig, change: impl FnOnce()) {
    let before = rig.metric("policy_reloads_total", &[]).await;
    change();
    rig.metric_reaches("policy_reloads_total", &[], before + 1.0).await;
}

fn entries(index: &Value, field: &str) -> Value {
    index["items"][0]["items"].as_array().unwrap().iter().map(|leaf| leaf["catalogEntry"][field].clone()).collect()
}

#[tokio::test]
async fn a_young_version_is_steered_around_and_comes_of_age_with_no_upstream_request() {
    let (rig, _file) = under(COOL_DOWN, &[("cache.ttl", "1d")]).await;
    let paths = [
        VERSIONS,
        INDEX,
        "/v1/contoso.json/package-json",
        "/v3/search?q=json",
        "/v1/contoso.json/version-json?version=3.0",
    ];
    let mut before = Vec::new();
    for path in paths {
        rig.get(path).await.ok();
        rig.get(path).await.ok();
        before.push(rig.get(path).await.ok());
    }
    assert!(before.iter().all(|answer| answer.header("cache-control") == "public, max-age=7199"
        || answer.header("cache-control").ends_with("=7200")));
    assert!(before.iter().all(|answer| answer.header("x-nuget-warning").is_empty()));
    assert_eq!(before[0].json()["versions"], json!(["1.0.0", "1.1.0", "2.0.0", "2.1.0-beta.1"]));
    assert_eq!(entries(&before[1].json(), "listed"), json!([true, true, true, true, false]));
    assert_eq!(
        (&before[2].json()["version"], &before[3].json()["data"][0]["version"]),
        (&json!("2.0.0"), &json!("2.1.0-beta.1"))
    );
    assert_eq!(before[4].json()["listed"], false);
    rig.get(YOUNG).await.assert_problem(451, "younger than 2 hours");
    let verdict = rig.json("/v1/contoso.json/policy-json?version=3.0").await;
    let of_age = rig.upstream.feed().now + std::time::Duration::from_secs(2 * HOUR);
    assert_eq!((&verdict["rule"], &verdict["until"]), (&json!("min_age"), &json!(of_age.to_string())));

    rig.upstream.forget_requests();
    rig.advance(2 * HOUR + 1);
    for (path, before) in paths.iter().zip(before) {
        let now = rig.get_with(path, &[("if-none-match", before.header("etag"))]).await.ok();
        assert!(now.text().contains("3.0.0") && !now.text().contains(r#""listed":false"#), "{path}");
    }
    assert_eq!(rig.upstream.count("") - rig.upstream.count("/catalog0/data/"), 0);
    rig.get(YOUNG).await.ok();
}

#[tokio::test]
async fn only_the_young_run_at_the_top_is_hidden() {
    for (rules, hidden) in [(COOL_DOWN.to_owned(), true), (format!("{COOL_DOWN}hide_young = false"), false)] {
        let (rig, _file) = under(&rules, &[]).await;
        [Release::new("Contoso.Json", "1.2.0"), Release::new("New", "1.0.0")]
            .into_iter()
            .for_each(|it| rig.upstream.feed().publish(it));
        let list = rig.get(VERSIONS).await.text();
        assert!(list.contains("1.2.0") && list.contains("3.0.0") != hidden, "{list}");
        assert_eq!(rig.json("/v1/new/versions-json").await["versions"], json!(["1.0.0"]));
        assert_eq!(rig.get("/v1/contoso.json/1.2.0/nupkg").await.status, 451);
        assert_eq!(rig.json("/v3/search?q=new").await["data"], json!([]));
        assert_eq!(rig.json("/v3/autocomplete").await["data"], json!(["Contoso.Json", "Contoso.Web"]));
    }
}

#[tokio::test]
async fn no_route_leads_to_a_blocked_package_that_is_cached_hot_and_kept() {
    let bytes = Release::new("Contoso.Json", "1.1.0").nupkg();
    for rules in [DENY, "min_age = '2d'", "allow = ['Other']"] {
        let (rig, file) = under("", &[("cache.keep_deleted", "true")]).await;
        let ways = async || {
            let answers = ask_everywhere(&rig, "Contoso.Json", "1.1.0").await;
            answers.iter().filter(|(_, answer)| answer.body.windows(64).any(|part| *part == bytes[1000..1064])).count()
        };
        assert!(ways().await > 0);
        rig.upstream.feed().delete("Contoso.Json", "1.1.0");
        reload(&rig, || fs::write(&file, rules).unwrap()).await;
        assert_eq!(ways().await, 0, "{rules}");
        for headers in [[("range", "bytes=0-")], [("if-none-match", "*")]] {
            assert_eq!(rig.get_with(DENIED, &headers).await.status, 451);
        }
    }
}

#[tokio::test]
async fn a_denied_version_stays_in_the_list_and_becomes_an_advisory() {
    let (rig, _file) = under(DENY, &[]).await;
    let refused = rig
        .raw(&format!("GET {DENIED} HTTP/1.1\r\nHost: h\r\nX-NuGet-Session-Id: 1\r\nConnection: close\r\n\r\n"))
        .await;
    let warning = refused.lines().find(|line| line.starts_with("x-nuget-warning")).unwrap();
    assert!(refused.starts_with("HTTP/1.1 451 Blocked by policy") && warning.contains("Sends data home"), "{refused}");
    assert_eq!(
        (rig.metric("policy_verdicts_total", &["deny", "enforce"]).await, rig.upstream.count(".nupkg")),
        (1.0, 0)
    );
    assert!(rig.get(VERSIONS).await.text().contains("1.1.0"));

    let page = format!("{}/packages/contoso.json", rig.base);
    assert_eq!(
        entries(&rig.json(INDEX).await, "vulnerabilities")[1],
        json!([{ "advisoryUrl": page, "severity": "3" }])
    );
    let recalls = rig.json(rig.json("/v3/vulnerabilities/index.json").await[1]["@id"].as_str().unwrap()).await;
    assert_eq!(recalls, json!({ "contoso.json": [{ "url": page, "severity": 3, "versions": "[1.1.0, 1.1.0]" }] }));
    let verdict = json!({ "allowed": false, "rule": "deny", "reason": "Sends data home" });
    let audit = rig.post("/v1/-/audit", r#"{"packages": [{"id": "Contoso.Json", "version": "1.1"}]}"#).await.json();
    for package in [&audit["packages"][0], &rig.json("/v1/contoso.json/package-json?version=1.1").await] {
        assert_eq!((&package["policy"], &package["vulnerabilities"][0]["advisoryUrl"]), (&verdict, &json!(page)));
    }
    let checked = mcp::call(&rig, "check-package", json!({ "lowerId": "Contoso.Json", "version": "1.1" })).await;
    assert_eq!(checked["structuredContent"]["reason"], "Sends data home");
}

#[tokio::test]
async fn an_unlisted_version_is_dated_by_its_commit_then_the_catalog_then_its_file() {
    let (old, new) = ("2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z");
    for (committed, created, modified, status) in [
        (old, new, "Tue, 01 Jan 2999 00:00:00 GMT", 200),
        (new, old, "Tue, 01 Jan 2999 00:00:00 GMT", 200),
        (new, new, "Wed, 01 Jan 2020 00:00:00 GMT", 451),
        (new, "", "Wed, 01 Jan 2020 00:00:00 GMT", 200),
        (new, "", "Tue, 01 Jan 2999 00:00:00 GMT", 451),
        (new, "", "", 451),
    ] {
        let (rig, _file) = under(COOL_DOWN, &[]).await;
        rig.upstream.on("/reg2/", move |_, reply| {
            reply.edited(|index| {
                let leaf = &mut index["items"][0]["items"][2];
                (leaf["commitTimeStamp"], leaf["catalogEntry"]["published"]) =
                    (committed.into(), "1900-01-01T00:00:00+00:00".into());
            })
        });
        rig.upstream.on("/catalog0/data/", move |_, reply| reply.edited(|leaf| leaf["created"] = created.into()));
        rig.upstream.on(".nupkg", move |_, reply| reply.with("last-modified", modified));
        assert_eq!(rig.get(NUPKG).await.status, status, "{committed} {created} {modified}");
    }
}

#[tokio::test]
async fn with_no_age_to_be_had_a_download_fails_but_one_that_was_allowed_goes_on() {
    for dialect in [Dialect::NuGetOrg, Dialect::GitHub] {
        let file = policy_file(COOL_DOWN);
        let mut rig =
            Rig::before(Upstream::start(Feed::of(Feed::samples()).speaking(dialect)).await, &[flag(&file)]).await;
        rig.get(VERSIONS).await.ok();
        rig.get(NUPKG).await.ok();
        rig.upstream.answer("/reg2/", Reply::status(500));
        rig.get("/v1/contoso.web/versions-json").await.ok();
        rig.get("/v1/contoso.web/1.0.0/nupkg").await.assert_problem(502, "registration");
        rig.upstream.answer("", Reply::status(500));
        for offline in ["false", "true"] {
            rig.advance(PACKAGE_TTL);
            rig.restart(&[flag(&file), ("upstream.offline", offline)]).await;
            rig.get(VERSIONS).await.ok();
            rig.get(NUPKG).await.ok();
        }
    }
}

#[tokio::test]
async fn report_mode_counts_every_download_and_changes_nothing() {
    let (rig, _file) = under(&format!("mode = 'report'\n{COOL_DOWN}{DENY}"), &[]).await;
    for path in [YOUNG, DENIED].repeat(4) {
        rig.get(path).await.ok();
    }
    for rule in ["min_age", "deny"] {
        rig.metric_reaches("policy_verdicts_total", &[rule, "report"], 4.0).await;
        assert_eq!(rig.metric("policy_verdicts_total", &[rule, "report"]).await, 4.0);
    }
    assert!(
        rig.get(VERSIONS).await.text().contains("3.0.0") && !rig.get(INDEX).await.text().contains(r#""listed":false"#)
    );
    let verdict = rig.json("/v1/contoso.json/policy-json?version=1.1").await;
    assert_eq!((&verdict["allowed"], &verdict["rule"]), (&json!(true), &json!("deny")));
}

#[tokio::test]
async fn a_swapped_symlink_is_reloaded_and_a_bad_file_keeps_the_old_rules() {
    let (dir, targets) =
        (tempfile::tempdir().unwrap(), ["mode = 'enforce'", DENY, "[[deny]]\npackage = 1"].map(policy_file));
    let link = dir.path().join("policy.toml");
    let swap = |target: &NamedTempFile| {
        std::os::unix::fs::symlink(target, dir.path().join("new")).unwrap();
        fs::rename(dir.path().join("new"), &link).unwrap();
    };
    swap(&targets[0]);
    let rig = Rig::start(&[("policy.file", link.to_str().unwrap())]).await;
    for (target, status, is_broken) in [(1, 451, 0.0), (2, 451, 1.0), (0, 200, 0.0)] {
        reload(&rig, || swap(&targets[target])).await;
        assert_eq!((rig.get(DENIED).await.status, rig.metric("policy_file_broken", &[]).await), (status, is_broken));
        assert_eq!(rig.json("/v3/vulnerabilities/index.json").await[1].is_object(), status == 451);
    }
}

#[tokio::test]
async fn a_reason_stays_text_and_each_refusal_is_one_log_line() {
    let file = policy_file("[[deny]]\npackages = ['*']\nreason = \"<b>é\\r\\nSet-Cookie: a\"");
    let (upstream, dir) = (Upstream::start(Feed::empty()).await, tempfile::tempdir().unwrap());
    let gateway =
        Process::start(&upstream.index_url(), dir.path(), &[("NUGET_GATEWAY__POLICY__FILE", flag(&file).1)]).await;
    let refused = gateway.get(NUPKG).await;
    refused.assert_problem(451, "<b>é\r\nSet-Cookie: a");
    assert!(
        refused.header("x-nuget-warning").contains("<b>???Set-Cookie: a") && refused.header("set-cookie").is_empty()
    );
    gateway.logged("the policy blocks").await;
    assert_eq!(gateway.log().lines().count(), 1, "{}", gateway.log());
}

#[tokio::test]
async fn check_config_names_each_mistake_with_its_line() {
    let check = async |path: &str| command(&["check-config", "--policy", path], &[]).output().await.unwrap();
    assert!(check(project_file("config/policy.toml").to_str().unwrap()).await.status.success());
    let text = "\u{FEFF}min_agee = '7d'\r\nmode = 'warn'\r\n[[deny]]\r\npackages = ['A*B']\r\nversions = '4.*'\r\nascii_ids = true\r\n";
    let file = policy_file("");
    fs::write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let errors = String::from_utf8(check(flag(&file).1).await.stderr).unwrap();
    let expected = [
        "1: min_agee: unknown key; did you mean min_age?",
        "2: mode",
        "3: this [[deny]] needs `reason`",
        "4: packages",
        "5: versions",
        "6: ascii_ids: unknown key; move it",
    ];
    assert!(
        errors.lines().count() == 6
            && errors.lines().zip(expected).all(|(line, part)| line.contains(&format!("line {part}"))),
        "{errors}"
    );
    let settings = [
        ("server.listen", "127.0.0.1:0"),
        ("mcp.enabled", "false"),
        ("store.enabled", "false"),
        ("upstream.url", "http://127.0.0.1:1/"),
        flag(&file),
    ];
    let settings = nuget_gateway::Settings::from_pairs(settings).unwrap();
    assert!(nuget_gateway::Gateway::start(settings, nuget_gateway::Clock::system()).await.is_err());
}

#[tokio::test]
async fn the_example_policy_lets_in_new_packages_whose_version_the_sdk_chooses() {
    let (rig, _file) = under(&fs::read_to_string(project_file("config/policy.toml")).unwrap(), &[]).await;
    for (id, status) in [
        ("Microsoft.DotNet.HotReload.WebAssembly.Browser", 200),
        ("Microsoft.Net.Sdk.Compilers.Toolset", 200),
        ("Microsoft.Net.Compilers.Toolset.Framework", 200),
        ("Microsoft.AspNetCore.App.Internal.Assets", 200),
        ("Microsoft.Extensions.Logging", 451),
    ] {
        rig.upstream.feed().publish(Release::new(id, "10.0.500"));
        assert_eq!(rig.get(&format!("/v1/{id}/10.0.500/nupkg")).await.status, status, "{id}");
    }
}

#[tokio::test]
async fn a_resolved_version_has_its_verdict() {
    let (rig, _file) = under(DENY, &[]).await;
    let denied = rig.json("/v1/contoso.json/resolve-json?range=1.*").await;
    assert_eq!(denied["policy"], json!({ "allowed": false, "rule": "deny", "reason": "Sends data home" }));
    assert_eq!(rig.json("/v1/contoso.json/resolve-json?range=2.*").await["policy"], json!({ "allowed": true }));
}

#[tokio::test]
async fn a_verdict_and_a_graph_have_an_etag_that_changes_with_the_policy() {
    for path in ["/v1/contoso.json/policy-json?version=1.1.0", "/v1/contoso.web/graph-json?framework=net8.0"] {
        let (rig, file) = under(DENY, &[]).await;
        let first = rig.get(path).await.ok();
        assert_eq!(first.header("cache-control"), "public, no-cache");
        let condition = [("if-none-match", first.header("etag"))];
        assert_eq!(rig.get_with(path, &condition).await.status, 304);
        reload(&rig, || fs::write(&file, COOL_DOWN).unwrap()).await;
        assert_eq!(rig.get_with(path, &condition).await.status, 200);
    }
}
