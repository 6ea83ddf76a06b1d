//! One upstream service's health. Pure: the time is passed in.

use std::time::Duration;

use crate::{
    error::{Error, Result},
    nuget::Timestamp,
};

const FAILURES_TO_OPEN: u32 = 5;
const PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// One mistaken `Retry-After` must not cut the gateway off for days.
const LONGEST_THROTTLE: Duration = Duration::from_secs(900);

#[derive(Default)]
pub(super) struct CircuitBreaker {
    failures: u32,
    next_probe: Timestamp,
    throttled_until: Timestamp,
    refusing: bool,
}

impl CircuitBreaker {
    /// While open, it lets one request through in each interval, as a probe.
    pub fn admit(&mut self, now: Timestamp) -> Result<()> {
        if now < self.throttled_until {
            return Err(Error::throttled(self.throttled_until.since(now)));
        }
        if self.is_open() {
            if now < self.next_probe {
                return Err(Error::Upstream("upstream keeps failing, and is left alone until a probe succeeds".into()));
            }
            self.next_probe = now + PROBE_INTERVAL;
        }
        Ok(())
    }

    /// A refusal, such as 403, shows that upstream is there. It does not open the breaker, but it is not health.
    pub fn answered(&mut self, is_refusal: bool) {
        (self.failures, self.refusing) = (0, is_refusal);
    }

    pub fn failed(&mut self, now: Timestamp) {
        self.failures = self.failures.saturating_add(1);
        self.next_probe = now + PROBE_INTERVAL;
    }

    pub fn throttled(&mut self, now: Timestamp, pause: Duration) {
        (self.throttled_until, self.refusing) = (now + pause.min(LONGEST_THROTTLE), true);
    }

    pub fn is_open(&self) -> bool {
        self.failures >= FAILURES_TO_OPEN
    }

    pub fn is_healthy(&self) -> bool {
        self.failures == 0 && !self.refusing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_open_breaker_admits_one_probe_in_each_interval() {
        let (mut breaker, start) = (CircuitBreaker::default(), Timestamp(1));
        (0..FAILURES_TO_OPEN).for_each(|_| breaker.failed(start));
        assert!(breaker.admit(start).is_err());
        assert!(breaker.admit(start + PROBE_INTERVAL).is_ok());
        assert!(breaker.admit(start + PROBE_INTERVAL).is_err());
        breaker.answered(false);
        assert!(breaker.admit(start + PROBE_INTERVAL).is_ok());
    }
}
