//! Compares two things on a machine whose speed drifts.
//!
//! Both are measured in every round, and the result is the median of the rounds' ratios. If the rounds disagree too much,
//! more are run. If they still disagree, the ratio is not reported.

use std::fmt;

use crate::{Scale, median};

/// How many sets of rounds a comparison may take.
const MAX_SETS: usize = 3;

/// How exact a comparison must be.
#[derive(Clone, Copy)]
pub struct Precision {
    rounds_in_a_set: usize,
    /// The widest margin that is reported, as a share of the ratio.
    tolerance: f64,
}

impl Precision {
    /// For the question whether a hit has become slower, where 3% matters.
    pub const FINE: Self = Self { rounds_in_a_set: 7, tolerance: 0.03 };
    /// For comparisons with other servers, and for misses.
    pub const USUAL: Self = Self { rounds_in_a_set: 5, tolerance: 0.08 };
    /// For commands that run for seconds.
    pub const ROUGH: Self = Self { rounds_in_a_set: 3, tolerance: 0.15 };

    /// A smoke run takes a single round, which cannot disagree with itself.
    pub fn at(self, scale: Scale) -> Self {
        Self { rounds_in_a_set: scale.pick(self.rounds_in_a_set, 1), ..self }
    }

    /// Runs sets of rounds until every ratio that `ratios` finds in them is steady, or the sets are used up.
    pub async fn repeat<R>(
        self,
        mut round: impl AsyncFnMut(usize) -> R,
        ratios: impl Fn(&[R]) -> Vec<Ratio>,
    ) -> Vec<R> {
        let mut rounds = Vec::new();
        for _ in 0..MAX_SETS {
            for _ in 0..self.rounds_in_a_set {
                rounds.push(round(rounds.len()).await);
            }
            if ratios(&rounds).iter().all(Ratio::is_steady) {
                break;
            }
        }
        rounds
    }

    /// Measures `ours` and `theirs` in turn, and compares them by `figure`. They also take turns at going first.
    pub async fn alternate<T>(
        self,
        mut ours: impl AsyncFnMut() -> T,
        mut theirs: impl AsyncFnMut() -> T,
        figure: fn(&T) -> f64,
    ) -> Comparison<T> {
        let round = async |number: usize| {
            if number.is_multiple_of(2) {
                return (ours().await, theirs().await);
            }
            let first = theirs().await;
            (ours().await, first)
        };
        let ratio = |rounds: &[(T, T)]| self.ratio(rounds.iter().map(|(ours, theirs)| figure(ours) / figure(theirs)));
        let rounds = self.repeat(round, |rounds| vec![ratio(rounds)]).await;
        let ratio = ratio(&rounds);
        let (ours, theirs) = rounds.into_iter().unzip();
        Comparison { ours, theirs, ratio }
    }

    /// Sums up the ratios of single rounds.
    pub fn ratio(self, of_rounds: impl IntoIterator<Item = f64>) -> Ratio {
        let mut ratios: Vec<_> = of_rounds.into_iter().collect();
        ratios.sort_by(f64::total_cmp);
        let quarter = ratios.len() / 4;
        let middle_half = ratios[ratios.len() - 1 - quarter] - ratios[quarter];
        // The notch of a box plot (McGill, Tukey and Larsen, 1978), which is about a 95% interval for the median.
        let margin = 1.58 * middle_half / (ratios.len() as f64).sqrt();
        Ratio { median: median(ratios), margin, tolerance: self.tolerance }
    }
}

/// What each side measured in each round.
pub struct Comparison<T> {
    pub ours: Vec<T>,
    pub theirs: Vec<T>,
    pub ratio: Ratio,
}

/// Our figure divided by theirs.
#[derive(Clone, Copy)]
pub struct Ratio {
    median: f64,
    margin: f64,
    tolerance: f64,
}

impl Ratio {
    fn is_steady(&self) -> bool {
        self.margin <= self.tolerance * self.median
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.is_steady() {
            write!(f, "{:.2} ±{:.2}", self.median, self.margin)
        } else {
            write!(f, "too noisy (±{:.0}%)", 100.0 * self.margin / self.median)
        }
    }
}

/// A table's cell for a comparison that may not have been made.
pub fn cell<T>(comparison: Option<&Comparison<T>>) -> String {
    comparison.map(|comparison| comparison.ratio.to_string()).unwrap_or_default()
}
