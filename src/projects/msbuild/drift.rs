//! Tells when the files no longer say what a restore read in them. Each answer is a sentence, and doubt gives none.

use std::collections::HashSet;

use super::{
    Project,
    file::{self, Action, Field, ItemKind},
    lookup::is_surely_included,
    paths,
    properties::Position,
};
use crate::nuget::VersionRange;

const REFERENCES: [ItemKind; 2] = [ItemKind::PackageReference, ItemKind::GlobalPackageReference];

/// The SDK takes references to these out before restore, with NETSDK1080 or NETSDK1023.
const DROPPED_BY_THE_SDK: [&str; 2] = ["Microsoft.AspNetCore.App", "Microsoft.NETCore.App"];

impl Project {
    /// A reference that was added or changed. `restored` has the id and range of each that restore had for `framework`.
    pub fn changed_reference(&self, framework: Option<&str>, restored: &[(&str, &str)]) -> Option<String> {
        // A global reference counts only where versions are central.
        let is_central = self.flag("managepackageversionscentrally") == Some(true)
            && self.definitions("restoreenableglobalpackagereference").next().is_none();
        let kinds: &[ItemKind] = if is_central { &REFERENCES } else { &[ItemKind::PackageReference] };
        for id in self.included_ids(kinds) {
            if DROPPED_BY_THE_SDK.iter().any(|own| is_same_id(own, id))
                || !is_surely_included(&self.mentions(id, kinds, framework))
            {
                continue;
            }
            if !restored.iter().any(|(known, _)| is_same_id(known, id)) {
                return Some(format!("the reference to {id} was added since the restore"));
            }
        }
        for (id, range) in restored {
            if !is_surely_included(&self.mentions(id, &REFERENCES, framework)) {
                continue;
            }
            let values = self.version_values(id, framework).into_iter().find(|values| !values.is_empty());
            let Some(values) = values else { continue };
            let Ok(range) = range.parse::<VersionRange>() else { continue };
            if let Some(text) = values.certain().filter(|text| text.contradicts(&range)) {
                return Some(format!("the version of {id} was changed to {} since the restore", text.text()));
            }
        }
        None
    }

    /// For a project whose versions are central. `restored` has the ids that had one.
    pub fn added_central_version(&self, framework: &str, restored: &HashSet<String>) -> Option<String> {
        let kinds = [ItemKind::PackageVersion, ItemKind::GlobalPackageReference];
        let mut unknown = self.included_ids(&kinds).filter(|id| !restored.contains(&id.to_lowercase()));
        let id = unknown.find(|id| is_surely_included(&self.mentions(id, &kinds, Some(framework))))?;
        Some(format!("a central version of {id} was added since the restore"))
    }

    /// Whether restore had an item of one of these kinds that nothing can give any more.
    pub fn has_lost(&self, kinds: &[ItemKind], id: &str, framework: &str) -> bool {
        // The F# SDK adds this one, and does not always mark it as its own.
        self.shows_every_item(kinds)
            && !is_same_id(id, "FSharp.Core")
            && self.mentions(id, kinds, Some(framework)).is_empty()
    }

    /// Whether a reference surely keeps all of its package from the projects above.
    pub fn is_private(&self, id: &str, framework: &str) -> bool {
        let values = self.values(id, &[ItemKind::PackageReference], Field::PrivateAssets, Some(framework));
        values.certain().is_some_and(|text| text.text().eq_ignore_ascii_case("all"))
    }

    /// `restored` has the paths of the projects that it referenced for `framework`.
    pub fn added_project_reference(&self, framework: Option<&str>, restored: &[&str]) -> Option<String> {
        let kinds = [ItemKind::ProjectReference];
        if !self.shows_every_item(&kinds) {
            return None;
        }
        let is_new = |path: &str| {
            let mentions = self.mentions(path, &kinds, framework);
            // Metadata can keep a reference out of restore.
            paths::is_dotnet_project(path.as_ref())
                && is_surely_included(&mentions)
                && mentions.iter().all(|mention| mention.item.metadata.is_empty())
                && !restored.iter().any(|other| is_same_file(path, other))
        };
        let added = self.included_ids(&kinds).find(|path| is_new(path))?;
        Some(format!("the reference to {} was added since the restore", file_name(added)))
    }

    pub fn removed_project_reference(&self, restored: &[&str]) -> Option<String> {
        let kinds = [ItemKind::ProjectReference];
        if !self.shows_every_item(&kinds) {
            return None;
        }
        let lost = restored.iter().find(|path| !self.included_ids(&kinds).any(|other| is_same_file(path, other)))?;
        Some(format!("the reference to {} was removed since the restore", file_name(lost)))
    }

    /// Whether versions are central, if that is sure. The SDK also wants a `Directory.Packages.props` for it.
    pub fn has_central_versions(&self) -> Option<bool> {
        let is_on = self.flag("managepackageversionscentrally")?;
        Some(is_on && self.files().any(|file| file.path.ends_with("Directory.Packages.props")))
    }

    /// A property that is surely `true` or `false`. `name` is in lower case.
    pub fn flag(&self, name: &str) -> Option<bool> {
        let candidates = self.candidates(name, Position::END, None);
        match &candidates.definitions[..] {
            [only] if candidates.is_defined && !self.has_unread_import => {
                only.property.value.text.to_ascii_lowercase().parse().ok()
            }
            _ => None,
        }
    }

    pub fn changed_frameworks(&self, restored: &[&str]) -> Option<String> {
        let mut definitions = ["targetframework", "targetframeworks"]
            .into_iter()
            .map(|name| self.candidates(name, Position::END, None))
            .filter(|candidates| !candidates.definitions.is_empty());
        let candidates = definitions.next()?;
        if definitions.next().is_some() || !candidates.is_defined {
            return None;
        }
        let [only] = &candidates.definitions[..] else { return None };
        let text = &only.property.value.text;
        let set = |names: &mut dyn Iterator<Item = &str>| names.map(str::to_lowercase).collect::<HashSet<_>>();
        let is_changed = !self.has_unread_import
            && !text.contains('$')
            && set(&mut file::list(text)) != set(&mut restored.iter().copied());
        is_changed.then(|| format!("its frameworks were changed to {text} since the restore"))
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

fn is_same_id(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || !a.is_ascii() && a.to_lowercase() == b.to_lowercase()
}

fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

fn is_same_file(a: &str, b: &str) -> bool {
    is_same_id(file_name(a), file_name(b))
}
