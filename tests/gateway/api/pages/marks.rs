//! The marks of search hits and of the packages in a dependency tree.

use serde_json::json;

use super::{marks_in, visible};
use crate::{
    policy::under,
    rig::*,
    routing::{private_feed, with_private_feed},
    upstream::{Release, Reply},
};

const SEARCH: &str = "/packages?q=lib";
const TREE: &str = "/packages/app";

/// `App` needs three libraries. One has an advisory on the advisory pages, and one only in its registration.
async fn app_with_libraries() -> Rig {
    let libraries = ["Lib.Clean", "Lib.Paged", "Lib.Registered"];
    let app = libraries.iter().fold(Release::new("App", "1.0.0"), |app, id| app.needing(id, "1.0.0"));
    let rig = Rig::with_releases(libraries.map(|id| Release::new(id, "1.0.0")).into_iter().chain([app]), &[]).await;
    rig.upstream.feed().advised.push(Release::new("Lib.Paged", "1.0.0"));
    rig.upstream.on("/reg2/lib.registered/", |_, reply| {
        let advisories = json!([{ "advisoryUrl": "https://advisories.example/2", "severity": "1" }]);
        reply.edited(|index| index["items"][0]["items"][0]["catalogEntry"]["vulnerabilities"] = advisories)
    });
    rig
}

/// The marks that follow the link to a package, in a hit or in a line of the tree.
fn marks_of<'a>(page: &'a str, id: &str) -> Vec<&'a str> {
    let after_link = page.split_once(&format!("/packages/{id}")).unwrap().1;
    marks_in(after_link.split("</h2>").next().unwrap().split("</li>").next().unwrap())
}

#[tokio::test]
async fn an_advisory_from_either_source_marks_a_hit_and_a_dependency() {
    let rig = app_with_libraries().await;
    for path in [SEARCH, TREE] {
        let page = rig.get(path).await.ok().text();
        assert_eq!(marks_of(&page, "lib.paged"), ["vulnerable"], "{path}");
        assert_eq!(marks_of(&page, "lib.registered"), ["vulnerable"], "{path}");
        assert!(marks_of(&page, "lib.clean").is_empty() && !page.contains("could not be checked"), "{page}");
    }
    assert!(visible(&rig.get(TREE).await.text()).contains("2 of its dependencies on net10.0 have an advisory"));
}

#[tokio::test]
async fn a_package_whose_registration_fails_or_hangs_is_marked_as_not_checked() {
    let rig = app_with_libraries().await;
    rig.upstream.answer("/reg2/lib.paged/", Reply::status(403));
    let _gate = rig.upstream.stall("/reg2/lib.registered/");
    let (search, tree) = tokio::join!(rig.get(SEARCH), rig.get(TREE));
    for page in [search.ok().text(), tree.ok().text()] {
        assert_eq!(marks_of(&page, "lib.paged"), ["vulnerable", "not checked"]);
        assert_eq!(marks_of(&page, "lib.registered"), ["not checked"]);
        assert!(marks_of(&page, "lib.clean").is_empty(), "{page}");
    }
}

#[tokio::test]
async fn a_list_says_so_when_the_advisory_pages_cannot_be_had() {
    let rig = app_with_libraries().await;
    rig.upstream.answer("/advisories/base.json", Reply::status(404));
    for path in [SEARCH, TREE] {
        let page = rig.get(path).await.ok().text();
        assert!(page.contains("A package with no mark may still have an advisory"), "{page}");
        assert_eq!(marks_of(&page, "lib.registered"), ["vulnerable"], "{path}");
    }
}

#[tokio::test]
async fn a_hit_has_the_marks_of_the_version_that_the_policy_leaves() {
    let (rig, _file) =
        under("[[deny]]\npackages = ['Contoso.Json']\nversions = '[1.1.0, )'\nreason = 'Bad'", &[]).await;
    assert_eq!(marks_of(&rig.get("/packages?q=json").await.ok().text(), "contoso.json"), ["deprecated", "vulnerable"]);
}

#[tokio::test]
async fn the_pages_of_a_private_package_tell_no_other_feed_of_it() {
    let (rig, private) = with_private_feed(private_feed(), &[]).await;
    for path in ["/packages?q=pay", "/packages?q=corp.pay", "/packages/corp.pay"] {
        assert!(!rig.get(path).await.ok().text().contains("squatter"), "{path}");
    }
    assert_eq!((rig.upstream.count("corp"), rig.upstream.count("Corp"), private.count("contoso.json")), (0, 0, 0));
}
