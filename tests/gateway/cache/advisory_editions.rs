//! A new edition of the advisories has its pages at new addresses, and the cached index may still list the old ones.

use serde_json::json;
use tempfile::TempDir;

use crate::{
    rig::*,
    upstream::{Feed, Release, Reply, Upstream},
};

/// A gateway that has the first edition's index and none of its pages. The second edition has an advisory more.
async fn gateway_with_an_outdated_index() -> Rig {
    let release = Release::new("Contoso.Json", "2.0.0");
    let rig = Rig::before(Upstream::start(Feed::of([release.clone()])).await, &[]).await;
    let publish_edition = |edition: u32| {
        let page = format!("{}/advisories/base.json?edition={edition}", rig.upstream.origin());
        rig.upstream.behave();
        rig.upstream.on("/advisories/index.json", move |_, reply| reply.edited(|index| index[0]["@id"] = json!(page)));
    };
    publish_edition(1);
    rig.get("/v3/vulnerabilities/index.json").await.ok();
    rig.advance(10);
    rig.upstream.feed().advised.push(release);
    publish_edition(2);
    rig.upstream.answer("edition=1", Reply::status(404));
    rig
}

#[tokio::test]
async fn an_audit_reads_the_new_edition_when_a_listed_page_is_gone() {
    let rig = gateway_with_an_outdated_index().await;
    let asked = json!({ "packages": [{ "id": "Contoso.Json", "version": "2.0.0" }] });
    let audit = rig.post("/v1/-/audit", asked.to_string()).await.ok().json();
    assert_eq!(audit["summary"]["vulnerable"], 1);
}

#[tokio::test]
async fn the_fix_command_reads_the_new_edition_when_a_listed_page_is_gone() {
    let rig = gateway_with_an_outdated_index().await;
    let checkout = TempDir::new().unwrap();
    copy_folder(&project_file("tests/released/005d043/clean"), checkout.path());
    let mut fix = command(&["fix", "--gateway", &rig.base], &[]);
    let output = fix.current_dir(checkout.path()).output().await.unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
}
