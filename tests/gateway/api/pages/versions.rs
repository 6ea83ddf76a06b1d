//! The list of versions on a package's page.

use crate::{
    rig::*,
    upstream::{Release, Reply},
};

async fn listed(rig: &Rig, path: &str) -> Vec<String> {
    let page = rig.get(path).await.ok().text();
    let rows = page.split("</a></th>");
    let mut versions: Vec<_> = rows.map(|row| row.rsplit('>').next().unwrap().to_owned()).collect();
    versions.pop();
    versions
}

/// Two stable versions lie under three pages of prereleases.
async fn mostly_prereleases() -> Rig {
    let prereleases = (100..250).map(|build| Release::new("Busy", &format!("2.0.0-dev{build}")));
    Rig::with_releases(prereleases.chain(["1.0.0", "1.1.0"].map(|version| Release::new("Busy", version))), &[]).await
}

#[tokio::test]
async fn stable_versions_come_first_with_a_link_to_all() {
    let rig = mostly_prereleases().await;
    assert_eq!(listed(&rig, "/packages/busy").await, ["1.1.0", "1.0.0"]);
    let page = rig.get("/packages/busy").await.text();
    assert!(
        page.contains("?prerelease=true&amp;framework=net10.0\">All versions") && !page.contains("Older"),
        "{page}"
    );

    for path in ["/packages/busy?prerelease=true", "/packages/busy/2.0.0-dev249"] {
        assert_eq!(listed(&rig, path).await[..2], ["2.0.0-dev249", "2.0.0-dev248"]);
        let page = rig.get(path).await.text();
        assert!(page.contains("?from=2.0.0-dev219&amp;prerelease=true") && page.contains("Stable versions"), "{page}");
    }
    assert_eq!(listed(&rig, "/packages/busy/2.0.0-dev249?prerelease=false").await, ["1.1.0", "1.0.0"]);
}

#[tokio::test]
async fn a_package_with_no_stable_version_lists_its_prereleases() {
    let rig = Rig::with_releases([Release::new("Early", "1.0.0-beta")], &[]).await;
    assert_eq!(listed(&rig, "/packages/early").await, ["1.0.0-beta"]);
}

#[tokio::test]
async fn a_list_that_a_failure_cuts_short_still_links_to_older_versions() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/page/1.128.0/", Reply::status(403));
    let page = rig.get("/packages/contoso.paged").await.ok().text();
    assert!(page.contains("?from=1.191.0&"), "{page}");
}
