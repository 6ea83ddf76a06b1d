//! Keeps a flood of requests away from a service that fails. Pure: the steady clock's time is passed in.
//!
//! While it is open, requests wait for a probe and share its fate. Resources that have already failed probe apart
//! from the others, so that a few broken URLs cannot fail the rest.

use std::{collections::VecDeque, time::Duration};

use crate::nuget::{Resource, Timestamp};

const RESOURCES_TO_OPEN: usize = 5;
const RESOURCES_REMEMBERED: usize = 64;
const FIRST_PROBE: Duration = Duration::from_millis(500);
/// NuGet gives up after six tries a second apart, so a recovery must be noticed within a few of them.
const LONGEST_PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// One mistaken `Retry-After` must not cut the gateway off for days.
const LONGEST_THROTTLE: Duration = Duration::from_secs(900);

#[derive(Default)]
pub(super) struct CircuitBreaker {
    /// What has failed since upstream last answered.
    failing: VecDeque<Resource>,
    cause: String,
    /// By `Queue`.
    probes: [Probes; 2],
    backoff: u32,
    throttled_until: Timestamp,
}

/// The requests that share a probe.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Queue {
    Untried,
    Failing,
}

#[derive(Default, Clone, Copy)]
struct Probes {
    next: Timestamp,
    sent: u64,
    failed: u64,
}

/// What a waiting request saw when it was told to wait.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Ticket {
    queue: Queue,
    sent: u64,
    failed: u64,
    /// Set by a request that has waited its whole pause.
    pub is_due: bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Admission {
    Go,
    Probe(Queue),
    Wait(Duration, Ticket),
    /// The probe that it waited for has failed.
    Fail,
    Throttled(Duration),
}

impl CircuitBreaker {
    pub fn admit(&mut self, resource: &Resource, ticket: Option<Ticket>, now: Timestamp) -> Admission {
        if now < self.throttled_until {
            return Admission::Throttled(self.throttled_until.since(now));
        }
        if !self.is_open() {
            return Admission::Go;
        }
        let queue = match ticket {
            Some(ticket) => ticket.queue,
            None if self.failing.contains(resource) => Queue::Failing,
            None => Queue::Untried,
        };
        let interval = self.interval();
        let probes = &mut self.probes[queue as usize];
        if ticket.is_some_and(|ticket| ticket.failed < probes.failed) {
            return Admission::Fail;
        }
        if now >= probes.next || ticket.is_some_and(|ticket| ticket.is_due && ticket.sent == probes.sent) {
            probes.next = now + interval;
            probes.sent += 1;
            return Admission::Probe(queue);
        }
        let ticket = Ticket { queue, sent: probes.sent, failed: probes.failed, is_due: false };
        Admission::Wait(probes.next.since(now).min(interval), ticket)
    }

    /// A refusal, such as 403, is an answer too: it shows that upstream is there.
    pub fn answered(&mut self) {
        self.failing.clear();
        self.backoff = 0;
    }

    pub fn failed(&mut self, resource: &Resource, cause: &str, probed: Option<Queue>, now: Timestamp) {
        if !self.is_open() {
            self.probes.iter_mut().for_each(|probes| probes.next = now + FIRST_PROBE);
        }
        if let Some(queue) = probed {
            self.probes[queue as usize].failed += 1;
            self.backoff = self.backoff.saturating_add(1);
        }
        if !self.failing.contains(resource) {
            self.failing.truncate(RESOURCES_REMEMBERED - 1);
            self.failing.push_front(resource.clone());
        }
        cause.clone_into(&mut self.cause);
    }

    pub fn throttled(&mut self, now: Timestamp, pause: Duration) {
        self.throttled_until = now + pause.min(LONGEST_THROTTLE);
    }

    fn interval(&self) -> Duration {
        (FIRST_PROBE * (1 << self.backoff.min(8))).min(LONGEST_PROBE_INTERVAL)
    }

    /// The latest fault.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    pub fn is_open(&self) -> bool {
        self.failing.len() >= RESOURCES_TO_OPEN
    }
}

#[cfg(test)]
mod tests {
    use super::{Admission::*, *};

    fn list(number: usize) -> Resource {
        Resource::Versions(format!("p{number}").parse().unwrap())
    }

    fn opened() -> CircuitBreaker {
        let mut breaker = CircuitBreaker::default();
        (0..RESOURCES_TO_OPEN).for_each(|number| breaker.failed(&list(number), "", None, Timestamp(0)));
        breaker
    }

    #[test]
    fn probes_back_off_and_a_failed_one_fails_those_that_waited() {
        let (mut breaker, mut now, mut pauses) = (opened(), Timestamp(0), Vec::new());
        for _ in 0..5 {
            let Wait(pause, ticket) = breaker.admit(&list(0), None, now) else { panic!() };
            now = now + pause;
            assert_eq!(breaker.admit(&list(1), None, now), Probe(Queue::Failing));
            breaker.failed(&list(1), "", Some(Queue::Failing), now);
            assert_eq!(breaker.admit(&list(0), Some(ticket), now), Fail);
            pauses.push(pause.as_millis());
        }
        assert_eq!(pauses, [500, 500, 1000, 2000, 2000]);
    }

    #[test]
    fn a_broken_urls_probe_does_not_fail_a_request_for_another() {
        let (mut breaker, due) = (opened(), Timestamp(0) + FIRST_PROBE);
        let Wait(_, ticket) = breaker.admit(&list(9), None, Timestamp(0)) else { panic!() };
        assert_eq!(breaker.admit(&list(0), None, due), Probe(Queue::Failing));
        breaker.failed(&list(0), "", Some(Queue::Failing), due);
        assert_eq!(breaker.admit(&list(9), Some(ticket), due), Probe(Queue::Untried));
    }
}
