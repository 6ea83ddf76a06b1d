//! What a property may be, and which properties do more than hold a version.

use std::collections::HashSet;

use super::{
    Project,
    condition::Truth,
    file::{Field, Property},
};

/// The SDK reads these itself, so a project that sets one says something about more than a package.
const READ_BY_THE_SDK: [&str; 8] = [
    "version",
    "versionprefix",
    "packageversion",
    "assemblyversion",
    "fileversion",
    "informationalversion",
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
    /// One of them surely does.
    pub is_defined: bool,
}

impl Project {
    /// In order. `name` is in lower case.
    pub(super) fn definitions<'a>(&'a self, name: &str) -> impl Iterator<Item = Definition<'a>> {
        self.sections.iter().enumerate().flat_map(move |(number, section)| {
            let all = section.file.properties.get(name).into_iter().flatten();
            all.filter(|property| section.bytes.contains(&property.value.at)).map(move |property| Definition {
                position: Position { section: number, at: property.value.at },
                property,
            })
        })
    }

    /// Properties and imports are read in order, so those above `<TargetFramework>` do not know the framework yet.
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
    pub fn entangled_properties(&self) -> HashSet<String> {
        let mut entangled: Vec<String> = READ_BY_THE_SDK.map(str::to_owned).into();
        let mut plainly_read = Vec::new();
        for file in self.files() {
            entangled.extend(file.expressions.iter().flat_map(|expression| names_in(expression)));
            for item in &file.items {
                let is_version = |field| matches!(field, Some(Field::Version | Field::VersionOverride));
                for version in item.metadata.iter().filter(|metadata| is_version(metadata.field)) {
                    match whole_property(&version.value.text) {
                        Some(name) if !item.ids.is_empty() => plainly_read.push(name),
                        _ => entangled.extend(names_in(&version.value.text)),
                    }
                }
            }
        }
        self.visit_definitions(plainly_read, |text| match whole_property(text) {
            Some(name) => vec![name],
            None => {
                entangled.extend(names_in(text));
                Vec::new()
            }
        });
        self.visit_definitions(entangled, |text| names_in(text).collect())
    }

    /// Shows `follow` the value of every definition of these names, and of the names that it returns. Returns them all.
    fn visit_definitions(
        &self,
        mut names: Vec<String>,
        mut follow: impl FnMut(&str) -> Vec<String>,
    ) -> HashSet<String> {
        let mut seen = HashSet::new();
        while let Some(name) = names.pop() {
            if seen.insert(name.clone()) {
                names.extend(self.definitions(&name).flat_map(|definition| follow(&definition.property.value.text)));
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

fn names_in(text: &str) -> impl Iterator<Item = String> {
    let name = |rest: &str| rest.trim_start().chars().take_while(|next| is_name_character(*next)).collect::<String>();
    text.split("$(").skip(1).map(move |rest| name(rest).to_ascii_lowercase())
}

fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '-')
}
