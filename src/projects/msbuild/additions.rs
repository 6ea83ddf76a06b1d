//! Whether a project can take a new item, and where.

use std::{collections::HashSet, rc::Rc};

use super::{
    Project,
    condition::Truth,
    file::{Action, Field, File, Item, ItemKind},
    properties::{Position, names_in},
};

impl Project {
    /// The ids that any item of this kind may be about. A new item for one of them could be doubled, updated or removed.
    pub fn mentioned_ids(&self, kind: ItemKind, framework: Option<&str>) -> Vec<&str> {
        let items = self.files().flat_map(|file| &file.items);
        let applying = items.filter(|item| item.kind == kind && item.condition.holds(framework) != Truth::No);
        applying.flat_map(|item| &item.ids).map(String::as_str).collect()
    }

    /// Whether another machine or configuration may restore it for frameworks that this one did not.
    pub fn may_have_other_frameworks(&self) -> bool {
        let mut names = vec!["targetframeworks".to_owned(), "targetframework".to_owned()];
        let mut seen = HashSet::new();
        while let Some(name) = names.pop() {
            let candidates = self.candidates(&name, Position::END, None);
            if candidates.definitions.len() > usize::from(candidates.is_defined) {
                return true;
            }
            let values = candidates.definitions.iter().map(|definition| &definition.property.value.text);
            for read in values.flat_map(|text| names_in(text)) {
                if self.definitions(&read).any(|it| it.property.condition.holds(None) != Truth::Yes) {
                    return true;
                }
                names.extend(seen.insert(read.clone()).then_some(read));
            }
        }
        false
    }

    /// Whether a new reference can be added. It cannot if another tool owns the references.
    pub fn takes_new_references(&self) -> bool {
        let is_another_tools = |file: &Rc<File>| {
            file.imports.iter().any(|import| import.path.to_ascii_lowercase().ends_with("paket.restore.targets"))
                || file.sdks.iter().any(|sdk| sdk.name.eq_ignore_ascii_case("Microsoft.Build.CentralPackageVersions"))
        };
        !self.files().any(is_another_tools) && !self.may_override(ItemKind::PackageReference)
    }

    /// The first file with central versions that is surely imported, or else the nearest `Directory.Packages.props`.
    pub fn home_of_central_versions(&self) -> Option<&Rc<File>> {
        if self.may_override(ItemKind::PackageVersion) {
            return None;
        }
        let sure =
            || self.sections.iter().filter(|it| it.condition.holds(None) == Truth::Yes).map(|section| &section.file);
        let nearest = sure().find(|file| file.path.ends_with("Directory.Packages.props"));
        let has_versions = |file: &&Rc<File>| file.has(ItemKind::PackageVersion);
        nearest.filter(has_versions).or_else(|| sure().find(has_versions)).or(nearest)
    }

    /// Whether an item with a pattern could change a new item's version, or remove it.
    fn may_override(&self, kind: ItemKind) -> bool {
        let overrides = |item: &Item| match item.action {
            Action::Include => false,
            Action::Remove => true,
            Action::Update => {
                item.metadata.iter().any(|it| matches!(it.field, Some(Field::Version | Field::VersionOverride)))
            }
        };
        self.files()
            .flat_map(|file| &file.items)
            .any(|item| item.kind == kind && item.ids.is_empty() && overrides(item))
    }
}
