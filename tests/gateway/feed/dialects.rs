//! Where other feeds keep things, and what is derived for those that lack them.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::{
    api::links::links_in,
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

async fn speaking(dialect: Dialect) -> Rig {
    Rig::before(Upstream::start(Feed::of(Feed::samples()).speaking(dialect)).await, &[]).await
}

#[tokio::test]
async fn every_link_of_every_dialect_leads_to_its_bytes() {
    for dialect in Dialect::ALL {
        let releases = Feed::samples().take(5 + 130).collect::<Vec<_>>();
        let rig = Rig::before(Upstream::start(Feed::of(releases.clone()).speaking(dialect)).await, &[]).await;
        let mut queue =
            ["/v3/index.json", "/v3/search?semVerLevel=2.0.0", "/v3/search?q=web"].map(str::to_owned).to_vec();
        let (mut seen, mut packages) = (BTreeSet::new(), BTreeSet::new());
        while let Some(url) = queue.pop() {
            let answer = rig.get(&url).await;
            assert_eq!(answer.status, 200, "{dialect:?} {url}: {}", answer.text());
            if url.ends_with(".nupkg") {
                packages.insert(answer.body);
                continue;
            }
            let document =
                if answer.header("content-type") == "application/json" { answer.json() } else { Value::Null };
            if url.contains("/registration") && document.get("items").is_none() {
                assert!(document["packageContent"].is_string(), "{dialect:?} {url} is not a leaf");
            }
            let is_address =
                |link: &String| !link.ends_with('/') && !link.contains('{') && !link.contains("advisories.example");
            for link in links_in(&document).into_iter().filter(is_address) {
                assert!(link.starts_with(&rig.base), "{dialect:?} {url} links to {link}");
                queue.extend(seen.insert(link.clone()).then_some(link));
            }
        }
        assert!(packages == releases.iter().map(Release::nupkg).collect(), "{dialect:?}");
        assert_eq!(
            rig.json("/v3/flatcontainer/contoso.paged/index.json").await["versions"].as_array().unwrap().len(),
            130
        );
        assert_eq!(rig.get("/v1/contoso.web/1.0.0/nuspec").await.ok().text(), releases[4].nuspec(), "{dialect:?}");
        for absent in ["absent/index.json", "absent/1.0.0/absent.1.0.0.nupkg", "contoso.web/9.0.0/contoso.web.nuspec"] {
            assert_eq!(rig.get(&format!("/v3/flatcontainer/{absent}")).await.status, 404, "{dialect:?} {absent}");
        }
    }
}

#[tokio::test]
async fn without_a_flat_container_lists_ranges_and_new_versions_come_from_the_registration() {
    let mut rig = speaking(Dialect::Artifactory).await;
    assert!(rig.get("/v3/index.json").await.text().contains("PackageBaseAddress/3.0.0"));
    assert_eq!(rig.json("/v1/contoso.json/resolve-json?range=1.*").await["version"], "1.1.0");
    let new = Release::new("Contoso.Json", "3.0.0");
    rig.upstream.feed().publish(new.clone());
    assert_eq!(rig.get("/v1/contoso.json/3.0.0/nupkg").await.body, new.nupkg());

    rig.restart(&[("upstream.offline", "true")]).await;
    assert_eq!(rig.json(VERSIONS).await["versions"][4], "3.0.0");
    assert_eq!(rig.get("/v1/contoso.json/3.0.0/nuspec").await.ok().text(), new.nuspec());
}

#[tokio::test]
async fn a_package_that_is_not_in_the_flat_container_comes_from_its_link() {
    let rig = speaking(Dialect::Gitea).await;
    rig.upstream.answer("contoso.json.2.0.0.nupkg", Reply::status(404));
    assert_eq!(rig.get(NUPKG).await.ok().body, Release::new("Contoso.Json", "2.0.0").nupkg());
}

#[tokio::test]
async fn a_manifest_is_read_from_the_package_in_memory_or_on_disk() {
    let release = Release::new("Contoso.Json", "2.0.0").sized(300_000);
    for (memory, status) in [("256MiB", 404), ("1MiB", 400)] {
        let rig = Rig::with_releases([release.clone()], &[("cache.memory", memory)]).await;
        rig.upstream.answer(".nuspec", Reply::status(status));
        rig.get(NUPKG).await.ok();
        assert_eq!(rig.get("/v1/contoso.json/2.0.0/nuspec").await.ok().text(), release.nuspec());
    }
}

#[tokio::test]
async fn a_feed_that_has_everything_costs_no_extra_request() {
    let rig = Rig::start(&[]).await;
    let absent = ["/v1/absent/versions-json", "/v1/absent/1.0.0/nupkg", "/v1/absent/1.0.0/nuspec"];
    for path in [VERSIONS, NUPKG, "/v1/contoso.json/2.0.0/nuspec"].into_iter().chain(absent) {
        rig.get(path).await;
    }
    assert_eq!(rig.upstream.count(""), 1 + 6);
}

#[tokio::test]
async fn versions_are_found_in_pages_whose_bounds_follow_another_order() {
    let versions = ["1.0.0-ci.9999999999", "1.0.0-ci.10000000000"];
    let rig = Rig::with_releases(versions.map(|version| Release::new("A", version)), &[]).await;
    rig.upstream.on("/a/index.json", move |_, reply| {
        reply.edited(|index| [index["items"][0]["lower"], index["items"][0]["upper"]] = versions.map(Value::from))
    });
    for version in versions {
        assert_eq!(rig.json(&format!("/v1/a/package-json?version={version}")).await["version"], version);
        rig.get(&format!("/v3/registration/a/{version}.json")).await.ok();
    }
}

#[tokio::test]
async fn the_change_feed_reads_pages_of_any_name() {
    let rig = speaking(Dialect::Sleet).await;
    assert_eq!(
        rig.json("/v1/-/catalog/events?after=2000-01-01T00:00:00Z&limit=1").await["events"][0]["id"],
        "Contoso.Json"
    );
    rig.get("/v1/-/catalog/pages/page.0").await.ok();
}

#[tokio::test]
async fn when_a_search_host_fails_or_hangs_the_next_answers_and_is_then_asked_first() {
    for hangs in [false, true] {
        let (rig, first) = (Rig::start(&[]).await, Upstream::start(Feed::empty()).await);
        if hangs {
            drop(first.stall(""))
        } else {
            first.answer("", Reply::status(500))
        }
        let host = json!({ "@id": format!("{}/query", first.origin()), "@type": "SearchQueryService/3.5.0" });
        rig.upstream.once("/index.json", |reply| {
            reply.edited(|index| index["resources"].as_array_mut().unwrap().insert(0, host))
        });
        assert_eq!(rig.json("/v3/search?q=web").await["data"][0]["id"], "Contoso.Web");
        rig.get("/v3/search?q=json").await.ok();
        assert_eq!((first.count("q=web") > 0, first.count("q=json")), (true, 0));
    }
}

#[tokio::test]
async fn an_unknown_advisory_page_revalidates_the_index() {
    let one = Rig::start(&[]).await;
    let other = Rig::start(&[("upstream.url", &one.upstream.index_url())]).await;
    other.get("/v3/vulnerabilities/index.json").await.ok();
    let renamed = format!("{}/advisories/base.json?new", one.upstream.origin());
    one.upstream.on("/advisories/index.json", move |_, reply| reply.edited(|index| index[0]["@id"] = json!(renamed)));
    let page = one.json("/v3/vulnerabilities/index.json").await[0]["@id"].as_str().unwrap().replace(&one.base, "");
    assert!(other.json(&page).await["contoso.json"].is_array());
}

#[tokio::test]
async fn a_feed_that_moves_is_followed_before_anything_is_called_absent() {
    for dialect in [Dialect::NuGetOrg, Dialect::Artifactory] {
        let rig = speaking(dialect).await;
        rig.get(INDEX).await.ok();
        rig.upstream.feed().folder = "/moved".to_owned();
        rig.advance(3);
        for path in [NUPKG, "/v1/contoso.web/versions-json", "/v3/search?q=web"] {
            rig.get(path).await.ok();
        }
    }
}

#[tokio::test]
async fn a_package_is_found_after_a_move_although_a_fresh_page_has_its_old_link() {
    let releases = ["1.0.0", "1.1.0", "1.2.0", "1.3.0"].map(|version| Release::new("Lib", version));
    let mut feed = Feed::of(releases.clone()).speaking(Dialect::Artifactory);
    (feed.versions_per_page, feed.paged_from) = (2, 3);
    let rig = Rig::before(Upstream::start(feed).await, &[]).await;
    rig.get("/v1/lib/1.0.0/nupkg").await.ok();
    rig.upstream.feed().folder = "/moved".to_owned();
    rig.advance(3);
    assert_eq!(rig.download("/v1/lib/1.1.0/nupkg").await, Some(releases[1].nupkg()));
}

#[tokio::test]
async fn a_feed_with_only_a_flat_container_gets_registrations_from_its_manifests() {
    let rig = Rig::start(&[]).await;
    rig.upstream
        .once("/index.json", |reply| reply.edited(|index| index["resources"].as_array_mut().unwrap().truncate(1)));
    let package = rig.json("/v1/contoso.web/package-json").await;
    let dependency = &package["dependencyGroups"][0]["dependencies"][0];
    assert_eq!((&package["id"], &dependency["range"]), (&json!("Contoso.Web"), &json!("[1.1.0, )")));
    let index = rig.json(dependency["registration"].as_str().unwrap()).await;
    assert_eq!(
        rig.get(index["items"][0]["items"][2]["packageContent"].as_str().unwrap()).await.body,
        Release::new("Contoso.Json", "2.0.0").nupkg()
    );
    assert_eq!(rig.get("/v1/contoso.web/9.0.0/nuspec").await.status, 404);
}
