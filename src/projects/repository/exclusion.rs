//! `--exclude`: paths that a search skips.

use std::{path::Path, str::FromStr};

use glob::{MatchOptions, Pattern, PatternError};

use super::paths;

const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: !cfg!(windows),
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

/// A pattern of paths to skip. As in `.gitignore`, one with no slash inside it is for a name at any depth.
#[derive(Clone)]
pub struct Exclusion {
    pattern: Pattern,
    is_for_any_depth: bool,
}

impl FromStr for Exclusion {
    type Err = PatternError;

    fn from_str(text: &str) -> Result<Self, PatternError> {
        let text = text.replace('\\', "/");
        let text = text.trim_end_matches('/');
        let pattern = Pattern::new(text.trim_start_matches("./"))?;
        Ok(Self { pattern, is_for_any_depth: !text.contains('/') })
    }
}

impl Exclusion {
    /// Whether a path is skipped. A pattern with a slash may start at the working folder, the searched one, or the root.
    pub(super) fn covers(&self, path: &Path, searched: &Path) -> bool {
        let matches = |path: &Path| self.pattern.matches_path_with(path, OPTIONS);
        if self.is_for_any_depth {
            return path.file_name().is_some_and(|name| matches(name.as_ref()));
        }
        if Path::new(self.pattern.as_str()).is_absolute() {
            return matches(&paths::absolute(path));
        }
        matches(path) || path.strip_prefix(searched).is_ok_and(matches)
    }
}
