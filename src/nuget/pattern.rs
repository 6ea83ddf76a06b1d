//! The patterns of NuGet's package source mapping: an exact id, or a prefix that ends in `*`.

use std::{collections::BTreeSet, fmt, str::FromStr};

use foldhash::HashMap;

use super::{Invalid, PackageId};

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
            map.entry(pattern.text).or_default().push(value);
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
    pub fn matches<'a>(&'a self, id: &str) -> impl DoubleEndedIterator<Item = &'a T> {
        let by_prefix = self.prefix_lengths.iter().filter_map(|length| self.prefixes.get(id.get(..*length)?));
        by_prefix.chain(self.exact.get(id)).flatten()
    }

    /// An exact id wins, and then the longest prefix.
    pub fn closest(&self, id: &str) -> Option<&T> {
        self.matches(id).next_back()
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
