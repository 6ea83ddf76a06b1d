//! The patterns of NuGet's package source mapping: an exact id, or a prefix that ends in `*`.

use std::{collections::BTreeSet, fmt, str::FromStr};

use foldhash::HashMap;

use super::{
    Invalid, PackageId,
    id::{ascii_twin, unified},
};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct IdPattern {
    /// In lower case, without the `*`.
    text: String,
    is_prefix: bool,
}

impl FromStr for IdPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (stem, is_prefix) = text.strip_suffix('*').map_or((text, false), |stem| (stem, true));
        // With a letter after it, a prefix is checked and lower-cased like any id.
        let id = [stem, if is_prefix { "a" } else { "" }].concat().parse::<PackageId>();
        let id = id.map_err(|_| Invalid::new("id pattern", text, "give an id, or the start of one followed by '*'"))?;
        Ok(Self { text: id.as_str()[..id.as_str().len() - usize::from(is_prefix)].to_owned(), is_prefix })
    }
}

impl fmt::Display for IdPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.text, if self.is_prefix { "*" } else { "" })
    }
}

/// A lookup costs one probe for each length of prefix in use, however many patterns there are.
pub struct PatternMap<T> {
    exact: HashMap<String, Vec<T>>,
    prefixes: HashMap<String, Vec<T>>,
    /// Shortest first.
    prefix_lengths: Vec<usize>,
}

impl<T> FromIterator<(IdPattern, T)> for PatternMap<T> {
    fn from_iter<I: IntoIterator<Item = (IdPattern, T)>>(pairs: I) -> Self {
        let mut exact: HashMap<String, Vec<T>> = HashMap::default();
        let mut prefixes = HashMap::default();
        for (pattern, value) in pairs {
            let map = if pattern.is_prefix { &mut prefixes } else { &mut exact };
            map.entry(unified(&pattern.text).into_owned()).or_default().push(value);
        }
        let lengths: BTreeSet<_> = prefixes.keys().map(String::len).collect();
        Self { exact, prefixes, prefix_lengths: lengths.into_iter().collect() }
    }
}

impl<T> PatternMap<T> {
    pub fn is_empty(&self) -> bool {
        self.exact.is_empty() && self.prefixes.is_empty()
    }

    /// The values of every pattern that matches an id in lower case: the shortest prefix first, the exact id last.
    pub fn matches<'a>(&'a self, id: &str) -> impl DoubleEndedIterator<Item = &'a T> + use<'a, T> {
        self.matches_of(unified(id).into_owned())
    }

    /// As `matches`, and also those of the ASCII id that a feed may take this one for.
    /// It is for patterns that withhold something. One that grants must not be open to an imitation.
    pub fn matches_any_spelling<'a>(&'a self, id: &str) -> impl DoubleEndedIterator<Item = &'a T> + use<'a, T> {
        let twin = (!id.is_ascii()).then(|| unified(id).chars().map(|c| ascii_twin(c).unwrap_or(c)).collect());
        twin.into_iter().flat_map(|twin| self.matches_of(twin)).chain(self.matches(id))
    }

    fn matches_of<'a>(&'a self, id: String) -> impl DoubleEndedIterator<Item = &'a T> + use<'a, T> {
        let exact = self.exact.get(&id);
        let by_prefix = self.prefix_lengths.iter().filter_map(move |length| self.prefixes.get(id.get(..*length)?));
        by_prefix.chain(exact).flatten()
    }

    /// An exact id wins, and then the longest prefix.
    pub fn closest(&self, id: &str) -> Option<&T> {
        self.closest_to(&unified(id))
    }

    /// As `closest`, for the ASCII id that a feed may take this one for, unless a pattern names this very id.
    pub fn closest_to_any_spelling(&self, id: &str) -> Option<&T> {
        if id.is_ascii() {
            return self.closest_to(id);
        }
        let id = unified(id);
        let twin: String = id.chars().map(|c| ascii_twin(c).unwrap_or(c)).collect();
        let exact = self.exact.get(&*id).and_then(|values| values.last());
        exact.or_else(|| self.closest_to(&twin)).or_else(|| self.closest_to(&id))
    }

    /// Every hit with several owners comes through here, so it allocates nothing.
    fn closest_to(&self, id: &str) -> Option<&T> {
        let by_prefix = || self.prefix_lengths.iter().rev().find_map(|length| self.prefixes.get(id.get(..*length)?));
        self.exact.get(id).or_else(by_prefix)?.last()
    }

    /// The text, without its `*`, and the value of each pattern that starts with `start`.
    pub fn starting_with<'a>(&'a self, start: &'a str) -> impl Iterator<Item = (&'a str, &'a T)> {
        let patterns = self.exact.iter().chain(&self.prefixes).filter(move |(text, _)| text.starts_with(start));
        patterns.flat_map(|(text, values)| values.iter().map(move |value| (text.as_str(), value)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_id_wins_and_then_the_longest_prefix() {
        let map: PatternMap<_> =
            ["Contoso.Pay.*", "contoso.pay.api", "Contoso.*"].into_iter().map(|it| (it.parse().unwrap(), it)).collect();
        for (id, closest) in [
            ("contoso", None),
            ("contoso.pay", Some("Contoso.*")),
            ("contoso.pay.api", Some("contoso.pay.api")),
            ("contoso.pay.api2", Some("Contoso.Pay.*")),
        ] {
            assert_eq!(map.closest(id).copied(), closest);
        }
    }
}
