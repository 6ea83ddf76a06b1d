//! What a search shows under a policy.

use serde_json::{Value, json};

use super::{COOL_DOWN, flag, policy_file, under};
use crate::{
    rig::*,
    routing::with_private_feed,
    upstream::{Feed, Release, Reply},
};

fn ids(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}.Lib{number:03}")).collect()
}

fn releases(ids: Vec<String>) -> impl Iterator<Item = Release> {
    ids.into_iter().map(|id| Release::new(&id, "1.0.0"))
}

/// Pages as Visual Studio does: until a page is short.
async fn scroll(rig: &Rig, service: &str, take: usize) -> Vec<Value> {
    let mut seen = Vec::new();
    loop {
        let page = rig.json(&format!("/v3/{service}?q=lib&skip={}&take={take}", seen.len())).await;
        let hits = page["data"].as_array().unwrap();
        seen.extend(hits.iter().map(|hit| hit.get("id").unwrap_or(hit).clone()));
        if hits.len() < take {
            return seen;
        }
    }
}

#[tokio::test]
async fn every_page_but_the_last_is_full_whichever_rule_drops_hits() {
    for rules in ["allow = ['B.*', 'D.*']", "[[deny]]\npackages = ['A.*', 'C.*']\nreason = 'r'", COOL_DOWN] {
        let file = policy_file(rules);
        let rig = Rig::with_releases(releases([ids("B", 30), ids("D", 5)].concat()), &[flag(&file)]).await;
        releases([ids("A", 26), ids("C", 40)].concat()).for_each(|young| rig.upstream.feed().publish(young));
        for (service, take) in [("search", 26), ("search", 7), ("autocomplete", 26)] {
            assert_eq!(
                scroll(&rig, service, take).await,
                [ids("B", 30), ids("D", 5)].concat(),
                "{rules} {service} {take}"
            );
        }
    }
}

#[tokio::test]
async fn a_page_is_filled_across_several_feeds() {
    let file = policy_file("allow = ['Corp.Lib02*', 'D.*']");
    let (rig, _private) = with_private_feed(Feed::of(releases(ids("Corp", 40))), &[flag(&file)]).await;
    releases([ids("A", 30), ids("D", 12)].concat()).for_each(|release| rig.upstream.feed().publish(release));
    assert_eq!(scroll(&rig, "search", 8).await, [&ids("Corp", 30)[20..], &ids("D", 12)].concat());
}

#[tokio::test]
async fn a_page_that_could_not_be_filled_says_so_and_is_not_kept() {
    let file = policy_file("allow = ['B.*']");
    let rig = Rig::with_releases(releases([ids("A", 5), ids("B", 5)].concat()), &[flag(&file)]).await;
    rig.upstream.answer("skip=5", Reply::status(403));
    let short = rig.get("/v3/search?q=lib&take=5").await.ok();
    assert!(short.header("x-nuget-warning").contains("may lack"), "{:?}", short.headers);
    rig.upstream.behave();
    assert_eq!(rig.json("/v3/search?q=lib&take=5").await["data"].as_array().unwrap().len(), 5);
}

#[tokio::test]
async fn a_hit_describes_the_version_that_stands_in() {
    let file = policy_file(COOL_DOWN);
    let vulnerable = Release::new("Lib", "2.0.0").vulnerable_and_deprecated().described("The old text");
    let rig = Rig::with_releases([Release::new("Lib", "1.0.0"), vulnerable], &[flag(&file)]).await;
    for young in ["1.0.1", "2.0.1"] {
        rig.upstream.feed().publish(Release::new("Lib", young).described("The fix"));
    }
    rig.upstream.on("/query", |_, reply| {
        reply.edited(|results| {
            let hit = &mut results["data"][0];
            hit["vulnerabilities"] = json!([]);
            hit["iconUrl"] = "https://icons.example/2.0.1".into();
            hit["releaseNotes"] = "The fix".into();
        })
    });
    let hit = rig.json("/v3/search?q=lib").await["data"][0].take();
    assert_eq!([&hit["version"], &hit["description"]], ["2.0.0", "The old text"]);
    assert_eq!(hit["vulnerabilities"], json!([{ "advisoryUrl": "https://advisories.example/1", "severity": 2 }]));
    assert!(hit["deprecation"].is_object());
    rig.get(hit["iconUrl"].as_str().unwrap()).await.ok();
    let package = rig.json("/v1/lib/package-json").await;
    for document in [hit, package] {
        let versions: Vec<_> = document["versions"].as_array().unwrap().iter().map(|it| &it["version"]).collect();
        assert_eq!(versions, ["1.0.0", "2.0.0"]);
        assert!(!document.to_string().contains("2.0.1") && !document.to_string().contains("The fix"), "{document}");
    }
}

#[tokio::test]
async fn a_hit_keeps_nothing_of_a_blocked_version_when_the_registration_fails() {
    let (rig, _file) = under("[[deny]]\npackages = ['Contoso.Json']\nversions = '2.0.1'\nreason = 'r'", &[]).await;
    rig.upstream.answer("/reg2/", Reply::status(403));
    let hit = rig.json("/v3/search?q=json").await["data"][0].take();
    assert_eq!(hit["version"], "2.0.0");
    assert!(hit.get("description").is_none() && hit.get("vulnerabilities").is_none(), "{hit}");
}

#[tokio::test]
async fn a_feed_that_hangs_leaves_time_to_filter_the_others_hits() {
    let file = policy_file(COOL_DOWN);
    let (rig, private) = with_private_feed(Feed::empty(), &[flag(&file)]).await;
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    private.stall("/query");
    let results = rig.get("/v3/search?q=json").await.ok();
    assert!(results.header("x-nuget-warning").contains("results from corp are missing"));
    assert_eq!(results.json()["data"][0]["version"], "2.1.0-beta.1");
}
