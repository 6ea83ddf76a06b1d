//! Reads the policy file. One run names the first mistakes, each with its line.

use std::{ops::Range, sync::Arc, time::Duration};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{Clause, Mode, Recall, Rules, wording};
use crate::{
    nuget::{IdPattern, Timestamp, Version, VersionRange, text},
    sorting::Order,
};

/// The keys at the top of a policy file.
pub const KEYS: [&str; 7] = ["mode", "min_age", "hide_young", "ascii_ids", "allow", "deny", "exempt"];
const DENY_KEYS: [&str; 3] = ["packages", "versions", "reason"];
const EXEMPT_KEYS: [&str; 4] = ["packages", "versions", "reason", "until"];
/// A reason is sent in a header.
const MAX_REASON: usize = 500;
const MISTAKES_SHOWN: usize = 20;

type Value<'a> = Spanned<DeValue<'a>>;

struct RuleReader<'a> {
    text: &'a str,
    mistakes: Vec<Mistake>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Mistake {
    offset: usize,
    message: String,
}

impl Rules {
    pub fn parse(file: &[u8]) -> Result<Self, Vec<String>> {
        let text = text::decode(file);
        let mut reader = RuleReader { text: &text, mistakes: Vec::new() };
        let rules = match DeTable::parse(&text) {
            Ok(table) if is_settings_file(table.get_ref()) => {
                return Err(vec!["this is a settings file and not a policy; pass it to --config".to_owned()]);
            }
            Ok(table) => Some(reader.rules(table.get_ref())),
            Err(error) => reader.mistake(error.span().unwrap_or_default(), error.message()),
        };
        match rules {
            Some(rules) if reader.mistakes.is_empty() => Ok(rules),
            _ => Err(reader.first_mistakes()),
        }
    }
}

impl RuleReader<'_> {
    fn rules(&mut self, table: &DeTable) -> Rules {
        self.check_keys(table, &KEYS);
        let deny = self.clauses(table, "deny", &DENY_KEYS);
        let exempt = self.clauses(table, "exempt", &EXEMPT_KEYS);
        let min_age = self.field(table, "min_age", r#"a duration such as "7d" or "36h""#, duration);
        let allow = table.get("allow").map(|list| self.patterns("allow", list));
        Rules {
            mode: self.field(table, "mode", r#""enforce" or "report""#, mode).unwrap_or(Mode::Enforce),
            hides_young: self.field(table, "hide_young", "true or false", DeValue::as_bool).unwrap_or(true),
            min_age: min_age.filter(|age| !age.is_zero()),
            min_age_in_words: min_age.map(wording::duration).unwrap_or_default(),
            needs_ascii_ids: self.field(table, "ascii_ids", "true or false", DeValue::as_bool).unwrap_or(false),
            allow: allow.map(|patterns| patterns.into_iter().map(|pattern| (pattern, ())).collect()),
            recalls: deny.iter().filter_map(|(pattern, clause)| recall(pattern, clause)).collect(),
            has_empty_deny: has_empty_deny(table),
            open_ranges: open_ranges(table),
            denies: clause_tables(table, "deny").count(),
            exemptions: clause_tables(table, "exempt").count(),
            deny: deny.into_iter().collect(),
            exempt: exempt.into_iter().collect(),
        }
    }

    fn clauses(&mut self, table: &DeTable, name: &str, keys: &[&str]) -> Vec<(IdPattern, Arc<Clause>)> {
        let Some(list) = table.get(name) else { return Vec::new() };
        let tables = list
            .get_ref()
            .as_array()
            .and_then(|items| items.iter().map(|item| Some((item.span(), item.get_ref().as_table()?))).collect());
        let tables: Option<Vec<_>> =
            tables.or_else(|| self.mistake(list.span(), format!("{name}: begin each one with [[{name}]]")));
        let mut clauses = Vec::new();
        for (span, table) in tables.unwrap_or_default() {
            self.check_keys(table, keys);
            for key in ["packages", "reason"].into_iter().take(if name == "deny" { 2 } else { 1 }) {
                if !table.contains_key(key) {
                    self.mistake::<()>(span.clone(), format!("this [[{name}]] needs `{key}`"));
                }
            }
            // A floating range has no upper bound, so `4.*` would cover 5.0 too.
            let range =
                |value: &DeValue| value.as_str().filter(|text| !text.contains('*'))?.parse::<VersionRange>().ok();
            let reason =
                |value: &DeValue| value.as_str().filter(|text| text.chars().count() <= MAX_REASON).map(str::to_owned);
            let clause = Arc::new(Clause {
                versions: self.field(table, "versions", r#"a range such as "[1.2.3]" or "[4.0,5.0)""#, range),
                reason: self.field(table, "reason", "text of up to 500 characters", reason).unwrap_or_default(),
                until: self.field(table, "until", "a date such as 2027-01-31", end_of).unwrap_or(Timestamp::NEVER),
            });
            let patterns = table.get("packages").map(|list| self.patterns("packages", list)).unwrap_or_default();
            clauses.extend(patterns.into_iter().map(|pattern| (pattern, clause.clone())));
        }
        clauses
    }

    /// A list, or a single pattern.
    fn patterns(&mut self, key: &str, list: &Value) -> Vec<IdPattern> {
        let items = list.get_ref().as_array().map_or(std::slice::from_ref(list), |items| items);
        let pattern = |value: &DeValue| value.as_str()?.trim().parse().ok();
        items
            .iter()
            .filter_map(|item| self.value(key, item, "an id, or the start of one followed by '*'", pattern))
            .collect()
    }

    fn field<'v, T>(
        &mut self,
        table: &DeTable<'v>,
        key: &str,
        expected: &str,
        read: impl Fn(&DeValue<'v>) -> Option<T>,
    ) -> Option<T> {
        self.value(key, table.get(key)?, expected, read)
    }

    fn value<'v, T>(
        &mut self,
        key: &str,
        value: &Value<'v>,
        expected: &str,
        read: impl Fn(&DeValue<'v>) -> Option<T>,
    ) -> Option<T> {
        let written = self.text.get(value.span()).unwrap_or_default();
        if written.contains(char::REPLACEMENT_CHARACTER) {
            return self
                .mistake(value.span(), format!("{key}: the value is in a legacy code page; save the file as UTF-8"));
        }
        let shown: String = written.chars().take_while(|c| !c.is_control()).take(60).collect();
        read(value.get_ref()).or_else(|| self.mistake(value.span(), format!("{key}: expected {expected}, not {shown}")))
    }

    fn check_keys(&mut self, table: &DeTable, known: &[&str]) {
        for key in table.keys().filter(|key| !known.contains(&key.get_ref().as_ref())) {
            let name = key.get_ref().as_ref();
            let nearest = known.iter().min_by_key(|known| strsim::damerau_levenshtein(known, &name.to_lowercase()));
            let advice = if KEYS.contains(&name) {
                "move it above the first [[deny]] or [[exempt]]".to_owned()
            } else {
                format!("did you mean {}?", nearest.unwrap_or(&""))
            };
            self.mistake::<()>(key.span(), format!("{}: unknown key; {advice}", name.escape_debug()));
        }
    }

    fn mistake<T>(&mut self, span: Range<usize>, mistake: impl ToString) -> Option<T> {
        self.mistakes.push(Mistake { offset: span.start, message: mistake.to_string() });
        None
    }

    /// Counting lines means reading the file up to each mistake, so it is done only for those that are shown.
    fn first_mistakes(mut self) -> Vec<String> {
        self.mistakes.order();
        let describe = |Mistake { offset, message }: &Mistake| {
            let line = 1 + self.text.bytes().take(*offset).filter(|byte| *byte == b'\n').count();
            format!("line {line}: {message}")
        };
        let mut lines: Vec<_> = self.mistakes.iter().take(MISTAKES_SHOWN).map(describe).collect();
        if self.mistakes.len() > MISTAKES_SHOWN {
            lines.push(format!("and {} more mistakes", self.mistakes.len() - MISTAKES_SHOWN));
        }
        lines
    }
}

fn is_settings_file(table: &DeTable) -> bool {
    let has = |names: &[&str]| names.iter().any(|name| table.contains_key(*name));
    has(&["server", "upstream", "upstreams", "cache", "store", "auth"]) && !has(&KEYS)
}

/// The tables of a list such as `[[deny]]`.
fn clause_tables<'a, 'v>(table: &'a DeTable<'v>, name: &str) -> impl Iterator<Item = &'a DeTable<'v>> + use<'a, 'v> {
    let list = table.get(name).and_then(|list| list.get_ref().as_array());
    list.into_iter().flatten().filter_map(|clause| clause.get_ref().as_table())
}

/// Warnings about a version without brackets, which NuGet reads as "this or later".
fn open_ranges(table: &DeTable) -> Vec<String> {
    let mut warnings = Vec::new();
    for (name, verb) in [("deny", "denies"), ("exempt", "exempts")] {
        let ranges = clause_tables(table, name).filter_map(|clause| clause.get("versions")?.get_ref().as_str());
        for version in ranges.filter_map(|range| range.parse::<Version>().ok()).take(MISTAKES_SHOWN) {
            warnings.push(format!(
                "versions = \"{version}\" in a [[{name}]] also {verb} every later version; \
                 write \"[{version}]\" for that version alone, or \"[{version},)\" if the later ones are meant"
            ));
        }
    }
    warnings
}

/// As a template leaves it when its list is missing.
fn has_empty_deny(table: &DeTable) -> bool {
    let mut lists = clause_tables(table, "deny").filter_map(|clause| clause.get("packages")?.get_ref().as_array());
    lists.any(|list| list.is_empty())
}

fn mode(value: &DeValue) -> Option<Mode> {
    [Mode::Enforce, Mode::Report].into_iter().find(|mode| Some(mode.label()) == value.as_str())
}

fn duration(value: &DeValue) -> Option<Duration> {
    humantime::parse_duration(value.as_str()?).ok()
}

/// `None` for a pattern that is no exact id.
fn recall(pattern: &IdPattern, deny: &Clause) -> Option<Recall> {
    let id = pattern.to_string().parse().ok()?;
    Some(Recall { id, versions: deny.affected_range() })
}

/// A date counts to its end, in UTC.
fn end_of(value: &DeValue) -> Option<Timestamp> {
    let text = value.as_str().map(str::to_owned).or_else(|| Some(value.as_datetime()?.to_string()))?;
    let end_of_day = format!("{text}T00:00:00Z").parse::<Timestamp>().map(|start| start + Duration::from_secs(86_400));
    end_of_day.or_else(|_| text.parse()).ok()
}
