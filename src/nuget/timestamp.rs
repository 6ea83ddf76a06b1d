use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use serde::{Deserialize, Serialize};

use super::Invalid;

/// An instant, in the catalog's own unit of 100 ns, counted from 1970.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub i64);

const TICKS_PER_SECOND: i64 = 10_000_000;

fn ticks(duration: Duration) -> i64 {
    let whole = i64::try_from(duration.as_secs()).unwrap_or(i64::MAX).saturating_mul(TICKS_PER_SECOND);
    whole.saturating_add(i64::from(duration.subsec_nanos() / 100))
}

impl Timestamp {
    pub const NEVER: Self = Self(i64::MAX);

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        let ticks = self.0.saturating_sub(earlier.0).max(0);
        Duration::new((ticks / TICKS_PER_SECOND) as u64, (ticks % TICKS_PER_SECOND) as u32 * 100)
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(ticks(time.duration_since(UNIX_EPOCH).unwrap_or_default()))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(ticks(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(ticks(duration)))
    }
}

impl FromStr for Timestamp {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        // NuGet's cursor files leave out the zone and mean UTC.
        let parsed = text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}Z").parse());
        (parsed.ok())
            .and_then(|instant| i64::try_from(instant.as_nanosecond().div_euclid(100)).ok())
            .map(Self)
            .ok_or_else(|| Invalid::new("timestamp", text, "write it like 2026-01-31T12:00:00.1234567Z"))
    }
}

/// As the catalog writes it: UTC, with trailing zeros dropped.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let min = jiff::Timestamp::MIN;
        let max = jiff::Timestamp::MAX;
        let nanoseconds = (i128::from(self.0) * 100).clamp(min.as_nanosecond(), max.as_nanosecond());
        jiff::Timestamp::from_nanosecond(nanoseconds).unwrap_or(max).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    #[test]
    fn instants_compare_at_100_ns_not_as_text() {
        assert!(at("2017-10-31T23:30:32.65091Z") < at("2017-10-31T23:30:32.6509101Z"));
        assert_eq!(at("2017-10-31T23:30:32.5000000"), at("2017-11-01T00:30:32.5+01:00"));
    }

    #[test]
    fn catalog_spellings_come_back_unchanged() {
        for text in ["2017-10-31T23:30:32.788239Z", "2021-08-11T23:39:31.9024782Z", "0001-01-01T00:00:00Z"] {
            assert_eq!(at(text).to_string(), text);
        }
    }
}
