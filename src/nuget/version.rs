//! NuGet versions, which are not SemVer: one to four numbers, leading zeros, and labels without case.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    str::FromStr,
};

use super::Invalid;

/// Far above nuget.org's 64, since other feeds set no limit.
const MAX_LENGTH: usize = 256;

/// Equality ignores the case of labels. Build metadata is checked and dropped: it is no part of identity.
#[derive(Debug, Clone)]
pub struct Version {
    numbers: [u32; 4],
    /// Dot-separated, in the case given; empty for a stable version.
    labels: Box<str>,
}

impl Version {
    pub fn highest() -> Self {
        Self { numbers: [i32::MAX as u32; 4], labels: Box::default() }
    }

    pub fn is_prerelease(&self) -> bool {
        !self.labels.is_empty()
    }

    pub fn major(&self) -> u32 {
        self.numbers[0]
    }

    pub fn numbers(&self) -> &[u32; 4] {
        &self.numbers
    }

    pub(super) fn labels(&self) -> &str {
        &self.labels
    }

    /// The normal form in lower case, as URLs carry it.
    pub fn to_lower(&self) -> String {
        let mut text = self.to_string();
        text.make_ascii_lowercase();
        text
    }

    /// NuGet's order, in which unequal versions can tie (`1.0.0-0` and `1.0.0--0`).
    pub fn precedence(&self, other: &Self) -> Ordering {
        let is_stable = |version: &Self| !version.is_prerelease();
        (self.numbers.cmp(&other.numbers))
            .then_with(|| is_stable(self).cmp(&is_stable(other)))
            .then_with(|| self.sort_labels().cmp(other.sort_labels()))
    }

    fn sort_labels(&self) -> impl Iterator<Item = Label> {
        self.labels.split('.').map(|label| match label.parse() {
            Ok(number) => Label::Number(number),
            Err(_) => Label::Text(label.to_ascii_uppercase()),
        })
    }

    fn lower_labels(&self) -> impl Iterator<Item = u8> {
        self.labels.bytes().map(|byte| byte.to_ascii_lowercase())
    }
}

/// A label is a number only if it fits a signed 32-bit integer.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Label {
    Number(i32),
    Text(String),
}

impl FromStr for Version {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |reason| Invalid::new("version", text, reason);
        if text.len() > MAX_LENGTH {
            return Err(invalid("it is longer than 256 characters"));
        }
        let (rest, metadata) = split_off(text.trim(), '+');
        let (dotted, labels) = split_off(rest, '-');
        if metadata.is_some_and(|metadata| !metadata.split('.').all(is_identifier)) {
            return Err(invalid("after '+' come dot-separated letters, digits and '-'"));
        }
        if labels.is_some_and(|labels| !labels.split('.').all(is_label)) {
            return Err(invalid(
                "after '-' come dot-separated letters, digits and '-', with no leading zero in a number",
            ));
        }
        let numbers =
            parse_numbers(dotted).ok_or_else(|| invalid("it must start with one to four numbers, such as 13.0.3"))?;
        Ok(Self { numbers, labels: labels.unwrap_or_default().into() })
    }
}

fn split_off(text: &str, separator: char) -> (&str, Option<&str>) {
    text.split_once(separator).map_or((text, None), |(head, tail)| (head, Some(tail)))
}

fn parse_numbers(dotted: &str) -> Option<[u32; 4]> {
    let mut numbers = [0; 4];
    for (position, part) in dotted.split('.').enumerate() {
        // .NET's integer parser allows blanks around a number and NULs after it.
        let digits = part.trim_end_matches('\0').trim();
        *numbers.get_mut(position)? = digits.parse::<i32>().ok()?.try_into().ok()?;
    }
    Some(numbers)
}

fn is_identifier(part: &str) -> bool {
    !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

fn is_label(part: &str) -> bool {
    let is_padded_number = part.len() > 1 && part.starts_with('0') && part.bytes().all(|byte| byte.is_ascii_digit());
    is_identifier(part) && !is_padded_number
}

/// The normal form: three numbers, a fourth unless it is zero, and the labels.
impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [major, minor, patch, revision] = self.numbers;
        write!(f, "{major}.{minor}.{patch}")?;
        if revision != 0 {
            write!(f, ".{revision}")?;
        }
        if self.is_prerelease() {
            write!(f, "-{}", self.labels)?;
        }
        Ok(())
    }
}

impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        self.numbers == other.numbers && self.labels.eq_ignore_ascii_case(&other.labels)
    }
}

impl Eq for Version {}

impl Hash for Version {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.numbers.hash(state);
        self.lower_labels().for_each(|byte| state.write_u8(byte));
    }
}

impl Ord for Version {
    fn cmp(&self, other: &Self) -> Ordering {
        self.precedence(other).then_with(|| self.lower_labels().cmp(other.lower_labels()))
    }
}

impl PartialOrd for Version {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Drawn from few values, so that ties and near misses are common.
    pub fn arbitrary(rng: &mut fastrand::Rng) -> Version {
        let numbers: Vec<_> = (0..rng.usize(1..=4)).map(|_| ["0", "1", "01", "2"][rng.usize(..4)]).collect();
        let labels = ["", "", "-a", "-A", "-0", "--0", "-a.2", "-a.10", "-3000000000", "+m", "-rc+1"];
        format!("{}{}", numbers.join("."), rng.choice(labels).unwrap()).parse().unwrap()
    }

    #[test]
    fn the_normal_form_names_the_same_version() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let version = arbitrary(&mut rng);
            assert_eq!(version.to_lower().parse().as_ref(), Ok(&version));
        }
    }

    #[test]
    fn order_is_total_and_agrees_with_equality() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..5000 {
            let [a, b, c] = [(); 3].map(|()| arbitrary(&mut rng));
            assert_eq!(a.cmp(&b), b.cmp(&a).reverse());
            assert_eq!(a.cmp(&b).is_eq(), a.to_lower() == b.to_lower());
            assert!(!(a <= b && b <= c) || a <= c, "{a} {b} {c}");
        }
    }
}
