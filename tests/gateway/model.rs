//! Draws settings and a history, plays them against a gateway, and checks each answer against a model of what is true.
//!
//! Whatever the settings, the faults, the restarts and the time:
//!
//! 1. Bytes that are served are the owner's bytes for that id and version.
//! 2. A version that the policy blocks is not served, by any route.
//! 3. A claimed id, and a feed's credentials, reach no other feed.
//! 4. A stored package that was allowed is served at once, unless a rule now blocks it or upstream has deleted it.
//! 5. A feed's failure costs only what that feed would have given.
//! 6. Every request ends by its deadline, and no failure looks like absence or like a clean audit.
//! 7. Every answer, page and tool that gives a version's advisories or verdict gives the same ones.
//! 8. A slow feed has not failed: an audit waits for its advisories.
//!
//! `MODEL_SEEDS=0..2000 cargo test model` runs more seeds. A failure prints its shortened history, and the
//! `MODEL_SEEDS` and `MODEL_STEPS` that replay it.

mod agreement;
mod checks;
mod contents;
mod feeds;
mod gateway;
mod history;
mod policy;
mod promises;
mod routes;
mod settings;
mod shrink;
mod storm;
mod truth;
mod world;

use std::{collections::HashSet, env, ops::Range};

use futures_util::{StreamExt, stream};

use checks::Violation;
use history::History;
use world::World;

const USUAL_SEEDS: Range<u64> = 0..20;
/// A seed spends most of its time waiting.
const SEEDS_AT_ONCE: usize = 20;

struct Failure {
    /// It ends with the step that failed.
    history: History,
    violation: Violation,
}

async fn play(mut history: History) -> Option<Failure> {
    let mut world = World::start(&history.settings).await;
    let mut failed = None;
    for (position, (_, step)) in history.steps.iter().enumerate() {
        if let Err(violation) = world.take(step).await {
            failed = Some((position, violation));
            break;
        }
    }
    world.stop().await;
    let (position, violation) = failed?;
    history.steps.truncate(position + 1);
    Some(Failure { history, violation })
}

fn seeds() -> Range<u64> {
    let Ok(text) = env::var("MODEL_SEEDS") else { return USUAL_SEEDS };
    let number = |text: &str| text.parse::<u64>().expect("MODEL_SEEDS is a number, or a range such as 0..100");
    match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

fn history_of(seed: u64) -> History {
    let mut history = History::draw(seed);
    if let Ok(text) = env::var("MODEL_STEPS") {
        let kept: Vec<usize> = text.split(',').map(|it| it.parse().expect("MODEL_STEPS reads 1,4,9")).collect();
        history.steps.retain(|(number, _)| kept.contains(number));
    }
    history
}

#[tokio::test]
async fn the_rules_hold_in_every_history() {
    let plays = stream::iter(seeds()).map(|seed| play(history_of(seed))).buffer_unordered(SEEDS_AT_ONCE);
    let mut failures: Vec<Failure> = plays.filter_map(async |failure| failure).collect().await;
    for Failure { history, violation } in &failures {
        println!("seed {}: {violation}", history.seed);
    }
    failures.sort_by_key(|failure| failure.history.steps.len());
    if let Some(first) = failures.into_iter().next() {
        let Failure { history, violation } = shrink::shortest(first).await;
        panic!("{history}\n\n{violation}\nTo replay: {} cargo test model", history.variables());
    }
}

#[test]
fn the_usual_seeds_take_every_kind_of_step() {
    let kinds = |seeds: Range<u64>| -> HashSet<_> {
        seeds.flat_map(|seed| History::draw(seed).steps).map(|(_, step)| std::mem::discriminant(&step)).collect()
    };
    assert_eq!(kinds(USUAL_SEEDS), kinds(0..500));
}
