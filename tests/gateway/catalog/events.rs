//! The change feed.

use serde_json::{Value, json};

use crate::{
    rig::*,
    upstream::{Change, Release},
};

const START: &str = "2000-01-01T00:00:00Z";

async fn batch(rig: &Rig, after: &str, more: &str) -> Value {
    rig.json(&format!("/v1/-/catalog/events?after={after}&{more}")).await
}

fn ids(batch: &Value) -> Vec<&str> {
    batch["events"].as_array().unwrap().iter().map(|event| event["id"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn any_sequence_of_batch_sizes_yields_each_event_once_and_in_order() {
    for seed in 0..12 {
        let (rig, mut random, mut expected) =
            (Rig::with_releases([], &[]).await, fastrand::Rng::with_seed(seed), Vec::new());
        rig.upstream.feed().page_size = random.usize(1..12);
        let (mut cursor, mut seen) = (START.to_owned(), Vec::<String>::new());
        // The catalog grows, and its pages roll over, between the calls.
        for round in 0.. {
            if round < 6 {
                for _ in 0..random.usize(1..8) {
                    let commit: Vec<_> =
                        (0..random.usize(1..5)).map(|offset| format!("P{:04}", expected.len() + offset)).collect();
                    rig.upstream.feed().commit(commit.iter().map(|id| Change::Details(Release::new(id, "1.0.0"))));
                    expected.extend(commit);
                }
            }
            rig.advance(if round < 6 { random.choice([0, 31, TTL]).unwrap() } else { TTL });
            let batch = batch(&rig, &cursor, &format!("limit={}", random.usize(1..15))).await;
            seen.extend(ids(&batch).into_iter().map(str::to_owned));
            cursor = batch["cursor"].as_str().unwrap().to_owned();
            if round >= 6 && batch["more"] == false {
                break;
            }
        }
        assert_eq!(seen, expected, "seed {seed}");
    }
}

#[tokio::test]
async fn without_a_cursor_it_gives_the_newest_one_and_no_events() {
    let rig = Rig::start(&[]).await;
    let first = rig.json("/v1/-/catalog/events").await;
    assert_eq!(first["events"], json!([]));
    rig.upstream.feed().delete("Contoso.Json", "1.00");
    rig.advance(TTL);
    let next = batch(&rig, first["cursor"].as_str().unwrap(), "").await;
    let event = &next["events"][0];
    assert_eq!(
        (ids(&next), &event["type"], &event["version"]),
        (vec!["Contoso.Json"], &json!("delete"), &json!("1.0.0"))
    );
    assert_eq!(event["commitTimeStamp"], next["cursor"]);
    rig.get(event["url"].as_str().unwrap()).await.ok();
}

#[tokio::test]
async fn filters_take_ids_and_prefixes() {
    let rig =
        Rig::with_releases(["Contoso", "Contoso.Web", "ContosoX", "Other"].map(|id| Release::new(id, "1.0.0")), &[])
            .await;
    assert_eq!(ids(&batch(&rig, START, "id=CONTOSO.*").await), ["Contoso.Web"]);
    assert_eq!(ids(&batch(&rig, START, "id=contoso,other").await), ["Contoso", "Other"]);
}

#[tokio::test]
async fn a_call_reads_few_pages_and_moves_the_cursor_although_nothing_matches() {
    let rig = Rig::with_releases([], &[]).await;
    rig.upstream.feed().page_size = 1;
    (0..30).for_each(|number| rig.upstream.feed().publish(Release::new("P", &format!("{number}.0.0"))));
    let batch = batch(&rig, START, "id=absent").await;
    assert_eq!((&batch["events"], &batch["more"], rig.upstream.count("/page")), (&json!([]), &json!(true), 5));
    assert_eq!(batch["cursor"], rig.upstream.feed().catalog[3][0].1.to_string());
}
