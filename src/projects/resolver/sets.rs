//! Sets of small numbers, one for each vertex, in a single allocation: a plan resolves thousands of graphs.

use super::VertexKey;

const WORD: usize = u64::BITS as usize;
/// Enough for the ids of most graphs.
const USUAL_WORDS: usize = 4;

pub struct Sets {
    /// How many words each set has.
    width: usize,
    words: Vec<u64>,
}

/// A set apart from the others, as wide as they are.
#[derive(Default)]
pub struct Set(Vec<u64>);

impl Default for Sets {
    fn default() -> Self {
        Self::new(0, 0)
    }
}

impl Sets {
    pub fn new(count: usize, members: usize) -> Self {
        let width = members.div_ceil(WORD).max(USUAL_WORDS);
        Self { width, words: vec![0; count * width] }
    }

    pub fn push_empty(&mut self) {
        self.words.resize(self.words.len() + self.width, 0);
    }

    /// Makes room for the numbers below `members`.
    pub fn widen(&mut self, members: usize) {
        if members <= self.width * WORD {
            return;
        }
        let mut wider = Self::new(self.words.len() / self.width, 2 * members);
        for (old, new) in self.words.chunks(self.width).zip(wider.words.chunks_mut(wider.width)) {
            new[..old.len()].copy_from_slice(old);
        }
        *self = wider;
    }

    pub fn contains(&self, set: VertexKey, member: impl Into<usize>) -> bool {
        let member = member.into();
        self.words[usize::from(set) * self.width + member / WORD] & 1 << (member % WORD) != 0
    }

    pub fn copy_to(&self, set: VertexKey, copy: &mut Set) {
        copy.0.clear();
        copy.0.extend_from_slice(&self.words[usize::from(set) * self.width..][..self.width]);
    }

    pub fn assign(&mut self, set: VertexKey, other: &Set) {
        self.combine(set, other, |_, other| other);
    }

    /// Intersects a set with another, and returns whether it shrank.
    pub fn intersect(&mut self, set: VertexKey, other: &Set) -> bool {
        self.combine(set, other, |own, other| own & other)
    }

    /// Unites a set with another, and returns whether it grew.
    pub fn unite(&mut self, set: VertexKey, other: &Set) -> bool {
        self.combine(set, other, |own, other| own | other)
    }

    fn combine(&mut self, set: VertexKey, other: &Set, combine: impl Fn(u64, u64) -> u64) -> bool {
        let mut changed = 0;
        for (own, other) in self.words[usize::from(set) * self.width..][..self.width].iter_mut().zip(&other.0) {
            let combined = combine(*own, *other);
            changed |= combined ^ *own;
            *own = combined;
        }
        changed != 0
    }
}

impl Set {
    pub fn insert(&mut self, member: impl Into<usize>) {
        let member = member.into();
        self.0[member / WORD] |= 1 << (member % WORD);
    }
}
