//! Which properties some text reads, what a property may be, and which properties do more than hold a version.

use std::collections::HashSet;

use super::{
    Project, cache,
    condition::Truth,
    file::{Field, Property},
    paths,
};
use crate::nuget::text;

/// The properties that the SDK reads itself. A project that sets one says something about more than a package.
const READ_BY_THE_SDK: [&str; 12] = [
    "version",
    "versionprefix",
    "packageversion",
    "assemblyversion",
    "fileversion",
    "informationalversion",
    "applicationversion",
    "applicationdisplayversion",
    "productversion",
    "minimumrequiredversion",
    "runtimeframeworkversion",
    "netstandardimplicitpackageversion",
];

/// A point in the order in which MSBuild reads a project.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub section: usize,
    pub at: usize,
}

impl Position {
    pub const END: Self = Self { section: usize::MAX, at: 0 };
}

pub(super) struct Definition<'a> {
    pub position: Position,
    pub property: &'a Property,
}

/// The definitions that may give a property its value.
pub(super) struct Candidates<'a> {
    pub definitions: Vec<Definition<'a>>,
    /// Whether one of them surely applies.
    pub is_defined: bool,
}

impl Project {
    /// Lists a property's definitions in order. `name` is in lower case.
    pub(super) fn definitions<'a>(&'a self, name: &str) -> impl Iterator<Item = Definition<'a>> {
        self.sections.iter().enumerate().flat_map(move |(number, section)| {
            let all = section.file.properties.get(name).into_iter().flatten();
            all.filter(|property| section.bytes.contains(&property.value.at)).map(move |property| Definition {
                position: Position { section: number, at: property.value.at },
                property,
            })
        })
    }

    /// Whether any of its files may give a property a value. `name` is in lower case.
    pub fn may_set(&self, name: &str) -> bool {
        self.definitions(name).any(|definition| !definition.property.value.text.is_empty())
            || self.set_by_response_file().iter().any(|set| set == name)
    }

    /// The framework as it is known at a position. What stands above `<TargetFramework>` does not know it yet.
    pub(super) fn framework_at<'f>(&self, position: Position, framework: Option<&'f str>) -> Option<&'f str> {
        let is_set_later = self.definitions("targetframework").any(|set| set.position > position);
        if is_set_later { None } else { framework }
    }

    /// Whether the imports that lead to a section are made.
    pub(super) fn section_applies(&self, section: usize, framework: Option<&str>) -> Truth {
        let condition = &self.sections[section].condition;
        match condition.holds(None) {
            Truth::Maybe => condition.holds(self.framework_at(Position { section, at: 0 }, framework)),
            decided => decided,
        }
    }

    pub(super) fn candidates(&self, name: &str, before: Position, framework: Option<&str>) -> Candidates<'_> {
        let mut candidates = Candidates { definitions: Vec::new(), is_defined: false };
        for definition in self.definitions(name).filter(|definition| definition.position < before) {
            let own = definition.property.condition.holds(self.framework_at(definition.position, framework));
            match own.min(self.section_applies(definition.position.section, framework)) {
                Truth::No => {}
                Truth::Maybe => candidates.definitions.push(definition),
                Truth::Yes => candidates = Candidates { definitions: vec![definition], is_defined: true },
            }
        }
        candidates
    }

    /// The properties, in lower case, whose change would do more than move the versions that are nothing but them.
    pub fn properties_used_elsewhere(&self) -> HashSet<String> {
        let mut used_elsewhere: Vec<String> = READ_BY_THE_SDK.map(str::to_owned).into();
        used_elsewhere.extend(self.set_by_response_file());
        let mut plainly_read = Vec::new();
        for file in self.files() {
            used_elsewhere.extend(file.expressions.iter().flat_map(|expression| names_in(expression)));
            for item in &file.items {
                let is_version = |field| matches!(field, Some(Field::Version | Field::VersionOverride));
                for version in item.metadata.iter().filter(|metadata| is_version(metadata.field)) {
                    match whole_property(&version.value.text) {
                        Some(name) if !item.ids.is_empty() => plainly_read.push(name),
                        _ => used_elsewhere.extend(names_in(&version.value.text)),
                    }
                }
            }
        }
        let plainly_read = self.with_all_they_read(plainly_read);
        // One that is named as a version and that nothing here reads is treated as being for another project's package.
        let names = self.files().flat_map(|file| file.properties.keys());
        let others = names.filter(|name| !plainly_read.contains(*name) && !name.ends_with("version"));
        let values = others.flat_map(|name| self.definitions(name)).map(|definition| &definition.property.value.text);
        used_elsewhere.extend(values.filter_map(|text| whole_property(text)));
        self.with_all_they_read(used_elsewhere)
    }

    /// Lists the properties that `-p:Name=Value` sets in `Directory.Build.rsp`, which beats every definition.
    fn set_by_response_file(&self) -> Vec<String> {
        let response_file =
            paths::absolute(&self.file.path).parent().and_then(|folder| paths::nearest(folder, "Directory.Build.rsp"));
        let bytes = response_file.and_then(|path| cache::load(&path).ok()).unwrap_or_default();
        let text = text::decode(&bytes).to_ascii_lowercase();
        let words = text.split([':', ';', ',', '"', ' ', '\n']);
        words.filter_map(|word| Some(word.split_once('=')?.0.to_owned())).collect()
    }

    /// These properties, and those that any of them only repeats.
    fn with_all_they_read(&self, mut names: Vec<String>) -> HashSet<String> {
        let mut seen = HashSet::new();
        while let Some(name) = names.pop() {
            if seen.insert(name.clone()) {
                names.extend(self.definitions(&name).filter_map(|it| whole_property(&it.property.value.text)));
            }
        }
        seen
    }
}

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
