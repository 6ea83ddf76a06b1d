//! What search says of a package as a whole. People tell an imitation from the real package by it.

use serde_json::Value;

const MAX_OWNERS: usize = 10;
const MAX_OWNER_LENGTH: usize = 64;

/// A fact that upstream does not give is left out.
#[derive(Default)]
pub struct Popularity {
    /// Of all versions together.
    pub downloads: Option<u64>,
    pub owners: Vec<String>,
    /// Whether the id's prefix is reserved for its owners.
    pub is_verified: bool,
}

impl Popularity {
    pub fn of(hit: &Value) -> Self {
        // Feeds write one owner or several.
        let owners = hit["owners"].as_array().map_or(std::slice::from_ref(&hit["owners"]), Vec::as_slice);
        let names = owners.iter().filter_map(Value::as_str).filter(|name| !name.trim().is_empty());
        Self {
            downloads: hit["totalDownloads"].as_u64(),
            owners: names.take(MAX_OWNERS).map(|name| name.chars().take(MAX_OWNER_LENGTH).collect()).collect(),
            is_verified: hit["verified"] == true,
        }
    }
}

/// A number with its noun, such as `1 download` or `12,345 downloads`.
pub fn counted(number: &u64, noun: &str) -> String {
    let mut digits = number.to_string();
    for position in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(position, ',');
    }
    format!("{digits} {noun}{}", if *number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_in_threes() {
        let written = [0, 1, 999, 1000, 123_456, 1_234_567].map(|number| counted(&number, "hit"));
        assert_eq!(written, ["0 hits", "1 hit", "999 hits", "1,000 hits", "123,456 hits", "1,234,567 hits"]);
    }
}
