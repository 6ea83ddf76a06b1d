//! A feed that is slow has not failed. A restore gets the stale copy quickly, and an audit or a plan waits.

use std::time::Duration;

use serde_json::json;
use tempfile::TempDir;

use crate::{
    rig::*,
    upstream::{Feed, Release, Upstream},
};

/// Far longer than the `cache.stale_after` of these tests.
const SLOW: Duration = Duration::from_millis(200);

/// Commands that start a gateway of their own, on a store that they keep. Every copy in it is stale at once.
struct Agent {
    upstream: Upstream,
    store: TempDir,
}

impl Agent {
    async fn start() -> Self {
        let upstream = Upstream::start(Feed::of([Release::new("Contoso.Json", "2.0.0")])).await;
        Self { upstream, store: TempDir::new().unwrap() }
    }

    async fn exit_code(&self, arguments: &[&str]) -> i32 {
        let (index, checkout) = (self.upstream.index_url(), TempDir::new().unwrap());
        copy_folder(&project_file("tests/released/005d043/clean"), checkout.path());
        let usual = ["--upstream", &index, "--data-dir", self.store.path().to_str().unwrap()];
        let environment = [("NUGET_GATEWAY__CACHE__TTL", "1ms"), ("NUGET_GATEWAY__CACHE__STALE_AFTER", "10ms")];
        let mut command = command(&[arguments, &usual].concat(), &environment);
        command.current_dir(checkout.path()).output().await.unwrap().status.code().unwrap()
    }
}

/// As on nuget.org, a new edition has its pages at new addresses.
fn publish_new_edition_slowly(upstream: &Upstream) {
    let page = format!("{}/advisories/base.json?edition=2", upstream.origin());
    upstream.on("/advisories/index.json", move |_, reply| reply.edited(|index| index[0]["@id"] = json!(page)));
    upstream.on("", |_, reply| reply.delayed(SLOW));
}

#[tokio::test]
async fn a_strict_audit_of_a_clean_project_passes_on_a_slow_feed() {
    let agent = Agent::start().await;
    assert_eq!(agent.exit_code(&["audit", "--strict"]).await, 0);
    publish_new_edition_slowly(&agent.upstream);
    assert_eq!(agent.exit_code(&["audit", "--strict"]).await, 0);
}

#[tokio::test]
async fn a_command_sees_a_new_advisory_on_a_slow_feed() {
    for name in ["audit", "fix"] {
        let agent = Agent::start().await;
        assert_eq!(agent.exit_code(&[name]).await, 0);
        agent.upstream.feed().advised.push(Release::new("Contoso.Json", "2.0.0"));
        publish_new_edition_slowly(&agent.upstream);
        assert_eq!(agent.exit_code(&[name]).await, 1, "{name}");
    }
}

#[tokio::test]
async fn a_command_stores_a_refresh_that_none_of_its_requests_waited_for() {
    let agent = Agent::start().await;
    assert_eq!(agent.exit_code(&["audit"]).await, 0);
    let service_index = |target: &str| target == "/index.json";
    agent.upstream.on("", move |request, reply| match service_index(&request.target) {
        true => reply.edited(|index| index["edition"] = json!("the second")).delayed(5 * SLOW),
        false => reply,
    });
    assert_eq!(agent.exit_code(&["audit"]).await, 0);
    let stored = files_under(agent.store.path()).into_iter().map(|file| std::fs::read(file).unwrap());
    assert_eq!(stored.filter(|entry| String::from_utf8_lossy(entry).contains("the second")).count(), 1);
}

#[tokio::test]
async fn audits_and_plans_wait_for_advisories_that_a_restore_does_not_wait_for() {
    let asked = json!({ "packages": [{ "id": "Contoso.Web", "version": "1.0.0" }] }).to_string();
    let project = json!({ "framework": "net8.0", "packages": [{ "id": "Contoso.Web", "range": "1.0.0" }] }).to_string();
    for is_in_registration in [false, true] {
        let rig = Rig::start(&[("cache.stale_after", "10ms")]).await;
        let findings = async || {
            let (audit, plan) =
                tokio::join!(rig.post("/v1/-/audit", asked.clone()), rig.post("/v1/-/fix", project.clone()));
            let (audit, plan) = (audit.ok().json(), plan.ok().json());
            assert_eq!([&audit["stale"], &plan["stale"]], [false, false]);
            json!([audit["summary"]["vulnerable"], plan["summary"]["findings"]])
        };
        assert_eq!(findings().await, json!([0, 0]));
        rig.advance(TTL);
        rig.upstream.feed().publish(Release::new("Contoso.Web", "1.0.0").vulnerable_and_deprecated());
        if is_in_registration {
            rig.upstream.on("base.json", |_, reply| reply.edited(|page| *page = json!({})));
        }
        let gates = ["/advisories/", "/reg2/"].map(|part| rig.upstream.stall(part));
        for path in ["/v3/vulnerabilities/index.json", "/v3/registration/contoso.web/index.json"] {
            assert!(rig.get(path).await.ok().is_stale(), "{path}");
        }
        rig.upstream.on("", |_, reply| reply.delayed(SLOW));
        let release_later = async {
            // Both join fetches that are already under way, so no request can be the barrier.
            tokio::time::sleep(SLOW).await;
            gates.iter().for_each(|gate| gate.open());
        };
        assert_eq!(tokio::join!(findings(), release_later).0, json!([1, 1]));
    }
}

#[tokio::test]
async fn a_caller_can_ask_to_wait_for_a_slow_feed() {
    let rig = Rig::start(&[("cache.stale_after", "10ms")]).await;
    rig.get(VERSIONS).await.ok();
    rig.advance(TTL);
    rig.upstream.on("", |_, reply| reply.delayed(SLOW));
    let patient = [("cache-control", "no-transform, Max-Stale=0")];
    assert_eq!(rig.get_with(VERSIONS, &patient).await.cache_status(), REVALIDATED);
    rig.advance(TTL);
    rig.upstream.answer("", crate::upstream::Reply::status(500));
    assert!(rig.get_with(VERSIONS, &patient).await.ok().is_stale());
}
