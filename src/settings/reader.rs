//! Hands out typed values, and collects every mistake on the way.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use config::ValueKind;

use super::{
    Secret, Sources,
    given::{BACKSLASH_ADVICE, Given, Merged, Origin, VARIABLE_PREFIX, in_full, upstream_name, variable_name},
    values::Setting,
};

/// A setting that has been asked for.
struct Known {
    key: String,
    as_toml: Option<String>,
    /// The path that is used while it is not set.
    default_path: Option<PathBuf>,
}

impl Known {
    fn new(key: &str, as_toml: Option<String>) -> Self {
        Self { key: key.to_owned(), as_toml, default_path: None }
    }
}

pub(super) struct Reader<'a> {
    sources: &'a Sources,
    /// What was given and has not been asked for yet.
    given: BTreeMap<String, Given>,
    known: Vec<Known>,
    texts: BTreeMap<String, String>,
    relative_paths: Vec<PathBuf>,
    mistakes: Vec<String>,
    warnings: Vec<String>,
}

impl<'a> Reader<'a> {
    pub fn new(sources: &'a Sources) -> Self {
        let Merged { given, mistakes, warnings } = Merged::of(sources);
        Self {
            sources,
            given,
            known: Vec::new(),
            texts: BTreeMap::new(),
            relative_paths: Vec::new(),
            mistakes,
            warnings,
        }
    }

    /// The names of the `[upstreams.NAME]` sections.
    pub fn upstream_names(&mut self) -> BTreeSet<String> {
        let is_plain = |name: &String| {
            (1..=64).contains(&name.len())
                && name != "default"
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let names = self.given.keys().filter_map(|key| upstream_name(key)).map(str::to_owned);
        let (plain, others): (BTreeSet<_>, BTreeSet<_>) = names.partition(is_plain);
        for name in others {
            self.given.retain(|key, _| upstream_name(key) != Some(&name));
            self.mistakes.push(format!(
                "upstreams.{}: name it with letters, digits, '-' and '_', and not \"default\"",
                name.escape_debug()
            ));
        }
        plain
    }

    pub fn required<T: Setting>(&mut self, key: &str) -> Option<T> {
        let mistakes_before = self.mistakes.len();
        let value = self.optional(key);
        if value.is_none() && self.mistakes.len() == mistakes_before {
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

    /// A path in full, so that every message shows where the gateway looked.
    pub fn path(&mut self, key: &str) -> Option<PathBuf> {
        let given: PathBuf = self.optional(key)?;
        let full = in_full(&given);
        if given.is_relative() {
            self.relative_paths.push(full.clone());
        }
        Some(full)
    }

    pub fn path_or(&mut self, key: &str, default: PathBuf) -> PathBuf {
        let given = self.path(key);
        if let Some(known) = self.known.last_mut() {
            known.default_path = Some(default.clone());
        }
        given.unwrap_or(default)
    }

    pub fn relative_paths(&self) -> Vec<PathBuf> {
        self.relative_paths.clone()
    }

    /// For text that means something even when it is empty.
    pub fn maybe_empty(&mut self, key: &str) -> Option<String> {
        let is_given = self.given.contains_key(key);
        self.optional(key).or_else(|| is_given.then(String::new))
    }

    fn single<T: Setting>(&mut self, key: &str, default: Option<&str>) -> Option<T> {
        let Some(Given { origin, value }) = self.take(key) else {
            self.known.push(Known::new(key, default.map(as_toml::<T>)));
            return None;
        };
        let text = self.text::<T>(origin, key, &value);
        self.known.push(Known::new(key, text.as_deref().map(as_toml::<T>)));
        let text = text?;
        self.texts.insert(key.to_owned(), text.clone());
        self.parse(origin, key, &text)
    }

    /// A TOML array, or text with commas.
    pub fn list<T: Setting>(&mut self, key: &str) -> Vec<T> {
        let mut values = Vec::new();
        let mut shown = Vec::new();
        if let Some(Given { origin, value }) = self.take(key) {
            let items: Vec<ValueKind> = match value {
                ValueKind::Array(items) => items.into_iter().map(|item| item.kind).collect(),
                text => text.to_string().split(',').map(|item| item.trim().into()).collect(),
            };
            let (blank, items): (Vec<_>, Vec<_>) = items.iter().partition(|item| item.to_string().trim().is_empty());
            if !blank.is_empty() && is_a_guard(key) {
                self.warnings.push(format!("{}: one of its entries is empty", name(origin, key)));
            }
            for item in items {
                let Some(text) = self.text::<T>(origin, key, item) else { continue };
                shown.push(as_toml::<T>(&text));
                values.extend(self.parse(origin, key, &text));
            }
        }
        self.known.push(Known::new(key, Some(format!("[{}]", shown.join(", ")))));
        values
    }

    /// A blank value is how templates and Compose files say "not set". Where that lifts a guard, it is not in silence.
    fn take(&mut self, key: &str) -> Option<Given> {
        let given = self.given.remove(key)?;
        if !given.is_blank() {
            return Some(given);
        }
        if is_a_guard(key) {
            self.warnings.push(format!("{}: it is set but empty, so it counts as not set", name(given.origin, key)));
        }
        None
    }

    /// One value as text, without the space around it.
    fn text<T: Setting>(&mut self, origin: Origin, key: &str, value: &ValueKind) -> Option<String> {
        let name = name(origin, key);
        if matches!(value, ValueKind::Array(_) | ValueKind::Table(_)) {
            self.mistakes.push(format!("{name}: expected {}, not a list", T::EXPECTED));
            return None;
        }
        let text = value.to_string();
        // In the file, even a tab at the edge is an escape, as in "\temp".
        let inner = if origin == Origin::File { text.trim_end_matches(['\r', '\n']) } else { text.trim() };
        if inner.contains(char::is_control) {
            let advice = if origin == Origin::File { format!("; {BACKSLASH_ADVICE}") } else { String::new() };
            self.mistakes.push(format!("{name}: the value holds a control character{advice}"));
            return None;
        }
        if origin == Origin::File && inner != text {
            self.warnings.push(format!("{name}: the line break at its end is dropped; {BACKSLASH_ADVICE}"));
        }
        if text.contains(char::REPLACEMENT_CHARACTER) {
            self.mistakes.push(format!("{name}: the value is in a legacy code page; save it as UTF-8"));
            return None;
        }
        Some(text.trim().to_owned())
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
        let value = T::parse(text);
        if value.is_none() {
            self.mistakes.push(format!("{}: expected {}, not {:?}", name(origin, key), T::EXPECTED, T::mask(text)));
        }
        value
    }

    pub fn printed(&self) -> String {
        let line = |Known { key, as_toml, default_path }: &Known| match (as_toml, default_path) {
            (Some(value), _) => format!("{key} = {value}\n"),
            (None, Some(path)) => format!("# {key} is not set, so it is {}\n", path.display()),
            (None, None) => format!("# {key} is not set\n"),
        };
        self.known.iter().map(line).collect()
    }

    /// Call it once every setting has been asked for.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        // These are no mistakes, since Kubernetes makes such variables from the names of services.
        for variable in self.sources.environment.keys() {
            if is_nearly_a_guard(variable) {
                let variable = variable.escape_debug();
                warnings.push(format!(
                    "{variable}: it is ignored; a setting is named like {VARIABLE_PREFIX}__AUTH__TOKENS"
                ));
            }
        }
        warnings
    }

    /// For a caller that asks for only a few settings.
    pub fn mistakes_so_far(self) -> Vec<String> {
        self.mistakes
    }

    /// The mistakes so far, and one for each setting that was given but never asked for.
    pub fn finish(mut self) -> Vec<String> {
        for (key, Given { origin, .. }) in &self.given {
            let meant = name(*origin, self.nearest(key));
            self.mistakes.push(format!("{}: unknown setting; did you mean {meant}?", name(*origin, key)));
        }
        // With one underscore, a variable would be ignored in silence.
        let blurred = |variable: &str| variable.replace("__", "_");
        for variable in self.sources.environment.keys().filter(|variable| after_one_underscore(variable).is_some()) {
            let mut variables = self.known.iter().map(|known| variable_name(&known.key));
            if let Some(meant) = variables.find(|right| blurred(right) == blurred(variable)) {
                self.mistakes.push(format!("{variable}: unknown setting; did you mean {meant}?"));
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
        self.known.iter().map(|known| known.key.as_str()).min_by_key(distance).unwrap_or_default()
    }
}

/// A setting as its user wrote it.
fn name(origin: Origin, key: &str) -> String {
    match origin {
        Origin::Environment => format!("{key} ({})", variable_name(key)),
        Origin::File | Origin::Flag => key.escape_debug().to_string(),
    }
}

/// Whether the gateway is less strict without this setting.
fn is_a_guard(key: &str) -> bool {
    ["auth.", "policy.", "server.tls."].iter().any(|section| key.starts_with(section))
        || key.ends_with(".packages")
        || ["upstream.url", "upstream.offline", "log.downloads"].contains(&key)
}

/// Whether a variable is not read, but looks as if it were meant to make the gateway stricter.
fn is_nearly_a_guard(variable: &str) -> bool {
    const WORDS: [&str; 7] = ["AUTH", "TOKENS", "POLICY", "UPSTREAM", "TLS", "OFFLINE", "CONFIG_"];
    let rest = after_one_underscore(variable).or_else(|| variable.strip_prefix("NUGET__GATEWAY"));
    rest.is_some_and(|rest| WORDS.iter().any(|word| rest.contains(word)))
}

/// The rest of a variable that starts like a setting, but with a single underscore.
fn after_one_underscore(variable: &str) -> Option<&str> {
    variable.strip_prefix(VARIABLE_PREFIX)?.strip_prefix('_').filter(|rest| !rest.starts_with('_'))
}

fn as_toml<T: Setting>(text: &str) -> String {
    let text = T::mask(text);
    let is_bare = text.parse::<bool>().is_ok() || text.parse::<u32>().is_ok_and(|number| number.to_string() == text);
    if is_bare { text } else { serde_json::Value::from(text).to_string() }
}
