//! The page of search hits.

use serde_json::json;

use super::visible;
use crate::{rig::*, upstream::Release};

#[tokio::test]
async fn a_hit_shows_the_downloads_owners_and_verified_mark_that_upstream_gave() {
    let rig = Rig::with_releases(["Real", "Real.Fake", "Real.Bare"].map(|id| Release::new(id, "1.0.0")), &[]).await;
    rig.upstream.on("/query", |_, reply| {
        reply.edited(|results| {
            results["data"][0]["totalDownloads"] = json!(1_234_567);
            results["data"][1] = json!({ "id": "Real.Bare", "version": "1.0.0" });
            results["data"][2]["owners"] = json!("<b>stranger");
            results["data"][2]["verified"] = json!(false);
        })
    });
    let page = rig.get("/packages?q=real").await.ok().text();
    let bylines: Vec<_> = page.split("<div class=\"byline\">").skip(1).collect();
    let byline = |position: usize| visible(&format!("<main>{}", bylines[position].split("</div>").next().unwrap()));
    assert_eq!(byline(0).trim(), "verified Owned by contoso 1,234,567 downloads");
    assert_eq!(byline(1), "");
    assert_eq!(byline(2).trim(), "Owned by &#60;b&#62;stranger 10 downloads");
    assert!(page.contains("3 packages"), "{page}");
}

#[tokio::test]
async fn the_filters_reach_upstream_and_last_to_the_next_page() {
    let rig = Rig::with_releases((0..21).map(|number| Release::new(&format!("Many{number}"), "1.0.0")), &[]).await;
    let plain = rig.get("/packages?q=many").await.ok().text();
    assert!(!plain.contains(" checked>") && rig.upstream.count("prerelease=true") == 0, "{plain}");

    let page = rig.get("/packages?q=many&prerelease=true&packageType=DotnetTool").await.ok().text();
    assert!(page.contains(" checked>") && page.contains("\"DotnetTool\" selected>"), "{page}");
    let link = page.split_once("\">More results").unwrap().0.rsplit('"').next().unwrap();
    let next = rig.get(&format!("/packages{}", link.replace("&#38;", "&"))).await.ok().text();
    assert!(next.contains("21 packages") && !next.contains("More results"), "{next}");
    assert_eq!(rig.upstream.count("skip=20&take=20&prerelease=true&semVerLevel=2.0.0&packageType=DotnetTool"), 1);
}

#[tokio::test]
async fn no_link_leads_past_the_last_page_that_upstream_serves() {
    let rig = Rig::start(&[]).await;
    rig.upstream.on("/query", |_, reply| reply.edited(|results| results["totalHits"] = json!(9000)));
    assert!(rig.get("/packages?skip=2980").await.ok().text().contains("More results"));
    assert!(!rig.get("/packages?skip=3000").await.ok().text().contains("More results"));
}
