//! Where a version's date comes from, and what is waited for on the way to it.

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{COOL_DOWN, HOUR, flag, policy_file};
use crate::{
    rig::*,
    upstream::{Dialect, Feed, Release, Reply, Upstream},
};

const LIST: &str = "/v3/flatcontainer/lib/index.json";
const OLD: &str = "/v3/flatcontainer/lib/1.0.0/lib.1.0.0.nupkg";
const NEW: &str = "/v3/flatcontainer/lib/1.1.0/lib.1.1.0.nupkg";
/// With these, a request that waits for a stalled upstream never ends.
const ENDLESS: Pairs = &[("upstream.head_timeout", "1h"), ("cache.stale_after", "1h")];

/// Lib 1.0.0 is a day old, and its file has no `Last-Modified`.
fn feed() -> Feed {
    let mut feed = Feed::of([Release::new("Lib", "1.0.0")]);
    feed.dates_files = false;
    feed
}

async fn cooling_down(feed: Feed, more: Pairs<'_>) -> (Rig, NamedTempFile) {
    let file = policy_file(COOL_DOWN);
    let rig = Rig::before(Upstream::start(feed).await, &[&[flag(&file)], more].concat()).await;
    (rig, file)
}

async fn versions(rig: &Rig) -> Value {
    rig.json(LIST).await["versions"].take()
}

fn publish_while_the_registration_lags(rig: &Rig, version: &str) {
    let mut feed = rig.upstream.feed();
    feed.lagging = Some(feed.packages.clone());
    feed.publish(Release::new("Lib", version));
}

#[tokio::test]
async fn anything_kept_that_proves_a_stored_package_old_spares_it_a_request() {
    for mode in ["enforce", "report"] {
        for proof in ["Last-Modified", "registration", "time in the store"] {
            let mut feed = feed();
            feed.dates_files = proof == "Last-Modified";
            let mut rig = Rig::before(Upstream::start(feed).await, &[]).await;
            rig.get(LIST).await.ok();
            rig.get(OLD).await.ok();
            if proof == "registration" {
                rig.get("/v3/registration/lib/index.json").await.ok();
            }
            if proof == "time in the store" {
                // The revalidation does not make it young again.
                rig.advance(PACKAGE_TTL);
                rig.get(OLD).await.ok();
                eventually("a revalidation", async || !rig.get(OLD).await.is_stale()).await;
                rig.get(LIST).await.ok();
            }
            let file = policy_file(&format!("mode = '{mode}'\n{COOL_DOWN}"));
            rig.restart(&[&[flag(&file)], ENDLESS].concat()).await;
            rig.upstream.stall("");
            rig.upstream.forget_requests();
            assert_eq!(versions(&rig).await, json!(["1.0.0"]));
            assert_eq!(rig.download(OLD).await, Some(Release::new("Lib", "1.0.0").nupkg()), "{mode} {proof}");
            if mode == "enforce" {
                assert_eq!(rig.upstream.count("/reg2/"), 0, "{proof}");
            }
        }
    }
}

#[tokio::test]
async fn a_stored_package_with_no_proof_of_its_age_is_an_error_while_upstream_hangs() {
    let mut rig = Rig::before(Upstream::start(feed()).await, &[]).await;
    rig.get(OLD).await.ok();
    let file = policy_file(COOL_DOWN);
    rig.restart(&[flag(&file), ("upstream.head_timeout", "1h"), ("cache.stale_after", "100ms")]).await;
    let gate = rig.upstream.stall("/reg2/");
    rig.get(OLD).await.assert_problem(504, "registration");
    gate.open();
    eventually("the package", async || rig.get(OLD).await.status == 200).await;
}

#[tokio::test]
async fn report_mode_waits_for_no_date() {
    let file = policy_file(&format!("mode = 'report'\n{COOL_DOWN}"));
    let rig = Rig::before(Upstream::start(feed()).await, &[&[flag(&file)], ENDLESS].concat()).await;
    rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
    let gate = rig.upstream.stall("/reg2/");
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
    rig.get(NEW).await.ok();
    gate.open();
    rig.metric_reaches("policy_verdicts_total", &["min_age", "report"], 1.0).await;
    for absent in ["lib/policy-json?version=9.0", "other/policy-json?version=1.0"] {
        assert_eq!(rig.get(&format!("/v1/{absent}")).await.status, 404);
    }

    rig.upstream.answer("/reg2/", Reply::status(500));
    assert_eq!(rig.json("/v1/third/policy-json?version=1.0").await["allowed"], true);
}

#[tokio::test]
async fn an_allowed_package_outlives_the_page_that_dated_it() {
    // Whether it was stored with its date, or before there was a policy, and in memory or only on disk.
    for (is_stored_first, memory) in [(false, "256MiB"), (true, "256MiB"), (true, "16KiB")] {
        let mut feed = feed();
        feed.paged_from = 1;
        let mut rig = Rig::before(Upstream::start(feed).await, &[]).await;
        if is_stored_first {
            rig.get(OLD).await.ok();
        }
        let file = policy_file(COOL_DOWN);
        rig.restart(&[flag(&file), ("cache.memory", memory)]).await;
        rig.get(OLD).await.ok();

        rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
        rig.upstream.answer("/page/", Reply::status(500));
        rig.advance(TTL);
        assert!(rig.get("/v3/registration/lib/index.json").await.ok().text().contains("1.0.0/1.1.0"));
        rig.upstream.answer("", Reply::status(500));
        for offline in ["false", "true"] {
            rig.restart(&[flag(&file), ("upstream.offline", offline)]).await;
            assert_eq!(
                rig.download(OLD).await,
                Some(Release::new("Lib", "1.0.0").nupkg()),
                "{is_stored_first} {memory}"
            );
        }
    }
}

#[tokio::test]
async fn an_allowed_package_that_is_kept_after_its_delete_is_still_allowed() {
    let mut feed = Feed::of([Release::new("Lib", "0.9.0"), Release::new("Lib", "1.0.0")]);
    feed.dates_files = false;
    let settings = [("cache.keep_deleted", "true"), ("cache.package_ttl", "1m")];
    let (mut rig, file) = cooling_down(feed, &settings).await;
    versions(&rig).await;
    rig.get(OLD).await.ok();
    rig.upstream.feed().delete("Lib", "1.0.0");
    rig.advance(TTL);
    rig.restart(&[&[flag(&file)], &settings[..]].concat()).await;
    assert!(!rig.get("/v3/registration/lib/index.json").await.ok().text().contains("1.0.0"));
    assert_eq!(versions(&rig).await, json!(["0.9.0", "1.0.0"]));
    rig.get(OLD).await.ok();
}

#[tokio::test]
async fn a_hidden_version_that_comes_of_age_with_upstream_out_of_reach_stays_hidden_unless_it_is_stored() {
    for (offline, is_stored, dialect) in [
        ("true", false, Dialect::NuGetOrg),
        ("true", true, Dialect::NuGetOrg),
        ("false", false, Dialect::NuGetOrg),
        ("true", false, Dialect::Artifactory),
    ] {
        let mut rig = Rig::before(Upstream::start(feed().speaking(dialect)).await, &[]).await;
        rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
        if is_stored {
            rig.get(NEW).await.ok();
        }
        let file = policy_file(COOL_DOWN);
        rig.restart(&[flag(&file)]).await;
        assert_eq!(versions(&rig).await, json!(["1.0.0"]));
        rig.get(OLD).await.ok();

        rig.upstream.answer("", Reply::status(500));
        rig.restart(&[flag(&file), ("upstream.offline", offline)]).await;
        rig.advance(3 * HOUR);
        let listed = versions(&rig).await;
        assert_eq!(listed, if is_stored { json!(["1.0.0", "1.1.0"]) } else { json!(["1.0.0"]) }, "{offline}");
        rig.get(if is_stored { NEW } else { OLD }).await.ok();
        if offline == "false" {
            rig.upstream.behave();
            assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
        }
    }
}

#[tokio::test]
async fn no_document_waits_for_a_package() {
    for kind in ["lagging", "no dates", "no registrations"] {
        let feed = if kind == "no dates" { feed().speaking(Dialect::GitHub) } else { feed() };
        let (rig, _file) = cooling_down(feed, ENDLESS).await;
        publish_while_the_registration_lags(&rig, "1.1.0");
        if kind == "no registrations" {
            rig.upstream.on("/index.json", |request, reply| {
                if request.target != "/index.json" {
                    return reply;
                }
                let is_kept = |resource: &Value| !resource["@type"].as_str().unwrap().starts_with("Registrations");
                reply.edited(|index| index["resources"].as_array_mut().unwrap().retain(is_kept))
            });
        }
        rig.upstream.stall(".nupkg");
        assert_eq!(versions(&rig).await.as_array().unwrap().len(), 2, "{kind}");
        assert_eq!(rig.upstream.count(".nuspec"), 0);
        for path in ["/v3/registration/lib/index.json", "/v3/search?q=lib", "/v3/registration/lib/1.0.0.json"] {
            rig.get(path).await.ok();
        }
        assert_eq!(rig.upstream.count(".nupkg"), 0, "{kind}");
    }
}

#[tokio::test]
async fn a_version_that_could_not_be_dated_is_hidden_once_the_registration_has_it() {
    let (rig, _file) = cooling_down(feed(), &[]).await;
    publish_while_the_registration_lags(&rig, "1.1.0");
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
    rig.upstream.feed().lagging = None;
    rig.advance(2);
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
}

#[tokio::test]
async fn a_version_that_was_seen_to_appear_is_hidden_while_the_registration_lags() {
    let (rig, _file) = cooling_down(feed(), &[]).await;
    versions(&rig).await;
    publish_while_the_registration_lags(&rig, "1.1.0");
    rig.advance(TTL);
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
    // A registration that never gets it must not hide it for ever.
    rig.advance(2 * HOUR + 1);
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
}

#[tokio::test]
async fn a_version_that_is_pushed_again_is_young() {
    for was_stored in [false, true] {
        let mut feed = Feed::of([Release::new("Lib", "0.9.0"), Release::new("Lib", "1.0.0")]);
        feed.dates_files = false;
        let (mut rig, file) = cooling_down(feed, &[]).await;
        assert_eq!(versions(&rig).await, json!(["0.9.0", "1.0.0"]));
        if was_stored {
            rig.get(OLD).await.ok();
        }
        rig.advance(PACKAGE_TTL);
        let again = Release::new("Lib", "1.0.0").sized(3000);
        rig.upstream.feed().delete("Lib", "1.0.0");
        rig.upstream.feed().publish(again.clone());
        let is_refused = async || {
            let answer = rig.get(OLD).await;
            assert_ne!(answer.body, again.nupkg());
            answer.status == 451
        };
        eventually("a refusal", is_refused).await;
        assert_eq!(versions(&rig).await, json!(["0.9.0"]));

        rig.restart(&[flag(&file)]).await;
        assert_eq!(rig.get(OLD).await.status, 451);
        rig.advance(2 * HOUR + 1);
        assert_eq!(rig.download(OLD).await, Some(again.nupkg()));
    }
}

#[tokio::test]
async fn a_slow_registration_is_waited_for_before_a_stale_one_lets_a_package_in() {
    let (rig, _file) = cooling_down(feed(), &[("cache.stale_after", "1ms")]).await;
    rig.get("/v3/registration/lib/index.json").await.ok();
    rig.advance(TTL);
    rig.upstream.feed().publish(Release::new("Lib", "1.0.0").sized(3000));
    rig.upstream.on("/reg2/", |_, reply| reply.delayed(std::time::Duration::from_millis(100)));
    assert_eq!(rig.get(OLD).await.status, 451);
}

#[tokio::test]
async fn a_warm_restore_asks_upstream_no_more_under_a_minimum_age() {
    let mut requests = Vec::new();
    for rules in ["mode = 'enforce'", COOL_DOWN] {
        let file = policy_file(rules);
        let mut rig = Rig::before(Upstream::start(feed()).await, &[flag(&file)]).await;
        rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
        for _ in 0..2 {
            rig.upstream.forget_requests();
            rig.get(LIST).await.ok();
            rig.get(OLD).await.ok();
            rig.restart(&[flag(&file)]).await;
            rig.advance(TTL);
        }
        // The service index is revalidated behind the reply, and may or may not have been.
        requests.push(rig.upstream.exchanges("").iter().filter(|seen| seen.request.target != "/index.json").count());
    }
    assert_eq!(requests, [1, 1]);
}

#[tokio::test]
async fn a_date_from_a_registration_that_lagged_is_corrected() {
    let (mut rig, file) = cooling_down(feed(), &[]).await;
    versions(&rig).await;
    rig.upstream.feed().publish(Release::new("Lib", "1.0.0").sized(3000));
    for _ in 0..4 {
        rig.get(OLD).await.ok();
    }
    rig.advance(TTL);
    rig.get("/v3/registration/lib/index.json").await.ok();
    assert_eq!(rig.get(OLD).await.status, 451);
    rig.restart(&[flag(&file), ("upstream.offline", "true")]).await;
    assert_eq!(rig.get(OLD).await.status, 451);
}

#[tokio::test]
async fn a_version_that_comes_of_age_stays_hidden_while_upstream_hangs_and_not_while_it_is_slow() {
    let (rig, _file) = cooling_down(feed(), &[("cache.stale_after", "20ms")]).await;
    rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
    let gate = rig.upstream.stall(LIST.trim_start_matches("/v3/flatcontainer"));
    rig.advance(3 * HOUR);
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
    gate.open();
    eventually("both versions", async || versions(&rig).await == json!(["1.0.0", "1.1.0"])).await;
}

#[tokio::test]
async fn an_outage_hides_no_old_version_of_a_list_that_was_made_to_expire() {
    let (mut rig, file) = cooling_down(Feed::of(["1.0.0", "1.1.0"].map(|it| Release::new("Lib", it))), &[]).await;
    versions(&rig).await;
    rig.get(OLD).await.ok();
    rig.upstream.feed().publish(Release::new("Lib", "1.2.0"));
    rig.get("/v3/registration-semver1/lib/index.json").await.ok();
    rig.restart(&[flag(&file), ("upstream.offline", "true")]).await;
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
}

#[tokio::test]
async fn an_old_version_that_the_registration_leaves_out_stays_listed_after_a_publish() {
    let (rig, _file) = cooling_down(Feed::of(["1.0.0", "2.0.0"].map(|it| Release::new("Lib", it))), &[]).await;
    rig.upstream.on("/reg2/", |_, reply| {
        let is_kept = |leaf: &Value| leaf["catalogEntry"]["version"] != "2.0.0";
        reply.edited(|index| index["items"][0]["items"].as_array_mut().unwrap().retain(is_kept))
    });
    versions(&rig).await;
    rig.advance(TTL);
    rig.upstream.feed().publish(Release::new("Lib", "1.0.1"));
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.0.1", "2.0.0"]));
}

#[tokio::test]
async fn a_version_that_becomes_old_enough_is_listed_by_the_first_answer_of_a_slow_feed() {
    let (rig, _file) = cooling_down(feed(), &[("cache.stale_after", "20ms")]).await;
    rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
    rig.upstream.on("/flat/lib/index.json", |_, reply| reply.delayed(std::time::Duration::from_millis(4500)));
    rig.advance(3 * HOUR);
    assert_eq!(versions(&rig).await, json!(["1.0.0", "1.1.0"]));
}

#[tokio::test]
async fn an_unlisted_version_that_was_uploaded_long_before_it_was_public_is_young() {
    let days = |count: u64| std::time::Duration::from_secs(count * 24 * HOUR);
    for (created, public, status, downloads) in [(10, 0, 451, 1), (10, 10, 200, 1), (40, 40, 200, 0), (0, 0, 451, 0)] {
        let mut feed = feed();
        let now = feed.now;
        feed.dates_files = true;
        feed.publish(Release::new("Lib", "1.1.0").pushed_at(now - days(public)).unlisted());
        let (rig, _file) = cooling_down(feed, &[]).await;
        let created = (now - days(created)).to_string();
        rig.upstream.on("/data/", move |_, reply| reply.edited(|leaf| leaf["created"] = json!(created)));
        assert_eq!(versions(&rig).await == json!(["1.0.0", "1.1.0"]), status == 200);
        assert_eq!(rig.json("/v1/lib/policy-json?version=1.1.0").await["allowed"], status == 200);
        assert_eq!(rig.upstream.count(".nupkg"), downloads);
        assert_eq!(rig.get(NEW).await.status, status);
    }
}

#[tokio::test]
async fn a_young_version_stays_hidden_when_it_leaves_the_registration_before_the_list() {
    let (rig, _file) = cooling_down(feed(), &[]).await;
    let without_it = rig.upstream.feed().packages.clone();
    rig.upstream.feed().publish(Release::new("Lib", "1.1.0"));
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));

    rig.upstream.feed().lagging = Some(without_it);
    let registration = rig.get_with("/v3/registration/lib/index.json", &[("cache-control", "no-cache")]).await.ok();
    assert!(!registration.text().contains("1.1.0"));
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
    rig.upstream.answer("/flat/", Reply::status(503));
    rig.advance(TTL);
    assert_eq!(versions(&rig).await, json!(["1.0.0"]));
}
