//! Merges the sources, hands out typed values, and collects every mistake on the way.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
};

use config::{Environment, File, FileFormat, Source, Value, ValueKind};

use super::{Secret, Sources, values::Setting};
use crate::nuget::text;

const VARIABLE_PREFIX: &str = "NUGET_GATEWAY";

const UPSTREAMS: &str = "upstreams.";

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    File,
    Environment,
    Flag,
}

pub(super) struct Reader<'a> {
    sources: &'a Sources,
    /// What was given and has not been asked for yet.
    given: BTreeMap<String, (Origin, ValueKind)>,
    /// Each known setting, with its value as TOML if it has one.
    known: Vec<(String, Option<String>)>,
    texts: BTreeMap<String, String>,
    mistakes: Vec<String>,
}

impl<'a> Reader<'a> {
    pub fn new(sources: &'a Sources) -> Self {
        let mut reader =
            Self { sources, given: BTreeMap::new(), known: Vec::new(), texts: BTreeMap::new(), mistakes: Vec::new() };
        if let Some(path) = &sources.file {
            let merged = fs::read(path)
                .map_err(|error| error.to_string())
                .and_then(|bytes| reader.merge(Origin::File, File::from_str(&text::decode(&bytes), FileFormat::Toml)));
            reader.mistakes.extend(merged.err().map(|error| format!("{}: {error}", path.display())));
        }
        let variables = Some(sources.environment.clone().into_iter().collect());
        let environment = Environment::with_prefix(VARIABLE_PREFIX).separator("__").source(variables);
        let merged = reader.merge(Origin::Environment, environment);
        reader.mistakes.extend(merged.err());
        for (key, value) in &sources.flags {
            reader.add(Origin::Flag, key.clone(), value.as_str().into());
        }
        reader
    }

    fn merge(&mut self, origin: Origin, source: impl Source) -> Result<(), String> {
        // A syntax error quotes the line that it is on, and that line may hold a secret.
        let without_quotes = |error: config::ConfigError| {
            let is_quote =
                |line: &&str| line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|');
            error.to_string().lines().filter(|line| !is_quote(line)).collect::<Vec<_>>().join(": ")
        };
        for (key, value) in source.collect().map_err(without_quotes)? {
            self.add(origin, key, value);
        }
        Ok(())
    }

    fn add(&mut self, origin: Origin, key: String, value: Value) {
        match value.kind {
            // An upstream with nothing in it must be a mistake, not nothing.
            ValueKind::Table(table) if table.is_empty() && key.starts_with(UPSTREAMS) => {
                self.add(origin, format!("{key}.url"), "".into())
            }
            ValueKind::Table(table) => {
                table.into_iter().for_each(|(name, value)| self.add(origin, format!("{key}.{name}"), value));
            }
            // Variables are read in lower case, and must meet the file's upstream of the same name.
            kind if key.starts_with(UPSTREAMS) => drop(self.given.insert(key.to_ascii_lowercase(), (origin, kind))),
            kind => drop(self.given.insert(key, (origin, kind))),
        }
    }

    /// The names of the `[upstreams.NAME]` sections.
    pub fn upstream_names(&mut self) -> BTreeSet<String> {
        let name_in = |key: &String| Some(key.strip_prefix(UPSTREAMS)?.rsplit_once('.')?.0.to_owned());
        let is_plain = |name: &String| {
            (1..=64).contains(&name.len())
                && name != "default"
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let (plain, others): (BTreeSet<_>, BTreeSet<_>) = self.given.keys().filter_map(name_in).partition(is_plain);
        for name in others {
            self.given.retain(|key, _| name_in(key).as_ref() != Some(&name));
            self.mistakes.push(format!(
                "upstreams.{}: name it with letters, digits, '-' and '_', and not \"default\"",
                name.escape_debug()
            ));
        }
        plain
    }

    pub fn required<T: Setting>(&mut self, key: &str) -> Option<T> {
        let (mistakes, value) = (self.mistakes.len(), self.optional(key));
        if value.is_none() && self.mistakes.len() == mistakes {
            self.mistakes.push(format!("{key}: it must be set"));
        }
        value
    }

    /// The text that was given for a setting that has been read, if it is of this type.
    pub fn text_of<T: Setting>(&self, key: &str) -> Option<String> {
        self.texts.get(key).filter(|text| T::parse(text).is_some()).cloned()
    }

    /// `None` only if the default itself is wrong.
    pub fn value<T: Setting>(&mut self, key: &str, default: &str) -> Option<T> {
        self.single(key, Some(default)).or_else(|| T::parse(default))
    }

    pub fn optional<T: Setting>(&mut self, key: &str) -> Option<T> {
        self.single(key, None)
    }

    /// For text that means something even when it is empty.
    pub fn maybe_empty(&mut self, key: &str) -> Option<String> {
        let is_given = self.given.contains_key(key);
        self.optional(key).or_else(|| is_given.then(String::new))
    }

    fn single<T: Setting>(&mut self, key: &str, default: Option<&str>) -> Option<T> {
        let (origin, text) = match self.given.remove(key) {
            Some((origin, ValueKind::Array(_))) => {
                self.mistakes.push(format!("{}: expected {}, not a list", self.name(origin, key), T::EXPECTED));
                (origin, None)
            }
            // An empty value is how templates and Compose files say "not set".
            Some((origin, kind)) => (origin, Some(kind.to_string().trim().to_owned()).filter(|text| !text.is_empty())),
            None => (Origin::File, None),
        };
        self.known.push((key.to_owned(), text.as_deref().or(default).map(|text| as_toml(&T::mask(text)))));
        self.texts.insert(key.to_owned(), text.clone()?);
        self.parse(origin, key, &text?)
    }

    /// A TOML array, or text with commas.
    pub fn list<T: Setting>(&mut self, key: &str) -> Vec<T> {
        let (origin, texts): (_, Vec<String>) = match self.given.remove(key) {
            Some((origin, ValueKind::Array(items))) => (origin, items.iter().map(Value::to_string).collect()),
            Some((origin, kind)) => (origin, kind.to_string().split(',').map(str::to_owned).collect()),
            None => (Origin::File, Vec::new()),
        };
        let texts: Vec<_> = texts.iter().map(|text| text.trim()).filter(|text| !text.is_empty()).collect();
        let shown: Vec<_> = texts.iter().map(|text| as_toml(&T::mask(text))).collect();
        self.known.push((key.to_owned(), Some(format!("[{}]", shown.join(", ")))));
        texts.into_iter().filter_map(|text| self.parse(origin, key, text)).collect()
    }

    pub fn variable(&self, name: &str) -> Option<String> {
        let set = |name: &str| self.sources.environment.get(name).filter(|value| !value.is_empty()).cloned();
        set(name).or_else(|| set(&name.to_ascii_lowercase()))
    }

    pub fn variables_starting_with(&self, prefix: &str) -> Vec<(String, Secret)> {
        let matching = self
            .sources
            .environment
            .iter()
            .filter(|(name, value)| name.starts_with(prefix) && !value.trim().is_empty());
        // A secret that was read from a file often ends in a newline.
        matching.map(|(name, value)| (name.clone(), Secret(value.trim().to_owned()))).collect()
    }

    fn parse<T: Setting>(&mut self, origin: Origin, key: &str, text: &str) -> Option<T> {
        let name = self.name(origin, key);
        if text.contains(char::REPLACEMENT_CHARACTER) {
            self.mistakes.push(format!("{name}: the value is in a legacy code page; save it as UTF-8"));
            return None;
        }
        let value = T::parse(text);
        if value.is_none() {
            self.mistakes.push(format!("{name}: expected {}, not {:?}", T::EXPECTED, T::mask(text)));
        }
        value
    }

    fn name(&self, origin: Origin, key: &str) -> String {
        match origin {
            Origin::Environment => format!("{key} ({})", variable_name(key)),
            Origin::File | Origin::Flag => key.escape_debug().to_string(),
        }
    }

    pub fn printed(&self) -> String {
        let line = |(key, value): &(String, Option<String>)| match value {
            Some(value) => format!("{key} = {value}\n"),
            None => format!("# {key} is not set\n"),
        };
        self.known.iter().map(line).collect()
    }

    /// The mistakes so far, and one for each setting that was given but never asked for.
    pub fn finish(mut self) -> Vec<String> {
        for (key, (origin, _)) in &self.given {
            let name = self.name(*origin, key);
            self.mistakes
                .push(format!("{name}: unknown setting; did you mean {}?", self.name(*origin, self.nearest(key))));
        }
        // With one underscore, a variable would be ignored in silence.
        for name in self.sources.environment.keys() {
            let blurred = |name: &str| name.replace("__", "_");
            let mut variables = self.known.iter().map(|(key, _)| variable_name(key));
            if let Some(meant) = variables.find(|right| blurred(right) == blurred(name))
                && !name.starts_with(&format!("{VARIABLE_PREFIX}__"))
            {
                self.mistakes.push(format!("{name}: unknown setting; did you mean {meant}?"));
            }
        }
        self.mistakes
    }

    fn nearest(&self, key: &str) -> &str {
        let key = key.to_ascii_lowercase();
        let last = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
        // The right name in the wrong section is as likely as a typing error.
        let distance = |known: &&str| {
            let whole = strsim::damerau_levenshtein(known, &key);
            (whole.min(strsim::damerau_levenshtein(&last(known), &last(&key)) + 3), whole)
        };
        self.known.iter().map(|(known, _)| known.as_str()).min_by_key(distance).unwrap_or_default()
    }
}

fn variable_name(key: &str) -> String {
    format!("{VARIABLE_PREFIX}__{}", key.replace('.', "__").to_ascii_uppercase())
}

fn as_toml(text: &str) -> String {
    let is_bare = text.parse::<bool>().is_ok() || text.parse::<u32>().is_ok_and(|number| number.to_string() == text);
    if is_bare { text.to_owned() } else { serde_json::Value::from(text).to_string() }
}
