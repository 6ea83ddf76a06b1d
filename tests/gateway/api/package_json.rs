//! `package-json` and `resolve-json`.

use serde_json::json;

use crate::{
    rig::*,
    upstream::{Release, Reply},
};

const PACKAGE: &str = "/v1/contoso.json/package-json";

#[tokio::test]
async fn it_joins_registration_catalog_and_search() {
    let (rig, release) = (Rig::start(&[]).await, Release::new("Contoso.Json", "2.0.0"));
    let package = rig.json(PACKAGE).await;
    let expected = json!({
        "id": "Contoso.Json", "version": "2.0.0", "licenseExpression": "MIT", "owners": ["contoso"], "totalDownloads": 40,
        "verified": true, "packageHash": release.sha512(), "packageSize": release.nupkg().len(),
        "packageTypes": [{ "name": "Dependency" }], "projectUrl": null, "tags": null, "missingSources": null,
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(package.get(key), Some(value).filter(|value| !value.is_null()), "{key}");
    }
    assert_eq!(rig.json(&format!("{PACKAGE}?prerelease=true")).await["version"], "2.1.0-beta.1");
    let old = rig.json(&format!("{PACKAGE}?version=1.0")).await;
    assert_eq!(
        (&old["deprecation"]["reasons"][0], &old["vulnerabilities"][0]["severity"]),
        (&json!("Legacy"), &json!("2"))
    );
    rig.get(&format!("{PACKAGE}?version=9.0")).await.assert_problem(404, "9.0.0");
    rig.get("/v1/absent/package-json").await.assert_problem(404, "absent");
}

#[tokio::test]
async fn with_no_stable_version_it_is_the_latest_listed_prerelease() {
    let releases =
        [Release::new("A", "1.0.0").unlisted(), Release::new("A", "2.0.0-rc"), Release::new("B", "1.0.0").unlisted()];
    let rig = Rig::with_releases(releases, &[]).await;
    assert_eq!(rig.json("/v1/a/package-json").await["version"], "2.0.0-rc");
    rig.get("/v1/b/package-json").await.assert_problem(404, "no listed version");
}

#[tokio::test]
async fn only_the_pages_needed_are_read() {
    let rig = Rig::start(&[]).await;
    assert_eq!(rig.json("/v1/contoso.paged/package-json").await["version"], "1.199.0");
    assert_eq!(rig.json("/v1/contoso.paged/package-json?version=1.70").await["version"], "1.70.0");
    assert_eq!(rig.upstream.count("/page/"), 2);
}

#[tokio::test]
async fn a_cold_answer_takes_three_round_trips_even_under_pages_of_prereleases() {
    let prereleases = (0..200).map(|minor| Release::new("A", &format!("2.{minor}.0-ci")));
    let rig = Rig::with_releases(prereleases.chain([Release::new("A", "1.0.0")]), &[]).await;
    rig.get("/v1/absent/versions-json").await;
    rig.upstream.forget_requests();
    let [index, search, pages] = ["/a/index.json", "/query", "/page/"].map(|part| rig.upstream.stall(part));
    let rounds = async {
        // The advisories' index and page are read meanwhile.
        rig.upstream.reached("", 4).await;
        index.open();
        search.open();
        rig.upstream.reached("/page/", 4).await;
        pages.open();
    };
    let (package, ()) = tokio::join!(rig.json("/v1/a/package-json"), rounds);
    assert_eq!((&package["version"], rig.upstream.count("")), (&json!("1.0.0"), 9));
}

#[tokio::test]
async fn a_failed_source_is_named_and_asked_again_next_time() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/query", Reply::status(500));
    rig.upstream.answer("/catalog0/", Reply::status(500));
    let package = rig.json(PACKAGE).await;
    assert_eq!(package["missingSources"], json!(["search", "catalog"]));
    assert!(
        ["totalDownloads", "versions", "verified", "packageHash", "packageSize"]
            .iter()
            .all(|key| package.get(key).is_none())
    );
    rig.upstream.behave();
    assert_eq!(rig.json(PACKAGE).await.get("missingSources"), None);
}

#[tokio::test]
async fn the_answer_is_exactly_as_fresh_as_its_parts() {
    let rig = Rig::start(&[]).await;
    rig.get(INDEX).await;
    rig.advance(200);
    assert_eq!(rig.get(PACKAGE).await.header("cache-control"), "public, max-age=99");
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    assert_eq!(rig.get(PACKAGE).await.cache_status(), HIT);
    rig.advance(101);
    assert_eq!(rig.json(PACKAGE).await["version"], "3.0.0");
    rig.upstream.answer("", Reply::status(500));
    rig.advance(TTL);
    assert!(rig.get(PACKAGE).await.ok().is_stale());
}

#[tokio::test]
async fn a_range_resolves_as_restore_would() {
    let rig = Rig::start(&[]).await;
    for (range, version) in
        [("1.0.1", "1.1.0"), ("[1.0,2.0)", "1.0.0"), ("1.*", "1.1.0"), ("*", "2.0.0"), ("*-*", "2.1.0-beta.1")]
    {
        let resolved = rig.json(&format!("/v1/Contoso.Json/resolve-json?range={range}")).await;
        assert_eq!(
            resolved,
            json!({ "id": "contoso.json", "range": range, "version": version, "policy": { "allowed": true } })
        );
    }
    rig.get("/v1/contoso.json/resolve-json?range=[3.0,)").await.assert_problem(404, "fits");
}
