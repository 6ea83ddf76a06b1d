use std::{borrow::Cow, fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};
use unicode_general_category::{GeneralCategory, get_general_category};

use super::Invalid;

/// The gallery's limit. The client stops at 100, but longer ids exist.
const MAX_CHARS: usize = 128;

/// A package id in the lower case that NuGet uses in URLs.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct PackageId(Arc<str>);

impl PackageId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for PackageId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |reason| Err(Invalid::new("package id", text, reason));
        if text.len() > MAX_CHARS && text.chars().count() > MAX_CHARS {
            return invalid("it is longer than 128 characters");
        }
        let is_word = |run: &str| !run.is_empty() && run.chars().all(is_word_character);
        if !text.split(['.', '-']).all(is_word) {
            return invalid("use letters, digits and '_', joined by single '.' or '-'");
        }
        let lower: String =
            if text.is_ascii() { text.to_ascii_lowercase() } else { text.chars().map(lower_case).collect() };
        Ok(Self(lower.into()))
    }
}

impl TryFrom<String> for PackageId {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl fmt::Display for PackageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// .NET's `\w`, which sees UTF-16 units and so nothing beyond the basic plane.
pub(super) fn is_word_character(c: char) -> bool {
    use GeneralCategory::*;
    if c.is_ascii() {
        return c.is_ascii_alphanumeric() || c == '_';
    }
    c.len_utf16() == 1
        && matches!(
            get_general_category(c),
            UppercaseLetter
                | LowercaseLetter
                | TitlecaseLetter
                | ModifierLetter
                | OtherLetter
                | NonspacingMark
                | DecimalNumber
                | ConnectorPunctuation
        )
}

/// One character to one, and never into ASCII: the Kelvin sign must not become another package's `k`.
fn lower_case(c: char) -> char {
    let mut lower = c.to_lowercase();
    match (lower.next(), lower.next()) {
        (Some(single), None) if single.is_ascii() == c.is_ascii() => single,
        _ => c,
    }
}

/// Joins the spellings of an id in lower case that some feeds take for one, such as the two small sigmas.
/// Like `lower_case`, it makes nothing ASCII.
pub(super) fn unified(lower: &str) -> Cow<'_, str> {
    if lower.is_ascii() {
        return lower.into();
    }
    let through_upper_case = |c: char| {
        let mut upper = c.to_uppercase();
        match (upper.next(), upper.next()) {
            (Some(single), None) if single.is_ascii() == c.is_ascii() => lower_case(single),
            _ => c,
        }
    };
    // Full case mapping, as in JavaScript and Python, writes the dotted capital I in two characters.
    lower.replace("i\u{307}", "İ").chars().map(through_upper_case).collect()
}

/// The ASCII letter that a feed may take a character for: by its case, or by a database's rules for width.
pub fn ascii_twin(c: char) -> Option<char> {
    match c {
        '\u{212A}' => Some('k'),
        'İ' | 'ı' => Some('i'),
        'ſ' => Some('s'),
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(c) - 0xFEE0),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_lower_cased_as_nuget_org_does() {
        for (text, lower) in [
            ("Newtonsoft.Json", "newtonsoft.json"),
            ("新包", "新包"),
            ("ΟΔΟΣ", "οδοσ"),
            ("İx", "İx"),
            ("AWSSD\u{212A}.Core", "awssd\u{212A}.core"),
            ("_", "_"),
        ] {
            assert_eq!(text.parse::<PackageId>().unwrap().as_str(), lower);
        }
    }

    #[test]
    fn what_nuget_refuses_is_refused() {
        let long = "a".repeat(129);
        for text in ["", "-", "..", "a..b", ".a", "a-", "a/b", "a b", "a?", "a#", "a\n", "𝒜", &long] {
            assert!(text.parse::<PackageId>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn the_lower_case_of_any_id_is_itself_that_id() {
        for c in ('\0'..='\u{FFFF}').filter(|c| is_word_character(*c)) {
            let id: PackageId = c.to_string().parse().unwrap();
            assert_eq!(id.as_str().parse().as_ref(), Ok(&id), "{c:?}");
        }
    }
}
