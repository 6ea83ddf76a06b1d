//! Which spellings name the same thing, and which are refused.

use serde_json::json;

use crate::{rig::*, upstream::Release};

#[tokio::test]
async fn spellings_of_one_package_share_one_entry() {
    let rig = Rig::with_releases([Release::new("NLog", "1.0.0"), Release::new("NLog", "1.0.0.1")], &[]).await;
    let first = rig.get("/v1/NLog/1.0/nuspec").await.ok();
    for path in ["/v1/nlog/1.00/nuspec", "/v1/NLOG/1.0.0.0/nuspec", "/v3/flatcontainer/nlog/1.0.0/nlog.nuspec"] {
        let again = rig.get(path).await;
        assert_eq!((again.cache_status(), &again.body), (HIT, &first.body), "{path}");
    }
    assert_eq!(rig.upstream.count(".nuspec"), 1);
    assert!(rig.get("/v1/nlog/1.0.0.1/nuspec").await.ok().text().contains("<version>1.0.0.1<"));
}

#[tokio::test]
async fn build_metadata_is_no_part_of_the_key() {
    let rig = Rig::with_releases([Release::new("A", "1.0.0+a-b"), Release::new("A", "2.0.0-rc")], &[]).await;
    assert_eq!(rig.get("/v1/a/1.0.0%2Ba-b/nuspec").await.cache_status(), MISS);
    assert_eq!(rig.get("/v1/a/1.0.0/nuspec").await.ok().cache_status(), HIT);
    rig.get("/v1/a/version-json?version=1.0.0+a-b").await.ok();
    assert_eq!(rig.json("/v1/a/index-json").await["items"][0]["items"][0]["catalogEntry"]["version"], "1.0.0+a-b");
    let package = rig.json("/v1/a/package-json").await;
    assert_eq!((&package["version"], &package["isPrerelease"]), (&json!("1.0.0+a-b"), &json!(false)));
}

#[tokio::test]
async fn unusual_ids_are_served_like_any_other() {
    let ids = ["新包", "1", "5.0.0.0", "newtonsoft.json", "catalog", "metrics", "page", "index.json"];
    let rig = Rig::with_releases(ids.map(|id| Release::new(id, "1.0.0")), &[]).await;
    for id in ids {
        assert_eq!(rig.json(&format!("/v1/{id}/versions-json")).await, json!({ "versions": ["1.0.0"] }));
        let package = rig.json(&format!("/v1/{id}/package-json")).await;
        assert_eq!((&package["id"], package.get("missingSources")), (&json!(id), None));
        rig.get(package["registration"].as_str().unwrap()).await.ok();
        assert_eq!(rig.get(package["packageContent"].as_str().unwrap()).await.body, Release::new(id, "1.0.0").nupkg());
    }
}

#[tokio::test]
async fn path_tricks_are_refused_without_asking_upstream() {
    let rig = Rig::start(&[]).await;
    for bad in
        ["a%2Fb", "..", "%2E%2E", "a%3Fb", "a%23b", "a%5Cb", "a%00", "a%0D%0Ab", "%FF", "a%252Fb", &"a".repeat(200)]
    {
        for (path, name) in [
            (format!("/v1/{bad}/index-json"), "package id"),
            (format!("/v1/a/{bad}/nuspec"), "version"),
            (format!("/v1/a/version-json?version={bad}"), "version"),
            (format!("/v3/flatcontainer/{bad}/index.json"), "package id"),
            (format!("/v3/registration/a/page/{bad}/1.0.0.json"), "version"),
            (format!("/v1/-/catalog/pages/{bad}"), "page name"),
        ] {
            // Another source may hold a name that is merely too long.
            let status = if bad.len() == 200 && path.starts_with("/v3") { "HTTP/1.1 404" } else { "HTTP/1.1 400" };
            let reply = rig.raw(&format!("GET {path} HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n")).await;
            assert!(
                reply.starts_with(status) && reply.contains("problem+json") && reply.contains(name),
                "{path}: {reply}"
            );
        }
    }
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn a_bad_parameter_is_named() {
    let rig = Rig::start(&[]).await;
    for (path, name) in [
        ("/v1/a/version-json", "`version`"),
        ("/v1/a/page/1.0.0/upper-json?upper=x", "`upper`"),
        ("/v1/a/package-json?prerelease=maybe", "`prerelease`"),
        ("/v1/a/resolve-json", "`range`"),
        ("/v1/a/resolve-json?range=[2,1]", "range"),
        ("/v1/-/search?take=-1", "`take`"),
        ("/v1/-/search?take=1001", "`take`"),
        ("/v1/-/catalog/events?after=yesterday", "`after`"),
        ("/v1/-/catalog/events?limit=0", "`limit`"),
        ("/v1/-/catalog/events?id=a*b", "id filter"),
        ("/v1/-/catalog/data/today/a/1.0.0", "timestamp"),
    ] {
        rig.get(path).await.assert_problem(400, name);
    }
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn a_kelvin_sign_is_not_a_k() {
    let rig = Rig::with_releases([Release::new("AWSSDK.Core", "3.0.0")], &[]).await;
    assert_eq!(rig.get("/v1/AWSSD\u{212A}.Core/versions-json").await.status, 404);
    assert_eq!(rig.json("/v1/AWSSDK.Core/versions-json").await["versions"], json!(["3.0.0"]));
    assert_eq!(rig.get("/v1/awssd\u{212A}.core/versions-json").await.status, 404);
}

#[tokio::test]
async fn an_unlisted_version_is_never_the_latest_but_downloads() {
    let unlisted = Release::new("NLog", "2010.2.11").unlisted();
    let rig = Rig::with_releases([Release::new("NLog", "4.7.0"), unlisted.clone()], &[]).await;
    assert_eq!(rig.json("/v1/nlog/package-json").await["version"], "4.7.0");
    assert_eq!(rig.get("/v1/nlog/2010.2.11/nupkg").await.body, unlisted.nupkg());
}
