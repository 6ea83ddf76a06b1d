//! Version ranges, by the rules of current NuGet.

use std::{cmp::Ordering, fmt, str::FromStr};

use super::{Invalid, Version, float::Float};

#[derive(Debug, Clone)]
pub struct VersionRange {
    min: Option<Bound>,
    max: Option<Bound>,
    float: Option<Float>,
}

#[derive(Debug, Clone)]
struct Bound {
    version: Version,
    inclusive: bool,
}

impl Bound {
    fn admits(&self, version: &Version, side: Ordering) -> bool {
        let order = version.precedence(&self.version);
        order == side || (self.inclusive && order.is_eq())
    }
}

impl VersionRange {
    /// Plain containment, as advisories use it: only the bounds count.
    pub fn contains(&self, version: &Version) -> bool {
        self.min.iter().all(|min| min.admits(version, Ordering::Greater))
            && self.max.iter().all(|max| max.admits(version, Ordering::Less))
    }

    /// Admits every version.
    pub const ALL: Self = Self { min: None, max: None, float: None };

    pub fn exactly(version: &Version) -> Self {
        let bound = Some(Bound { version: version.clone(), inclusive: true });
        Self { min: bound.clone(), max: bound, float: None }
    }

    pub fn minimum(&self) -> Option<&Version> {
        self.min.as_ref().map(|min| &min.version)
    }

    /// The version that restore expects to find: an inclusive minimum that does not float.
    pub fn expected(&self) -> Option<&Version> {
        self.min.as_ref().filter(|min| min.inclusive && self.float.is_none()).map(|min| &min.version)
    }

    pub fn is_exceeded_by(&self, version: &Version) -> bool {
        self.max.as_ref().is_some_and(|max| !max.admits(version, Ordering::Less))
    }

    /// Whether it asks for less than `other`, as restore judges a downgrade.
    pub fn starts_below(&self, other: &Self) -> bool {
        match (self.minimum(), other.minimum(), &self.float) {
            (None, ..) => false,
            (_, None, _) => true,
            (_, Some(other), Some(float)) => float.is_below(other),
            (Some(ours), Some(other), None) => ours.precedence(other).is_lt(),
        }
    }

    /// What restore picks: the highest match of a floating pattern, or else the lowest version in range.
    pub fn best_match<'v>(&self, versions: &'v [Version]) -> Option<&'v Version> {
        let allows_prerelease = self.min.iter().chain(&self.max).any(|bound| bound.version.is_prerelease());
        let candidates = (versions.iter())
            .filter(|version| (allows_prerelease || !version.is_prerelease()) && self.contains(version));
        let floats_to = |version: &&Version| self.float.as_ref().is_some_and(|float| float.matches(version));
        candidates.clone().filter(floats_to).max().or_else(|| candidates.min())
    }

    fn between(min: &str, min_inclusive: bool, max: &str, max_inclusive: bool) -> Result<Self, &'static str> {
        let bound = |text: &str, inclusive| match text {
            "" => Ok(None),
            _ => (text.parse().map(|version| Some(Bound { version, inclusive })))
                .map_err(|_| "write it like 1.0, [1.0], [1.0,2.0), 1.* or 1.0.0-rc.*"),
        };
        let float = Float::parse(min);
        let min = match &float {
            Some(float) => Some(Bound { version: float.lowest.clone(), inclusive: min_inclusive }),
            None => bound(min, min_inclusive)?,
        };
        let max = bound(max, max_inclusive)?;
        if let (Some(min), Some(max)) = (&min, &max) {
            match min.version.precedence(&max.version) {
                Ordering::Greater => return Err("its minimum is above its maximum"),
                Ordering::Equal if min.inclusive != max.inclusive => {
                    return Err("it both includes and excludes the same version");
                }
                _ => {}
            }
        }
        Ok(Self { min, max, float })
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        if text.is_empty() {
            return Err("it is empty");
        }
        let Some(rest) = text.strip_prefix(['[', '(']) else {
            return Self::between(text, true, "", false);
        };
        let inner = rest.strip_suffix([']', ')']).ok_or("its bracket is not closed")?;
        let min_inclusive = text.starts_with('[');
        let max_inclusive = text.ends_with(']');
        if matches!(inner, "" | ",") {
            return Err("it has no bounds");
        }
        match inner.split_once(',') {
            Some((min, max)) => Self::between(min.trim(), min_inclusive, max.trim(), max_inclusive),
            None if min_inclusive && max_inclusive => Self::between(inner.trim(), true, inner.trim(), true),
            None => Err("an exact version takes square brackets"),
        }
    }
}

impl FromStr for VersionRange {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::parse(text.trim()).map_err(|reason| Invalid::new("version range", text, reason))
    }
}

impl fmt::Display for VersionRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_inclusive = |bound: &Option<Bound>| bound.as_ref().is_some_and(|bound| bound.inclusive);
        f.write_str(if is_inclusive(&self.min) { "[" } else { "(" })?;
        match (&self.float, &self.min) {
            (Some(float), _) => write!(f, "{float}")?,
            (None, Some(min)) => write!(f, "{}", min.version)?,
            (None, None) => {}
        }
        f.write_str(", ")?;
        if let Some(max) = &self.max {
            write!(f, "{}", max.version)?;
        }
        f.write_str(if is_inclusive(&self.max) { "]" } else { ")" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nuget::version::tests::arbitrary;

    #[test]
    fn current_nuget_wins_where_it_differs_from_5_8() {
        assert_eq!("1".parse::<VersionRange>().unwrap().to_string(), "[1.0.0, )");
        for text in ["(1.0)", "[1.0)", "[2.0,1.0]", "[1.0,1.0)"] {
            assert!(text.parse::<VersionRange>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_best_match_is_in_range_whatever_the_order_of_candidates() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let mut versions: Vec<_> = (0..8).map(|_| arbitrary(&mut rng)).collect();
            let text = match rng.u8(..3) {
                0 => format!("[{}, )", versions[0]),
                1 => format!("(, {}]", versions[0]),
                _ => rng.choice(["*", "1.*", "1.1.*-*", "*-a*", "1.0.0-a.*"]).unwrap().to_owned(),
            };
            let range: VersionRange = text.parse().unwrap();
            let best = range.best_match(&versions).cloned();
            rng.shuffle(&mut versions);
            assert_eq!(range.best_match(&versions), best.as_ref(), "{text}");
            assert!(best.iter().all(|best| range.contains(best)), "{text}");
        }
    }

    #[test]
    fn whatever_parses_prints_as_a_range_that_prints_the_same() {
        let mut rng = fastrand::Rng::with_seed(4);
        let pieces = ["[", "]", "(", ")", ",", "*", ".", "-", "+", "1", "0", "1.2", "a", " ", "é"];
        let mut parsed = 0;
        for _ in 0..50_000 {
            let text: String = (0..rng.usize(..8)).map(|_| rng.choice(pieces).unwrap()).collect();
            if let Ok(range) = text.parse::<VersionRange>() {
                let printed = range.to_string();
                assert_eq!(printed.parse::<VersionRange>().unwrap().to_string(), printed, "{text}");
                parsed += 1;
            }
        }
        assert!(parsed > 1000);
    }
}
