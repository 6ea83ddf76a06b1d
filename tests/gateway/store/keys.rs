//! Upstreams whose URLs differ only in their query.

use std::fs;

use serde_json::Value;

use crate::rig::*;

const OFFLINE: (&str, &str) = ("upstream.offline", "true");

#[tokio::test]
async fn upstreams_whose_urls_differ_in_any_way_share_no_entry() {
    let mut rig = Rig::start(&[]).await;
    let plain = rig.upstream.index_url();
    let index = rig.upstream.plain_reply("/index.json");
    rig.upstream.answer("/index.json?", index);
    let urls = [plain.clone(), format!("{plain}?key=hunter2"), format!("{plain}?key=other"), format!("{plain}#a")];
    for url in &urls {
        rig.restart(&[("upstream.url", url)]).await;
        assert_eq!(rig.get(NUPKG).await.ok().cache_status(), MISS, "{url}");
    }
    for url in &urls {
        rig.restart(&[("upstream.url", url), OFFLINE]).await;
        rig.get(NUPKG).await.ok();
    }
    for file in rig.stored_files("entry") {
        assert!(!String::from_utf8_lossy(&fs::read(file).unwrap()).contains("hunter2"));
    }
}

#[tokio::test]
async fn what_a_release_stored_without_the_query_opens_unless_it_may_be_another_upstreams() {
    let release = project_file("tests/released/6d8c792");
    let mut rig = Rig::with_releases([], &[]).await;
    rig.stop().await;
    for file in files_under(&release.join("store")) {
        let copy = rig.dir.path().join(file.strip_prefix(release.join("store")).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
    let pinned: Value = serde_json::from_slice(&fs::read(release.join("replies.json")).unwrap()).unwrap();
    let plain = pinned["upstream"].as_str().unwrap();
    let mut paths = pinned["replies"].as_object().unwrap().keys();
    let package = paths.find(|path| path.contains("contoso") && path.ends_with("nupkg")).unwrap();
    let with_query = format!("{plain}?feed=a");

    rig.restart(&[("upstream.url", &with_query), OFFLINE]).await;
    rig.get(package).await.ok();
    // Offline, this is 404 for an id of which nothing is stored.
    assert_eq!(rig.get("/v3/flatcontainer/contoso.json/9.0.0/contoso.json.9.0.0.nupkg").await.status, 503);

    for [ours, theirs] in [[plain, &with_query], [&with_query, plain]] {
        let both = [("upstream.url", ours), ("upstreams.corp.url", theirs), ("upstreams.corp.packages", "Corp.*")];
        rig.restart(&[&both[..], &[OFFLINE]].concat()).await;
        assert_eq!(rig.get(package).await.status, 404, "{ours}");
    }
}
