//! The ways of writing a version that a plan can raise: plainly, or as the lowest version in brackets.

use super::model::is_major_step;
use crate::nuget::{Version, VersionRange};

/// A version that a plan can raise, as it is written.
pub struct Editable {
    pub version: Version,
    pub brackets: Option<Brackets>,
}

/// The brackets around a version.
pub enum Brackets {
    /// As in `[1.0.0]`.
    Exact,
    /// As in `[1.0.0, 2.0.0)`. `rest` is the text from the comma on.
    Range { range: Box<VersionRange>, rest: String },
}

impl Editable {
    /// Reads a version or a range. A range that floats, or that names no lowest version, cannot be raised.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(version) = text.parse() {
            return Some(Self { version, brackets: None });
        }
        let range: VersionRange = text.parse().ok()?;
        let version = range.expected()?.clone();
        let is_exact = range.to_string() == VersionRange::exactly(&version).to_string();
        let brackets = match text.find(',') {
            Some(comma) if !is_exact => Brackets::Range { range: range.into(), rest: text[comma..].to_owned() },
            _ => Brackets::Exact,
        };
        Some(Self { version, brackets: Some(brackets) })
    }

    /// Reads a range of an assets file, where a plain version looks like `[1.0.0, )`.
    pub fn of_restored(range: &VersionRange) -> Option<Self> {
        let text = range.to_string();
        Self::parse(text.strip_prefix('[').and_then(|rest| rest.strip_suffix(", )")).unwrap_or(&text))
    }
}

impl Brackets {
    /// Writes another version in these brackets.
    pub fn around(&self, version: &Version) -> String {
        match self {
            Self::Exact => format!("[{version}]"),
            Self::Range { rest, .. } => format!("[{version}{rest}"),
        }
    }

    /// Whether a raise stays within the major version, and below the upper bound if there is one.
    pub fn allow(&self, from: &Version, to: &Version) -> bool {
        let is_inside = match self {
            Self::Exact => true,
            Self::Range { range, .. } => range.contains(to),
        };
        is_inside && !is_major_step(from, to)
    }
}
