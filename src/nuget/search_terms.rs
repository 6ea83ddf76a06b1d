//! Finds what may be package ids in the text of a search, however they were typed or pasted.

use percent_encoding::percent_decode_str;
use unicode_general_category::{GeneralCategory, get_general_category};

use super::{
    PackageId, Version,
    id::{ascii_twin, is_word_character},
};

/// What follows an id in the name of a file.
const EXTENSIONS: &str = "nupkg snupkg symbols nuspec dll exe pdb xml deps runtimeconfig resources config zip log \
    sln slnx csproj fsproj vbproj props targets";

/// A word of a search, as white space divides them.
pub struct Term<'a> {
    pub text: &'a str,
    pub names: Vec<Name>,
}

/// A run of characters that could be an id, or the start of one.
pub struct Name {
    pub id: PackageId,
    /// Shorter ids that it may stand for, as `acme.pay.1.0.0.nupkg` does for `acme.pay`.
    pub stems: Vec<PackageId>,
    /// Whether it came after `packageid:`, and so means this very id.
    pub is_exact: bool,
}

pub fn terms(search: &str) -> Vec<Term<'_>> {
    let mut follows_field = false;
    let mut terms = Vec::new();
    for text in search.split_whitespace() {
        let plain = plain(text);
        let (is_exact, value) = match plain.split_once("packageid:") {
            Some((_, value)) => (true, value),
            None => (follows_field, plain.as_str()),
        };
        follows_field = is_exact && value.is_empty();
        let before_field = plain.split_once("packageid:").map_or("", |(before, _)| before);
        let mut names = names_in(before_field, false);
        names.extend(names_in(value, is_exact));
        terms.push(Term { text, names });
    }
    terms
}

/// Undoes what editors, chat programs and address bars do to text.
fn plain(text: &str) -> String {
    let once = percent_decode_str(text).decode_utf8_lossy();
    let decoded = percent_decode_str(&once).decode_utf8_lossy();
    let visible = decoded.chars().filter(|c| get_general_category(*c) != GeneralCategory::Format);
    let straightened = visible.map(|c| match c {
        '\u{2010}' | '\u{2011}' => '-',
        '\u{3002}' => '.',
        other => ascii_twin(other).unwrap_or(other),
    });
    straightened.collect::<String>().to_ascii_lowercase()
}

fn names_in(text: &str, is_exact: bool) -> Vec<Name> {
    let is_in_id = |c: char| is_word_character(c) || matches!(c, '.' | '-');
    let mut names = Vec::new();
    for run in text.split(|c| !is_in_id(c)).flat_map(between_doubled_separators) {
        let Some(mut whole) = name(run, is_exact) else { continue };
        if !is_exact {
            for part in parts_of(run, text.contains('\\')).into_iter().filter_map(|part| name(part, false)) {
                whole.stems.push(part.id);
                whole.stems.extend(part.stems);
            }
        }
        names.push(whole);
    }
    names
}

/// Where an id may begin in a run that has something stuck to its front.
fn parts_of(run: &str, may_be_escaped: bool) -> Vec<&str> {
    let mut parts = Vec::new();
    // Chinese and Japanese put no space around an id.
    if !run.is_ascii() {
        parts.extend(run.split(|c: char| !c.is_ascii()));
    }
    // The number of a list's item, or the end of a terminal's colour code.
    let after_digits = run.trim_start_matches(|c: char| c.is_ascii_digit());
    if after_digits.len() < run.len() {
        parts.extend(after_digits.strip_prefix(['.', 'm']));
    }
    // A package for one runtime is named after its parent.
    parts.extend(run.strip_prefix("runtime.").and_then(|rest| Some(rest.split_once('.')?.1)));
    // What is left of `\n` or `\u0022` in text from a log.
    if may_be_escaped {
        parts.extend(run.strip_prefix(['n', 'r', 't']));
        parts.extend(run.strip_prefix('u').and_then(|rest| rest.get(4..)));
    }
    parts
}

/// An id has no two separators in a row.
fn between_doubled_separators(run: &str) -> impl Iterator<Item = &str> {
    let parts = run.split("..").flat_map(|part| part.split("--"));
    parts.flat_map(|part| part.split(".-")).flat_map(|part| part.split("-."))
}

fn name(run: &str, is_exact: bool) -> Option<Name> {
    // Markdown puts underscores around a word.
    let run = run.trim_matches(['.', '-', '_']);
    if !is_exact && run.trim_start_matches('v').parse::<Version>().is_ok() {
        return None;
    }
    // What is too long for an id may still start with one.
    let run = run[..run.floor_char_boundary(128)].trim_end_matches(['.', '-']);
    let is_suffix = |rest: &str| {
        let first = rest.split('.').next().unwrap_or_default();
        rest.starts_with(|c: char| c.is_ascii_digit()) || EXTENSIONS.split(' ').any(|extension| extension == first)
    };
    let cuts = run.rmatch_indices(['.', '-', '_']).filter(|(at, _)| is_suffix(&run[at + 1..]));
    let stems = cuts.filter_map(|(at, _)| run[..at].parse().ok()).collect();
    Some(Name { id: run.parse().ok()?, stems, is_exact })
}
