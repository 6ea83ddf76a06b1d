//! Leaves steps out of a failing history for as long as it fails in the same way.

use futures_util::{StreamExt, stream};

use super::{Failure, SEEDS_AT_ONCE, play};

pub async fn shortest(mut failure: Failure) -> Failure {
    let mut length = failure.history.steps.len() / 4;
    loop {
        length = length.max(1);
        let before = failure.history.steps.len();
        failure = without_runs_of(length, failure).await;
        if length == 1 && failure.history.steps.len() == before {
            return failure;
        }
        length /= 3;
    }
}

/// Finds the runs that can each be left out alone, and then leaves out as many of them together as it can.
/// Plays run side by side, since one that fails by hanging takes long.
async fn without_runs_of(length: usize, failure: Failure) -> Failure {
    let numbers: Vec<usize> = failure.history.steps.iter().map(|(number, _)| *number).collect();
    let runs: Vec<Vec<usize>> = numbers[..numbers.len() - 1].chunks(length).map(<[_]>::to_vec).collect();
    let alone = replay_without(&runs, &failure).await;
    let needless: Vec<_> = runs.into_iter().zip(&alone).filter(|(_, it)| it.is_some()).map(|(run, _)| run).collect();
    let together: Vec<Vec<usize>> = (2..=needless.len()).map(|count| needless[..count].concat()).collect();
    let together = replay_without(&together, &failure).await;
    alone.into_iter().chain(together).flatten().min_by_key(|shorter| shorter.history.steps.len()).unwrap_or(failure)
}

/// For each set of steps, the same failure if it comes without them.
async fn replay_without(sets: &[Vec<usize>], failure: &Failure) -> Vec<Option<Failure>> {
    let replay = async |left_out: &Vec<usize>| {
        let mut history = failure.history.clone();
        history.steps.retain(|(number, _)| !left_out.contains(number));
        play(history).await.filter(|again| again.violation.what == failure.violation.what)
    };
    stream::iter(sets).map(replay).buffered(SEEDS_AT_ONCE).collect().await
}
