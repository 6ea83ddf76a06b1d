//! Durations and times as a developer reads them in a build's output.

use std::time::Duration;

use crate::nuget::Timestamp;

const UNITS: [(&str, u64); 4] = [("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)];

/// In the largest unit that gives a whole number, such as "7 days" or "36 hours".
pub fn duration(duration: Duration) -> String {
    let seconds = duration.as_secs().max(1);
    let (unit, length) = UNITS.into_iter().find(|(_, length)| seconds.is_multiple_of(*length)).unwrap_or(("second", 1));
    match seconds / length {
        1 => format!("1 {unit}"),
        count => format!("{count} {unit}s"),
    }
}

/// The first whole minute that is not before a time, such as "2027-01-31 12:05 UTC".
pub fn minute(time: Timestamp) -> String {
    let rounded_up = time + (Duration::from_secs(60) - Duration::from_nanos(100));
    format!("{:.16} UTC", rounded_up.to_string().replace('T', " "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ages_and_times_are_in_plain_words() {
        let ages = [7 * 86_400, 86_400, 36 * 3600, 90].map(|seconds| duration(Duration::from_secs(seconds)));
        assert_eq!(ages, ["7 days", "1 day", "36 hours", "90 seconds"]);
        let times = ["2027-01-31T02:18:22.676223Z", "2027-01-31T02:18:00Z"].map(|time| minute(time.parse().unwrap()));
        assert_eq!(times, ["2027-01-31 02:19 UTC", "2027-01-31 02:18 UTC"]);
    }
}
