//! The properties that MSBuild text reads.

/// The name in lower case, if the text is one property and nothing else.
pub(super) fn whole_property(text: &str) -> Option<String> {
    let name = text.strip_prefix("$(")?.strip_suffix(')')?.trim();
    name.chars().all(is_name_character).then(|| name.to_ascii_lowercase())
}

/// Lists the names of the properties that text reads, in lower case.
pub(super) fn names_in(text: &str) -> impl Iterator<Item = String> {
    let name = |rest: &str| rest.trim_start().chars().take_while(|next| is_name_character(*next)).collect::<String>();
    text.split("$(").skip(1).map(move |rest| name(rest).to_ascii_lowercase())
}

fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '-')
}
