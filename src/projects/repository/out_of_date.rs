//! Tells whether a project was changed since its restore, by comparing its files with what restore read in them.
//!
//! File times prove nothing after a checkout. Where only MSBuild could tell, the restore is believed.
//!
//! An audit looks only for changes that may hide a finding, and can use any kind of dependency file. A plan is stricter,
//! since after any change its edits could be wrong, and it always has an assets file.

use std::{collections::HashSet, path::PathBuf};

use super::{Input, paths};
use crate::{
    nuget::VersionRange,
    projects::{
        formats::{
            Declared, DependencyFile, Kind, Library, Origin, PackageDependency, PackageReference, Restore, Usage,
        },
        msbuild::{self, ItemKind, Lookup, Project},
    },
};

/// The SDK takes references to these out before restore, with NETSDK1080 or NETSDK1023.
const DROPPED_BY_THE_SDK: [&str; 2] = ["Microsoft.AspNetCore.App", "Microsoft.NETCore.App"];
const TRANSITIVE_PINNING: &str = "centralpackagetransitivepinningenabled";

/// A difference between a project's files and its restore.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Change {
    #[error("the reference to {0} was added since the restore")]
    ReferenceAdded(String),
    #[error("the reference to {0} was removed since the restore")]
    ReferenceRemoved(String),
    #[error("the reference to {0} was made private since the restore")]
    ReferenceMadePrivate(String),
    #[error("the reference to {0} was added or changed since the restore")]
    DirectiveChanged(String),
    #[error("the version of {id} was changed to {to} since the restore")]
    VersionChanged { id: String, to: String },
    #[error("a central version of {0} was added since the restore")]
    CentralVersionAdded(String),
    #[error("the central version of {0} was removed since the restore")]
    CentralVersionRemoved(String),
    #[error("the central version of {id} was changed to {to} since the restore")]
    CentralVersionChanged { id: String, to: String },
    #[error("central versions were turned on or off since the restore")]
    CentralVersionsSwitched,
    #[error("transitive pinning was turned on or off since the restore")]
    PinningSwitched,
    #[error("its frameworks were changed to {0} since the restore")]
    FrameworksChanged(String),
    #[error("{lock} has {package}, and the last restore did not")]
    LockFileDiffers { lock: PathBuf, package: String },
    #[error("it references {id}, which {lock} lacks")]
    NotInPaketLock { id: String, lock: PathBuf },
}

/// The result of one comparison. The first difference ends them all.
type Unchanged = Result<(), Change>;

/// Checks a project for the changes that may hide a finding.
pub(super) fn check_for_audit(project: &Project, input: &Input) -> Unchanged {
    if input.targets.is_empty() {
        return no_reference_added_or_changed(project, None, &[]);
    }
    for target in &input.targets {
        // Only an assets file names a framework as the project's conditions do.
        let alias = (input.kind == Kind::Assets).then_some(&*target.alias);
        let restored: Vec<_> = target.references.iter().map(|it| (&*it.id, &*it.range)).collect();
        no_reference_added_or_changed(project, alias, &restored)?;
        for pin in &target.pins {
            same_central_version(project, alias, &pin.id, &pin.range)?;
        }
    }
    let Some(projects) = &input.restore.project_references else { return Ok(()) };
    no_project_added(project, None, &Vec::from_iter(projects.iter().map(String::as_str)))?;
    same_frameworks(project, input.targets.iter().map(|target| &*target.alias))?;
    no_pin_added(project, input)
}

/// Checks a project for any change at all.
pub fn check_for_plan(project: &Project, assets: &DependencyFile) -> Unchanged {
    if assets.declared().all(|(_, declared)| declared.has_alias) {
        same_frameworks(project, assets.declared().map(|(target, _)| &*target.alias))?;
    }
    check_restored_frameworks(project, assets)
}

/// Checks the frameworks that a restore was for. That of a publish may have been for only one of the project's.
pub(super) fn check_restored_frameworks(project: &Project, assets: &DependencyFile) -> Unchanged {
    for (target, declared) in assets.declared() {
        let alias = &*target.alias;
        if let Some(text) = project.sure_frameworks().filter(|_| declared.has_alias)
            && !msbuild::list(text).any(|written| is_same_name(written, alias))
        {
            return Err(Change::FrameworksChanged(text.to_owned()));
        }
        let packages: Vec<_> = declared.packages.iter().map(|it| (&*it.id, &*it.range)).collect();
        no_reference_added_or_changed(project, Some(alias), &packages)?;
        for reference in declared.packages.iter().filter(|reference| !reference.is_implicit) {
            same_reference(project, alias, reference)?;
        }
        let projects: Vec<_> = declared.projects.iter().map(|reference| &*reference.path).collect();
        no_project_added(project, Some(alias), &projects)?;
        no_project_removed(project, &projects)?;
        same_central_versions(project, alias, &assets.restore, declared)?;
    }
    Ok(())
}

/// Whether a project's files surely no longer give a dependency to the projects that reference it.
pub(super) fn no_longer_passes_on(project: &Project, PackageDependency { id, range }: &PackageDependency) -> bool {
    let Ok(range) = range.parse() else { return false };
    let is_changed = project.sure_version(id, None).is_some_and(|written| written.contradicts(&range));
    let is_central =
        matches!(project.find_version(id, Origin::Central, None, &range), Lookup::At(_) | Lookup::Unclear { .. });
    let may_be_pinned = is_central && project.may_set(TRANSITIVE_PINNING);
    is_changed || project.surely_lacks(ItemKind::REFERENCES, id, None) && !may_be_pinned
}

/// Checks the `#:package` lines of a file-based app.
pub(super) fn check_directives(directives: &[Library], input: &Input) -> Unchanged {
    let normal = |range: &str| range.parse::<VersionRange>().ok().map(|range| range.to_string());
    for directive in directives {
        let asked = directive.version().and_then(|range| normal(range));
        let references = input.targets.iter().flat_map(|target| &target.references);
        let mut same_id = references.filter(|reference| reference.id.eq_ignore_ascii_case(&directive.id));
        if !same_id.any(|reference| asked.is_none() || asked == normal(&reference.range)) {
            return Err(Change::DirectiveChanged(directive.id.to_string()));
        }
    }
    Ok(())
}

fn same_frameworks<'a>(project: &Project, restored: impl Iterator<Item = &'a str>) -> Unchanged {
    let Some(text) = project.sure_frameworks() else { return Ok(()) };
    let written: HashSet<_> = msbuild::list(text).map(str::to_lowercase).collect();
    if written != restored.map(str::to_lowercase).collect() {
        return Err(Change::FrameworksChanged(text.to_owned()));
    }
    Ok(())
}

/// Compares the references with the ids and ranges that restore had.
fn no_reference_added_or_changed(project: &Project, alias: Option<&str>, restored: &[(&str, &str)]) -> Unchanged {
    let kinds = project.kinds_of_references();
    for id in project.included_ids(kinds) {
        let mut known = restored.iter().map(|(id, _)| *id).chain(DROPPED_BY_THE_SDK);
        if !known.any(|known| is_same_name(known, id)) && project.surely_includes(kinds, id, alias) {
            return Err(Change::ReferenceAdded(id.clone()));
        }
    }
    for (id, range) in restored {
        let Ok(range) = range.parse() else { continue };
        if let Some(written) = project.sure_version(id, alias).filter(|written| written.contradicts(&range)) {
            return Err(Change::VersionChanged { id: (*id).to_owned(), to: written.text().to_owned() });
        }
    }
    Ok(())
}

fn same_reference(project: &Project, alias: &str, reference: &PackageReference) -> Unchanged {
    let id = &*reference.id;
    if is_removed(project, ItemKind::REFERENCES, id, alias) {
        return Err(Change::ReferenceRemoved(id.to_owned()));
    }
    same_version(project, alias, reference)?;
    if !reference.is_private && project.is_private(id, alias) {
        return Err(Change::ReferenceMadePrivate(id.to_owned()));
    }
    Ok(())
}

/// Checks that a version still comes from the same kind of text, and that this says the same.
fn same_version(project: &Project, alias: &str, reference: &PackageReference) -> Unchanged {
    let Ok(range) = reference.range.parse() else { return Ok(()) };
    let find = |origin| project.find_version(&reference.id, origin, Some(alias), &range);
    let other_origin = match (find(reference.origin), reference.origin) {
        (Lookup::Differently(written), _) => {
            return Err(Change::VersionChanged { id: reference.id.to_string(), to: written.text().to_owned() });
        }
        (Lookup::Nowhere, Origin::Version) => Origin::Central,
        (_, Origin::Central) => Origin::Version,
        _ => return Ok(()),
    };
    match find(other_origin) {
        Lookup::At(_) | Lookup::Differently(_) => Err(Change::CentralVersionsSwitched),
        Lookup::Unclear { .. } | Lookup::Nowhere => Ok(()),
    }
}

fn no_project_added(project: &Project, alias: Option<&str>, restored: &[&str]) -> Unchanged {
    for path in project.project_references().unwrap_or_default() {
        if !restored.iter().any(|other| is_same_file(path, other)) && project.surely_restores(path, alias) {
            return Err(Change::ReferenceAdded(paths::name_in(path).to_owned()));
        }
    }
    Ok(())
}

fn no_project_removed(project: &Project, restored: &[&str]) -> Unchanged {
    let Some(written) = project.project_references() else { return Ok(()) };
    match restored.iter().find(|path| !written.iter().any(|other| is_same_file(path, other))) {
        Some(path) => Err(Change::ReferenceRemoved(paths::name_in(path).to_owned())),
        None => Ok(()),
    }
}

fn same_central_versions(project: &Project, alias: &str, restore: &Restore, declared: &Declared) -> Unchanged {
    if project.has_central_versions() == Some(!restore.has_central_versions) {
        return Err(Change::CentralVersionsSwitched);
    }
    if !restore.has_central_versions {
        return Ok(());
    }
    if project.flag(TRANSITIVE_PINNING) == Some(!restore.pins_transitively) {
        return Err(Change::PinningSwitched);
    }
    let mut restored = HashSet::new();
    for PackageDependency { id, range } in &declared.central_versions {
        same_central_version(project, Some(alias), id, range)?;
        if is_removed(project, ItemKind::CENTRAL, id, alias) {
            return Err(Change::CentralVersionRemoved(id.to_string()));
        }
        restored.insert(id.to_lowercase());
    }
    let mut unknown = project.included_ids(ItemKind::CENTRAL).filter(|id| !restored.contains(&id.to_lowercase()));
    match unknown.find(|id| project.surely_includes(ItemKind::CENTRAL, id, Some(alias))) {
        Some(id) => Err(Change::CentralVersionAdded(id.clone())),
        None => Ok(()),
    }
}

fn same_central_version(project: &Project, alias: Option<&str>, id: &str, range: &str) -> Unchanged {
    let Ok(range) = range.parse() else { return Ok(()) };
    if let Lookup::Differently(written) = project.find_version(id, Origin::Central, alias, &range) {
        return Err(Change::CentralVersionChanged { id: id.to_owned(), to: written.text().to_owned() });
    }
    Ok(())
}

/// Checks the packages that nothing pinned. With transitive pinning, a central version holds for the whole graph.
fn no_pin_added(project: &Project, input: &Input) -> Unchanged {
    if ["managepackageversionscentrally", TRANSITIVE_PINNING].iter().any(|flag| project.flag(flag) != Some(true)) {
        return Ok(());
    }
    let own = input.targets.iter().flat_map(|target| target.references.iter().chain(&target.pins));
    let own: HashSet<_> = own.map(|reference| reference.id.to_lowercase()).collect();
    for package in &input.packages {
        let identity = &package.identity;
        if package.usage == Usage::InGraph && !own.contains(identity.id.as_str()) {
            same_central_version(project, Some(&package.alias), &identity.written_id, &identity.written_version)?;
        }
    }
    Ok(())
}

fn is_removed(project: &Project, kinds: &[ItemKind], id: &str, alias: &str) -> bool {
    // The F# SDK adds this one, and does not always mark it as its own.
    !is_same_name(id, "FSharp.Core") && project.surely_lacks(kinds, id, Some(alias))
}

fn is_same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || !a.is_ascii() && a.to_lowercase() == b.to_lowercase()
}

fn is_same_file(a: &str, b: &str) -> bool {
    is_same_name(paths::name_in(a), paths::name_in(b))
}
