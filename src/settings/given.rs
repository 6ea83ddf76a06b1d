//! Merges the file, the environment and the flags into one value for each setting.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{self, Path, PathBuf},
};

use config::{Environment, File, FileFormat, Source, Value, ValueKind};

use super::Sources;
use crate::{nuget::text, policy};

pub(super) const VARIABLE_PREFIX: &str = "NUGET_GATEWAY";
pub(super) const BACKSLASH_ADVICE: &str = "in double quotes a backslash starts an escape, so use single quotes";
const UPSTREAMS: &str = "upstreams.";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    File,
    Environment,
    Flag,
}

pub(super) struct Given {
    pub origin: Origin,
    pub value: ValueKind,
}

impl Given {
    /// Whether it is what a template or a shell leaves of variables that are not set. The file's `[]` is meant.
    pub fn is_blank(&self) -> bool {
        let is_blank = |value: &ValueKind| value.to_string().chars().all(|c| c.is_whitespace() || c == ',');
        match &self.value {
            ValueKind::Array(items) => !items.is_empty() && items.iter().all(|item| is_blank(&item.kind)),
            single => is_blank(single) || single.to_string() == "[]",
        }
    }
}

#[derive(Default)]
pub(super) struct Merged {
    pub given: BTreeMap<String, Given>,
    pub mistakes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Merged {
    pub fn of(sources: &Sources) -> Self {
        let mut merged = Self::default();
        if let Some(path) = &sources.file {
            if path.as_os_str().is_empty() {
                merged.warnings.push(format!("--config ({VARIABLE_PREFIX}_CONFIG): it is empty, so no file is read"));
            } else if let Err(cause) = merged.add_file(path) {
                merged.mistakes.push(format!("{}: {cause}", in_full(path).display()));
            }
        }
        let variables = Some(sources.environment.clone().into_iter().collect());
        match Environment::with_prefix(VARIABLE_PREFIX).separator("__").source(variables).collect() {
            Ok(values) => merged.add_variables(values.into_iter().collect()),
            Err(error) => merged.mistakes.push(error.to_string()),
        }
        for (key, value) in &sources.flags {
            merged.add(Origin::Flag, key.clone(), value.as_str().into());
        }
        merged
    }

    fn add_file(&mut self, path: &Path) -> Result<(), String> {
        let bytes = fs::read(path).map_err(|error| error.to_string())?;
        let values = File::from_str(&text::decode(&bytes), FileFormat::Toml).collect().map_err(syntax_mistake)?;
        if !values.is_empty() && values.keys().all(|key| policy::KEYS.contains(&key.as_str())) {
            return Err(
                "this is a policy and not a settings file; pass it to --policy, or name it in policy.file".to_owned()
            );
        }
        if values.is_empty() {
            self.warnings.push(format!("{}: the settings file is empty", path.display()));
        }
        for (key, value) in values {
            self.add(Origin::File, key, value);
        }
        Ok(())
    }

    /// In order, which puts a name with '-' before the same with '_'.
    fn add_variables(&mut self, values: BTreeMap<String, Value>) {
        for (key, value) in values {
            self.add(Origin::Environment, self.in_known_upstream(&key).unwrap_or(key), value);
        }
    }

    /// A shell allows no '-' in a variable's name, so `MY_FEED` stands for `[upstreams.my-feed]`.
    fn in_known_upstream(&self, key: &str) -> Option<String> {
        let (_, setting) = key.rsplit_once('.')?;
        let names: BTreeSet<_> = self.given.keys().filter_map(|key| upstream_name(key)).collect();
        if names.contains(upstream_name(key)?) {
            return None;
        }
        let mut candidates = names.iter().map(|name| format!("{UPSTREAMS}{name}.{setting}"));
        candidates.find(|candidate| variable_name(candidate) == variable_name(key))
    }

    fn add(&mut self, origin: Origin, mut key: String, value: Value) {
        let is_of_upstream = key.starts_with(UPSTREAMS);
        if let ValueKind::Table(table) = value.kind {
            // An upstream with nothing in it must be a mistake, not nothing.
            if table.is_empty() && is_of_upstream {
                self.add(origin, format!("{key}.url"), "".into());
            }
            for (name, value) in table {
                self.add(origin, format!("{key}.{name}"), value);
            }
            return;
        }
        // Variables are read in lower case, and must meet the file's upstream of the same name.
        if is_of_upstream {
            key.make_ascii_lowercase();
        }
        let given = Given { origin, value: value.kind };
        if let Some(earlier) = self.given.get(&key) {
            if origin == Origin::File {
                self.mistakes.push(format!("{}: the file sets it twice", key.escape_debug()));
            }
            if given.is_blank() && earlier.origin != origin {
                return;
            }
        }
        self.given.insert(key, given);
    }
}

/// A path as messages show it. A relative one starts at the working folder.
pub(super) fn in_full(given: impl AsRef<Path>) -> PathBuf {
    path::absolute(&given).unwrap_or_else(|_| given.as_ref().to_owned())
}

/// The NAME of `upstreams.NAME.setting`.
pub(super) fn upstream_name(key: &str) -> Option<&str> {
    let (name, _setting) = key.strip_prefix(UPSTREAMS)?.rsplit_once('.')?;
    Some(name)
}

pub(super) fn variable_name(key: &str) -> String {
    format!("{VARIABLE_PREFIX}__{}", key.replace('.', "__").replace('-', "_").to_ascii_uppercase())
}

/// The parser quotes the line that the mistake is on, and that line may hold a secret.
fn syntax_mistake(error: config::ConfigError) -> String {
    let message = error.to_string();
    let is_quote = |line: &&str| line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|');
    let (quoted, mut told): (Vec<_>, Vec<_>) = message.lines().partition(is_quote);
    if quoted.iter().any(|line| line.contains('"') && line.contains('\\')) {
        told.push(BACKSLASH_ADVICE);
    }
    told.join(": ")
}
