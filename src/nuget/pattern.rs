//! The patterns of NuGet's package source mapping: an exact id, or a prefix that ends in `*`.

use std::{fmt, str::FromStr};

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

/// A trie, so that a lookup costs the same for any number of patterns.
pub struct PatternMap<T>(Vec<Node<T>>);

struct Node<T> {
    children: Vec<(u8, usize)>,
    /// The values of the exact pattern that ends here, and those of the prefix.
    values: [Vec<T>; 2],
}

impl<T> Node<T> {
    fn new() -> Self {
        Self { children: Vec::new(), values: [Vec::new(), Vec::new()] }
    }

    fn child(&self, byte: u8) -> Option<usize> {
        self.children.iter().find(|(label, _)| *label == byte).map(|(_, child)| *child)
    }
}

impl<T> FromIterator<(IdPattern, T)> for PatternMap<T> {
    fn from_iter<I: IntoIterator<Item = (IdPattern, T)>>(pairs: I) -> Self {
        let mut nodes = vec![Node::new()];
        for (pattern, value) in pairs {
            let end = pattern.text.bytes().fold(0, |at: usize, byte| {
                nodes[at].child(byte).unwrap_or_else(|| {
                    let child = nodes.len();
                    nodes.push(Node::new());
                    nodes[at].children.push((byte, child));
                    child
                })
            });
            nodes[end].values[usize::from(pattern.is_prefix)].push(value);
        }
        Self(nodes)
    }
}

impl<T> PatternMap<T> {
    pub fn is_empty(&self) -> bool {
        matches!(&self.0[..], [root] if root.values[1].is_empty())
    }

    /// The values of every pattern that matches an id in lower case: the shortest prefix first, the exact id last.
    pub fn matches<'a>(&'a self, id: &str) -> impl Iterator<Item = &'a T> {
        let step = move |(depth, node): &(usize, &'a Node<T>)| {
            Some((depth + 1, &self.0[node.child(*id.as_bytes().get(*depth)?)?]))
        };
        std::iter::successors(self.0.first().map(|root| (0, root)), step).flat_map(move |(depth, node)| {
            node.values[1].iter().chain(if depth == id.len() { &node.values[0][..] } else { &[] })
        })
    }

    /// An exact id wins, and then the longest prefix.
    pub fn closest(&self, id: &str) -> Option<&T> {
        self.matches(id).last()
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
