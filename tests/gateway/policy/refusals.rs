//! How a refusal reaches the developer, and what a policy lets caches and clients keep.

use std::{fs, time::Duration};

use super::{COOL_DOWN, DENIED, DENY, HOUR, flag, policy_file, reload, under};
use crate::{
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

async fn status_line(rig: &Rig, path: &str) -> String {
    let request = format!("GET {path} HTTP/1.1\r\nHost: h\r\nX-NuGet-Session-Id: 1\r\nConnection: close\r\n\r\n");
    rig.raw(&request).await.lines().next().unwrap().to_owned()
}

fn max_age(answer: &Answer) -> u64 {
    answer.header("cache-control").rsplit('=').next().unwrap().parse().unwrap()
}

#[tokio::test]
async fn the_reason_phrase_says_why_and_names_the_version_to_use() {
    let file = policy_file("min_age = '7d'");
    let old = ["8.0.0", "8.0.1", "8.0.2-rc", "9.0.0"].map(|version| Release::new("Lib", version));
    let rig =
        Rig::with_releases(old.into_iter().chain([Release::new("Lib", "8.0.1.1").unlisted()]), &[flag(&file)]).await;
    rig.advance(7 * 24 * HOUR);
    rig.upstream.feed().publish(Release::new("Lib", "8.0.2"));
    let of_age = rig.upstream.feed().now + Duration::from_secs(7 * 24 * HOUR + 60);
    let expected = format!(
        "HTTP/1.1 451 Blocked by policy: It is younger than 7 days, and is allowed from {} UTC. Use version 8.0.1 instead",
        of_age.strftime("%Y-%m-%d %H:%M")
    );
    assert_eq!(status_line(&rig, "/v3/flatcontainer/lib/8.0.2/lib.8.0.2.nupkg").await, expected);
}

#[tokio::test]
async fn a_denied_version_points_to_its_fix_or_else_to_what_came_before() {
    for (versions, other) in [("[1.0.0]", "1.1.0"), ("[1.1.0]", "1.0.0"), ("[1.0.0,1.1.0]", "2.0.0")] {
        let reason = format!("Bad\\r\\n{}", "x".repeat(490));
        let rules = format!("[[deny]]\npackages = ['Contoso.Json']\nversions = '{versions}'\nreason = \"{reason}\"");
        let (rig, _file) = under(&rules, &[]).await;
        let line = status_line(&rig, &format!("/v1/contoso.json/{}/nupkg", &versions[1..6])).await;
        assert!(
            line.contains("policy: Bad??xxx") && line.ends_with(&format!("x. Use version {other} instead")),
            "{line}"
        );
    }
}

#[tokio::test]
async fn a_refusal_needs_no_upstream() {
    let (rig, _file) = under(DENY, &[]).await;
    rig.upstream.answer("", Reply::status(403));
    assert_eq!(status_line(&rig, DENIED).await, "HTTP/1.1 451 Blocked by policy: Sends data home");
}

#[tokio::test]
async fn a_registration_with_no_version_to_add_says_why() {
    let deny = |versions| format!("[[deny]]\npackages = ['New']\nversions = '{versions}'\nreason = 'Sends data home'");
    for (rules, reason) in [
        ("allow = ['Contoso.*']".to_owned(), "not on the list"),
        (deny("[1.0,1.9]"), "Sends data home"),
        (COOL_DOWN.to_owned(), "younger than 2 hours"),
        (deny("[1.1]"), ""),
    ] {
        for paged_from in [1, 128] {
            let (rig, _file) = under(&rules, &[]).await;
            rig.upstream.feed().paged_from = paged_from;
            ["1.0.0", "1.1.0", "2.0.0-rc"].iter().for_each(|it| rig.upstream.feed().publish(Release::new("New", it)));
            for _ in 0..3 {
                let index = rig.get("/v3/registration/new/index.json").await.ok();
                let warning = index.header("x-nuget-warning");
                assert!(warning.contains(reason) && warning.is_empty() == reason.is_empty(), "{rules}: {warning}");
            }
            // It would fail a build under -warnaserror.
            assert_eq!(rig.get("/v3/flatcontainer/new/index.json").await.ok().header("x-nuget-warning"), "");
        }
    }
}

#[tokio::test]
async fn no_cache_may_keep_a_package_past_the_usual_lifetime_or_its_exemption() {
    let (rig, file) = under(DENY, &[]).await;
    rig.upstream.feed().dates_files = false;
    for _ in 0..4 {
        assert!((290..=300).contains(&max_age(&rig.get(NUPKG).await.ok())));
    }
    let end = rig.upstream.feed().now + Duration::from_secs(60);
    let exempt = format!("{COOL_DOWN}[[exempt]]\npackages = ['Contoso.Json']\nuntil = {end}");
    reload(&rig, || fs::write(&file, exempt).unwrap()).await;
    let young = "/v1/contoso.json/3.0.0/nupkg";
    assert!(rig.get(VERSIONS).await.text().contains("3.0.0"));
    for _ in 0..4 {
        assert!((50..=60).contains(&max_age(&rig.get(young).await.ok())));
    }
    rig.advance(61);
    assert_eq!(rig.get(young).await.status, 451);
    assert!(!rig.get(VERSIONS).await.text().contains("3.0.0"));
}

#[tokio::test]
async fn the_advisory_index_goes_on_answering_after_the_last_deny_is_removed() {
    let file = policy_file(DENY);
    let feed = Feed::of(Feed::samples().take(5)).speaking(Dialect::GitLab);
    let rig = Rig::before(Upstream::start(feed).await, &[flag(&file)]).await;
    assert!(rig.get("/v3/index.json").await.ok().text().contains("VulnerabilityInfo"));
    reload(&rig, || fs::write(&file, COOL_DOWN).unwrap()).await;
    let index = rig.json("/v3/vulnerabilities/index.json").await;
    assert_eq!(rig.get(index[0]["@id"].as_str().unwrap()).await.ok().text(), "{}");
    // Nothing was looked at, so no new client is told that there are advisories, and no audit is clean.
    assert!(!rig.get("/v3/index.json").await.ok().text().contains("VulnerabilityInfo"));
    assert_ne!(rig.post("/v1/-/audit", r#"{"packages": [{"id": "Contoso.Web", "version": "1.0"}]}"#).await.status, 200);
}

#[tokio::test]
async fn a_spelling_that_a_feed_takes_for_a_denied_id_is_denied() {
    let denied = "[[deny]]\npackages = ['Kit', 'Sis.*', 'οδος', 'İz']\nreason = 'r'";
    let (rig, _file) = under(denied, &[]).await;
    for id in ["\u{212A}it", "KİT", "kıt", "ſis.core", "Ｋit", "ΟΔΟΣ", "i\u{307}z"] {
        assert_eq!(rig.get(&format!("/v1/{id}/1.0.0/nupkg")).await.status, 451, "{id}");
    }
    // An imitation gains nothing by it, and a rule against one does not touch the original.
    let rules = "allow = ['Kit']\n[[deny]]\npackages = ['K\u{131}t']\nreason = 'r'";
    let (rig, _file) = under(rules, &[]).await;
    assert_eq!(rig.json("/v1/\u{212A}it/policy-json?version=1.0").await["rule"], "allow");
    assert_eq!(rig.json("/v1/kit/policy-json?version=1.0").await["allowed"], true);
}

#[tokio::test]
async fn the_example_policy_lets_a_new_sdk_restore_its_packs() {
    let example = fs::read_to_string(project_file("config/policy.toml")).unwrap();
    let (rig, _file) = under(&example.replace("# allow =", "allow ="), &[]).await;
    for id in [
        "Microsoft.NETCore.App.Ref",
        "Microsoft.NETCore.App.Host.linux-x64",
        "Microsoft.AspNetCore.App.Runtime.win-x64",
        "Microsoft.WindowsDesktop.App.Ref",
        "Microsoft.NET.ILLink.Tasks",
        "Microsoft.DotNet.ILCompiler",
        "runtime.linux-x64.Microsoft.DotNet.ILCompiler",
    ] {
        rig.upstream.feed().publish(Release::new(id, "8.0.30"));
        rig.get(&format!("/v1/{id}/8.0.30/nupkg")).await.ok();
    }
}

#[tokio::test]
async fn of_ten_thousand_mistakes_the_first_are_named() {
    let file = policy_file(&"[[deny]]\npackage = ['A']\nreason = 'r'\n".repeat(10_000));
    let checked = command(&["check-config", "--policy", flag(&file).1], &[]).output().await.unwrap();
    let errors = String::from_utf8(checked.stderr).unwrap();
    assert!(
        errors.contains("line 2: package: unknown key") && errors.ends_with("and 19980 more mistakes\n"),
        "{errors}"
    );
    assert_eq!(errors.lines().count(), 21);
}

#[tokio::test]
async fn the_version_to_use_has_the_same_major_version_if_any_allowed_one_does() {
    let file = policy_file(COOL_DOWN);
    let rig = Rig::with_releases(["7.0.9", "8.0.1"].map(|version| Release::new("Lib", version)), &[flag(&file)]).await;
    rig.upstream.feed().publish(Release::new("Lib", "8.0.0"));
    rig.get("/v1/lib/8.0.0/nupkg").await.assert_problem(451, "Use version 8.0.1 instead");
}

#[tokio::test]
async fn on_a_feed_with_no_dates_a_registration_says_why_once_its_version_was_refused() {
    let file = policy_file(COOL_DOWN);
    let mut feed = Feed::of([Release::new("Lib", "1.0.0")]).speaking(Dialect::GitHub);
    feed.dates_files = false;
    let rig = Rig::before(Upstream::start(feed).await, &[flag(&file)]).await;
    assert_eq!(rig.get("/v1/lib/1.0.0/nupkg").await.status, 451);
    assert!(rig.get("/v3/registration/lib/index.json").await.header("x-nuget-warning").contains("younger than"));
}

#[tokio::test]
async fn rules_that_are_probably_not_meant_draw_a_warning() {
    for (rules, warning) in [
        ("allow = ['Microsoft.*']", "versions of runtime.RID.Microsoft.DotNet.ILCompiler;"),
        ("min_age = '1d'\n[[exempt]]\npackages = ['Microsoft.NETCore.App.Ref']", "Microsoft.NETCore.App.*"),
        ("[[deny]]\npackages = []\nreason = 'r'", "denies nothing"),
    ] {
        let file = policy_file(rules);
        let checked = command(&["check-config", "--policy", flag(&file).1], &[]).output().await.unwrap();
        let errors = String::from_utf8_lossy(&checked.stderr);
        assert!(checked.status.success() && errors.contains(warning), "{rules}: {errors}");
    }
}
