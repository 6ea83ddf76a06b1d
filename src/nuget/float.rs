//! Floating versions: `*`, `1.2.*`, `1.2.3-rc.*`, `1.*-*`.

use std::fmt;

use super::Version;

#[derive(Debug, Clone)]
pub(super) struct Float {
    /// The lowest version that the pattern admits.
    pub lowest: Version,
    /// How many leading numbers must equal those of `lowest`.
    fixed: usize,
    /// Present when prereleases match: what their labels must start with.
    label_prefix: Option<String>,
}

impl Float {
    pub fn parse(text: &str) -> Option<Self> {
        if text.contains('+') {
            return None;
        }
        let stem = text.strip_suffix('*')?;
        let (numbers, label_prefix) = match stem.split_once('-') {
            Some((numbers, prefix)) => (numbers, Some(prefix)),
            None => (text, None),
        };
        let (mut lowest, fixed) = match numbers.strip_suffix('*') {
            Some(stem) if !stem.is_empty() && !stem.contains('.') => return None,
            Some(stem) => (format!("{stem}0"), stem.matches('.').count()),
            None => (numbers.to_owned(), 4),
        };
        if let Some(prefix) = label_prefix {
            let filler = if prefix.is_empty() || prefix.ends_with('.') { "0" } else { "" };
            lowest = format!("{lowest}-{prefix}{filler}");
        }
        Some(Self { lowest: lowest.parse().ok()?, fixed, label_prefix: label_prefix.map(str::to_owned) })
    }

    /// Only the numbers that are fixed count: `1.*` is below 2.0.0, and not below 1.7.0.
    pub fn is_below(&self, version: &Version) -> bool {
        self.lowest.numbers().iter().take(self.fixed).lt(version.numbers().iter().take(self.fixed))
    }

    pub fn matches(&self, version: &Version) -> bool {
        let has_prefix = |prefix: &String| {
            (version.labels().get(..prefix.len())).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
        };
        version.numbers().iter().zip(self.lowest.numbers()).take(self.fixed).all(|(a, b)| a == b)
            && (!version.is_prerelease() || self.label_prefix.as_ref().is_some_and(has_prefix))
    }
}

impl fmt::Display for Float {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.fixed == 4 {
            let lowest = self.lowest.to_string();
            f.write_str(lowest.split('-').next().unwrap_or_default())?;
        } else {
            for number in self.lowest.numbers().iter().take(self.fixed) {
                write!(f, "{number}.")?;
            }
            f.write_str("*")?;
        }
        self.label_prefix.iter().try_for_each(|prefix| write!(f, "-{prefix}*"))
    }
}
