//! How long a caller waits for upstream. A deadline ends only the wait: the fetch goes on, for the next caller.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use crate::nuget::Service;

/// A wait is this many times shorter if upstream has already been silent for the whole of it.
const IMPATIENCE: u32 = 10;
/// A silence that no caller has met for this long may well be over.
const SILENCE_REMEMBERED: Duration = Duration::from_secs(60);
/// After one caller has waited in vain, others who have a copy do not wait for this long.
const WAIT_SHARED: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Deadline(Option<Wait>);

#[derive(Clone, Copy)]
struct Wait {
    end: Instant,
    length: Duration,
}

impl Deadline {
    /// Only upstream's own time-outs apply.
    pub const NONE: Self = Self(None);

    /// From the start of a request, for all that only adds to its answer. It leaves a second to answer within ten.
    pub const REQUEST: Duration = Duration::from_secs(9);
    /// For one document that an answer can well do without.
    pub const BRIEF: Duration = Duration::from_secs(3);
    /// For other feeds' search hits under a policy. One that hangs must leave time to filter the rest.
    pub const FILTERED_SEARCH: Duration = Duration::from_secs(6);
    /// For what upstream has just failed to give once.
    pub const SECOND_TRY: Duration = Duration::from_secs(1);
    /// For the dates of a document that was served stale, and so has had its wait.
    pub const AFTER_STALE: Duration = Duration::from_millis(250);
    /// For what a verdict rests on: a version's date, and the current advisories of an audit or a plan.
    /// NuGet tries again, and gives each try 100 seconds.
    pub const VERDICT: Duration = Duration::from_secs(30);

    pub fn after(length: Duration) -> Self {
        Self(Some(Wait { end: Instant::now() + length, length }))
    }

    /// This deadline, or `length` from now if that comes sooner.
    pub fn at_most(self, length: Duration) -> Self {
        match self.0 {
            Some(wait) if wait.end <= Instant::now() + length => self,
            _ => Self::after(length),
        }
    }

    /// What `work` gives, unless the deadline comes first.
    pub async fn wait_for<T>(self, work: impl Future<Output = T>) -> Option<T> {
        match self.0 {
            Some(wait) => timeout_at(wait.end, work).await.ok(),
            None => Some(work.await),
        }
    }
}

/// Which of an upstream's services have kept a caller waiting in vain, and have not answered since.
#[derive(Default)]
pub struct Slowness([Mutex<Option<Silence>>; Service::COUNT]);

#[derive(Clone, Copy)]
struct Silence {
    since: Instant,
    last_met: Instant,
}

impl Slowness {
    pub fn is_slow(&self, service: Service) -> bool {
        self.0[service as usize].lock().is_some()
    }

    pub fn note_answer(&self, service: Service) {
        *self.0[service as usize].lock() = None;
    }

    pub fn note_silence(&self, service: Service, since: Instant) {
        let mut silence = self.0[service as usize].lock();
        let earlier = silence.filter(|earlier| earlier.last_met.elapsed() < SILENCE_REMEMBERED);
        *silence = Some(Silence { since: earlier.map_or(since, |earlier| earlier.since), last_met: Instant::now() });
    }

    fn has_been_silent_for(&self, service: Service, length: Duration) -> bool {
        let silence = *self.0[service as usize].lock();
        silence.is_some_and(|it| it.since.elapsed() >= length && it.last_met.elapsed() < SILENCE_REMEMBERED)
    }

    /// Whether a service hangs, and another caller has just seen that. An audit makes thousands of lookups, and must
    /// not wait for each of them.
    pub fn has_just_outlasted(&self, service: Service, deadline: Deadline) -> bool {
        let Some(wait) = deadline.0 else { return false };
        let silence = *self.0[service as usize].lock();
        silence.is_some_and(|it| it.last_met - it.since >= wait.length / 2 && it.last_met.elapsed() < WAIT_SHARED)
    }

    /// Waits for a service until the deadline, or far less if it hangs.
    pub async fn wait_for<T>(&self, service: Service, deadline: Deadline, work: impl Future<Output = T>) -> Option<T> {
        let Some(wait) = deadline.0 else { return Some(work.await) };
        let started = Instant::now();
        // Half, since a caller's wait may begin well after its request did.
        let is_hanging = self.has_been_silent_for(service, wait.length / 2);
        let deadline = if is_hanging { deadline.at_most(wait.length / IMPATIENCE) } else { deadline };
        let result = deadline.wait_for(work).await;
        // A caller whose time was spent on other things has learned nothing about this service.
        if result.is_none() && (is_hanging || started.elapsed() >= wait.length / 2) {
            self.note_silence(service, started);
        }
        result
    }
}
