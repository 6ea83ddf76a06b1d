//! MSBuild's conditions, as far as they compare the target framework with a name.

use std::rc::Rc;

/// The longest condition that is read, which also bounds how deeply brackets nest. People write far less.
const MAX_LENGTH: usize = 1000;

#[derive(Clone, Default)]
pub enum Condition {
    #[default]
    Always,
    Unknown,
    FrameworkIs(Rc<str>),
    Not(Rc<Condition>),
    All(Rc<[Condition]>),
    Any(Rc<[Condition]>),
}

/// Whether a condition holds. In this order, `and` is the least of its sides and `or` the greatest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    No,
    Maybe,
    Yes,
}

impl Condition {
    pub fn parse(text: &str) -> Self {
        if text.trim().is_empty() {
            return Self::Always;
        }
        if text.len() > MAX_LENGTH {
            return Self::Unknown;
        }
        expression(&text.to_ascii_lowercase().replace(char::is_whitespace, " "))
    }

    pub fn and(&self, other: Self) -> Self {
        match (self, other) {
            (Self::Always, other) => other,
            (own, Self::Always) => own.clone(),
            (own, other) => Self::All([own.clone(), other].into()),
        }
    }

    pub fn negated(self) -> Self {
        Self::Not(self.into())
    }

    /// Evaluates the condition. `framework` is the value of `$(TargetFramework)`, if that is known.
    pub fn holds(&self, framework: Option<&str>) -> Truth {
        match self {
            Self::Always => Truth::Yes,
            Self::Unknown => Truth::Maybe,
            Self::FrameworkIs(name) => match framework {
                None => Truth::Maybe,
                Some(framework) if framework.eq_ignore_ascii_case(name) => Truth::Yes,
                Some(_) => Truth::No,
            },
            Self::Not(inner) => match inner.holds(framework) {
                Truth::No => Truth::Yes,
                Truth::Maybe => Truth::Maybe,
                Truth::Yes => Truth::No,
            },
            Self::All(parts) => parts.iter().map(|part| part.holds(framework)).min().unwrap_or(Truth::Yes),
            Self::Any(parts) => parts.iter().map(|part| part.holds(framework)).max().unwrap_or(Truth::No),
        }
    }
}

fn expression(text: &str) -> Condition {
    let text = text.trim();
    let alternatives = split_outside_brackets(text, " or ");
    if alternatives.len() > 1 {
        return Condition::Any(alternatives.into_iter().map(expression).collect());
    }
    let requirements = split_outside_brackets(text, " and ");
    if requirements.len() > 1 {
        return Condition::All(requirements.into_iter().map(expression).collect());
    }
    if let Some(inner) = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        return expression(inner);
    }
    if let Some((left, right)) = text.split_once("==") {
        return comparison(left, right);
    }
    match text.split_once("!=") {
        Some((left, right)) => comparison(left, right).negated(),
        None => Condition::Unknown,
    }
}

fn comparison(left: &str, right: &str) -> Condition {
    let is_name = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    match [left, right].map(|side| side.trim().trim_matches('\'')) {
        ["$(targetframework)", name] | [name, "$(targetframework)"] if is_name(name) => {
            Condition::FrameworkIs(name.into())
        }
        _ => Condition::Unknown,
    }
}

/// Splits text at a word, except within brackets or quotes.
pub(super) fn split_outside_brackets<'a>(text: &'a str, word: &str) -> Vec<&'a str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut depth = 0;
    let mut is_quoted = false;
    for (at, character) in text.char_indices() {
        match character {
            '\'' => is_quoted = !is_quoted,
            '(' => depth += 1,
            ')' => depth -= 1,
            _ => {}
        }
        if depth == 0 && !is_quoted && at >= start && text[at..].starts_with(word) {
            parts.push(&text[start..at]);
            start = at + word.len();
        }
    }
    parts.push(&text[start..]);
    parts
}

#[cfg(test)]
mod tests {
    use super::{Truth::*, *};

    #[test]
    fn only_comparisons_of_the_framework_are_decided() {
        for (text, truth) in [
            ("", Yes),
            (" '$(TargetFramework)' == 'NET8.0' ", Yes),
            ("'net48'==$(TargetFramework)", No),
            ("'$(TargetFramework)' != 'net48' And '$(CI)' == 'true'", Maybe),
            ("('$(TargetFramework)' == 'net48' OR '$(TargetFramework)' == 'net6.0') and '$(CI)' == 'true'", No),
            ("'$(CI)' == 'a or b' or '$(TargetFramework)' == 'net8.0'", Yes),
            ("!('$(TargetFramework)' == 'net8.0')", Maybe),
            ("'$(TargetFramework)|$(Platform)' == 'net8.0|x64'", Maybe),
            ("'$(TargetFramework)' == '$(Current)'", Maybe),
            ("$(TargetFramework.StartsWith('net4'))", Maybe),
        ] {
            assert_eq!(Condition::parse(text).holds(Some("net8.0")), truth, "{text}");
        }
    }
}
