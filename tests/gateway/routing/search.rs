//! Which feeds a search reaches, and how long they are waited for.

use std::time::Duration;

use serde_json::{Value, json};

use super::{private_feed, with_private_feed};
use crate::{
    rig::*,
    upstream::{Feed, Release, Upstream},
};

async fn search(rig: &Rig, text: &str) -> Value {
    let text: String = url::form_urlencoded::byte_serialize(text.as_bytes()).collect();
    let results = rig.json(&format!("/v3/search?q={text}")).await;
    results["data"].as_array().unwrap().iter().map(|hit| hit["id"].clone()).collect()
}

async fn feed_of(ids: &[&str]) -> Upstream {
    Upstream::start(Feed::of(ids.iter().map(|id| Release::new(id, "1.0.0")))).await
}

const PASTED: [&str; 22] = [
    "Acme.Pay.deps.json",
    "packageid:Acme.Pay.1.0.0",
    "runtime.linux-x64.Acme.Pay",
    "\\u0022Acme.Pay\\u0022",
    "\u{1B}[31mAcme.Pay",
    "%2522Acme.Pay%2522",
    "Acme.Pay",
    "packageid:Acme.Pay",
    "PackageId: \"ACME.PAY\"",
    "id:Acme.Pay client",
    "“Acme.Pay”",
    "«Acme.Pay»",
    "_Acme.Pay_",
    "\u{200B}Ac\u{AD}me.Pay\u{FEFF}",
    "%22Acme.Pay%22",
    "Ａｃｍｅ．Ｐａｙ",
    "请安装Acme.Pay包",
    "Acme.Pay.1.0.0.nupkg",
    "bin/Acme.Pay.dll",
    "Acme.Pay@1.0.0, Microsoft.Json",
    "Microsoft.Json,Acme.Pay",
    "<PackageReference Include=\"Acme.Pay\" Version=\"1.0.0\" />",
];

async fn hears_the_private_id(rig: &Rig, feed: &Upstream, text: &str) -> bool {
    feed.forget_requests();
    // A search that is cached asks nobody.
    rig.advance(TTL);
    search(rig, text).await;
    let is_about_it = |target: &str| ["pay", "%ef%bd%99"].iter().any(|part| target.to_lowercase().contains(part));
    feed.exchanges("/query").iter().any(|seen| is_about_it(&seen.request.target))
}

#[tokio::test]
async fn a_private_id_reaches_only_its_owner_however_it_is_typed_or_pasted() {
    for pattern in ["Acme.*", "Acme.Pay"] {
        let private = feed_of(&["Acme.Pay"]).await;
        let rig =
            Rig::start(&[("upstreams.acme.url", &private.index_url()), ("upstreams.acme.packages", pattern)]).await;
        for text in PASTED {
            assert!(!hears_the_private_id(&rig, &rig.upstream, text).await, "{pattern} {text}");
            assert!(hears_the_private_id(&rig, &private, text).await, "{pattern} {text}");
        }
    }
}

#[tokio::test]
async fn an_id_of_a_private_default_feed_does_not_reach_a_named_public_one() {
    let public = feed_of(&["Microsoft.Json"]).await;
    let settings = [("upstreams.public.url", &*public.index_url()), ("upstreams.public.packages", "Microsoft.*")];
    let rig = Rig::with_releases(["Acme.Pay", "Pay"].map(|id| Release::new(id, "1.0.0")), &settings).await;
    for text in PASTED.into_iter().chain(["packageid:Pay"]) {
        assert!(!hears_the_private_id(&rig, &public, text).await, "{text}");
    }
    assert_eq!(search(&rig, "packageid:Acme.Pay").await, json!(["Acme.Pay"]));
    assert_eq!(search(&rig, "soft.json").await, json!(["Microsoft.Json"]));
    // While the private feed cannot say which ids are its own, any might be.
    rig.upstream.answer("q=other", crate::upstream::Reply::status(403));
    rig.get("/v3/search?q=Other.Pay").await;
    assert_eq!(public.count("Other"), 0);
}

#[tokio::test]
async fn a_search_finds_what_a_feed_with_a_longer_prefix_owns() {
    let general = feed_of(&["Acme.Core", "Acme.Pay"]).await;
    let payments = feed_of(&["Acme.Pay.Api"]).await;
    let rig = Rig::start(&[
        ("upstreams.general.url", &general.index_url()),
        ("upstreams.general.packages", "Acme.*"),
        ("upstreams.payments.url", &payments.index_url()),
        ("upstreams.payments.packages", "Acme.Pay.*"),
    ])
    .await;
    assert_eq!(search(&rig, "Acme.Core").await, json!(["Acme.Core"]));
    assert_eq!(payments.count("/query"), 0);
    assert_eq!(search(&rig, "Acme.Pay").await, json!(["Acme.Pay", "Acme.Pay.Api"]));
    assert_eq!(search(&rig, "Acme").await, json!(["Acme.Core", "Acme.Pay", "Acme.Pay.Api"]));
    assert_eq!(rig.upstream.count("/query"), 0);
}

#[tokio::test]
async fn a_dotted_part_of_an_id_is_found_if_the_default_feed_has_no_id_that_starts_so() {
    let (rig, _private) = with_private_feed(Feed::of([Release::new("Corp.Pay.Api", "1.0.0")]), &[]).await;
    assert_eq!(search(&rig, "Pay.Api").await, json!(["Corp.Pay.Api"]));
}

#[tokio::test]
async fn all_the_pages_of_a_feed_share_one_deadline() {
    let (rig, private) = with_private_feed(private_feed(), &[]).await;
    // It always has more, and none of it is its own. All the pages that may be read would take 24 seconds.
    private.on("/query", |request, reply| {
        let hits = json!([{ "id": format!("Other.N{}", xxhash_rust::xxh3::xxh3_64(request.target.as_bytes())) }]);
        reply
            .edited(|results| *results = json!({ "totalHits": 9999, "data": hits }))
            .delayed(Duration::from_millis(500))
    });
    let results = rig.get("/v3/search?q=json").await.ok();
    assert_eq!(results.json()["data"][0]["id"], "Contoso.Json");
    assert!(results.header("x-nuget-warning").contains("results from corp are missing"));
    assert!(private.count("/query") <= 20);
}

#[tokio::test]
async fn a_slow_feed_keeps_its_hits_after_a_slow_revalidation() {
    let (rig, private) = with_private_feed(private_feed(), &[("cache.stale_after", "50ms")]).await;
    assert_eq!(search(&rig, "pay").await, json!(["Corp.Pay"]));
    private.on("/query", |_, reply| reply.delayed(Duration::from_secs(2)));
    rig.advance(TTL);
    assert!(rig.get("/v3/search?q=pay").await.is_stale());
    assert_eq!(search(&rig, "pa").await, json!(["Corp.Pay"]));
}
