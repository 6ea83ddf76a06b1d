//! What a project's files say for certain. Where only MSBuild could tell, these give no answer.

use super::{
    Project, VersionText,
    file::{self, Action, Field, ItemKind},
    lookup::is_surely_included,
    paths,
    properties::Position,
};

impl Project {
    /// Whether an item of one of these kinds surely includes the id.
    pub fn surely_includes(&self, kinds: &[ItemKind], id: &str, framework: Option<&str>) -> bool {
        is_surely_included(&self.mentions(id, kinds, framework))
    }

    /// Whether surely no item of these kinds is about the id.
    pub fn surely_lacks(&self, kinds: &[ItemKind], id: &str, framework: Option<&str>) -> bool {
        self.mentions(id, kinds, framework).is_empty() && self.shows_every_item(kinds)
    }

    /// The kinds of items that surely reference a package. A global reference counts only where versions are central.
    pub fn kinds_of_references(&self) -> &'static [ItemKind] {
        let is_central = self.flag("managepackageversionscentrally") == Some(true);
        let may_be_turned_off = self.definitions("restoreenableglobalpackagereference").next().is_some();
        if is_central && !may_be_turned_off { ItemKind::REFERENCES } else { &[ItemKind::PackageReference] }
    }

    /// The text that surely gives a reference its version.
    pub fn sure_version(&self, id: &str, framework: Option<&str>) -> Option<VersionText> {
        if !self.surely_includes(ItemKind::REFERENCES, id, framework) {
            return None;
        }
        self.version_values(id, framework).iter().find(|values| !values.is_empty())?.certain().cloned()
    }

    /// The paths of all project references under any condition, if the files show them all.
    pub fn project_references(&self) -> Option<Vec<&String>> {
        let kinds = &[ItemKind::ProjectReference];
        self.shows_every_item(kinds).then(|| self.included_ids(kinds).collect())
    }

    /// Whether restore surely follows a project reference. It drops one to a missing file, and metadata can keep one out.
    pub fn surely_restores(&self, path: &str, framework: Option<&str>) -> bool {
        let mentions = self.mentions(path, &[ItemKind::ProjectReference], framework);
        paths::is_dotnet_project(path.as_ref())
            && paths::resolve(paths::folder_of(&self.file.path), path).is_file()
            && is_surely_included(&mentions)
            && mentions.iter().all(|mention| mention.item.metadata.is_empty())
    }

    /// Whether a reference surely keeps all of its package from the projects above.
    pub fn is_private(&self, id: &str, framework: &str) -> bool {
        let values = self.values(id, &[ItemKind::PackageReference], Field::PrivateAssets, Some(framework));
        values.certain().is_some_and(|text| text.text().eq_ignore_ascii_case("all"))
    }

    /// Whether versions are central, if that is sure. The SDK also wants a `Directory.Packages.props` for it.
    pub fn has_central_versions(&self) -> Option<bool> {
        let is_on = self.flag("managepackageversionscentrally")?;
        Some(is_on && self.files().any(|file| file.path.ends_with("Directory.Packages.props")))
    }

    /// The value of a property that is surely `true` or `false`. `name` is in lower case.
    pub fn flag(&self, name: &str) -> Option<bool> {
        let candidates = self.candidates(name, Position::END, None);
        match &candidates.definitions[..] {
            [only] if candidates.is_defined && !self.has_unread_import => {
                only.property.value.text.to_ascii_lowercase().parse().ok()
            }
            _ => None,
        }
    }

    /// The list of target frameworks, if one plain property surely gives it.
    pub fn sure_frameworks(&self) -> Option<&str> {
        let [single, several] =
            ["targetframework", "targetframeworks"].map(|name| self.candidates(name, Position::END, None));
        let (([only], []) | ([], [only])) = (&single.definitions[..], &several.definitions[..]) else { return None };
        let is_defined = single.is_defined || several.is_defined;
        let text = &only.property.value.text;
        (is_defined && !self.has_unread_import && !text.contains('$')).then_some(text)
    }

    /// Whether no other SDK, import, target or expression can add or alter such an item.
    fn shows_every_item(&self, kinds: &[ItemKind]) -> bool {
        let is_plain = |file: &file::File| {
            let mut computed = file.computed_items.iter().map(|position| &file.items[*position]);
            !file.has_package_logic
                && file.sdks.iter().all(|sdk| sdk.name.starts_with("Microsoft.NET.Sdk"))
                && !computed.any(|item| kinds.contains(&item.kind) && item.action != Action::Update)
        };
        // A workload's targets stand behind these.
        let uses_workload = ["isaspirehost", "usemaui"].iter().any(|name| self.definitions(name).next().is_some());
        !self.has_unread_import && !uses_workload && self.files().all(|file| is_plain(file))
    }
}
