//! Drops a project's old assets files. It can have several, as when a publish leaves one in `obj/publish/RID`.

use std::path::Path;

use super::{Project, coverage::OwnFile, out_of_date, paths};
use crate::projects::{
    formats::{DependencyFile, Kind, Library, LibraryKind, PackageDependency, Target},
    msbuild::{self, Files},
};

use crate::sorting::Order;

/// Puts a project's usual assets file first, and drops those of its assets files that are out of date.
///
/// The usual file is dropped only if another shows the whole project as it is now. A named file always stays.
pub(super) fn drop_outdated(project: &mut Project, files: &Files) {
    let count = project.gathered.iter().take_while(|file| file.input.kind == Kind::Assets).count();
    if count < 2 {
        return;
    }
    project.gathered[..count].order_by_key(|file| paths::absolute(&file.input.path).components().count());
    let Some(project_file) = project.file.as_deref().filter(|_| !project.is_generated()) else { return };
    let Ok(usual) = project.gathered[0].input.graph() else { return };
    let is_current =
        |file: &OwnFile| file.input.graph().map_or(true, |assets| !is_outdated(project_file, &assets, &usual, files));
    let mut are_kept: Vec<_> = project.gathered[..count].iter().map(is_current).collect();
    let has_successor = project.gathered.iter().zip(&are_kept).any(|(file, is_kept)| *is_kept && file.doubt.is_none());
    are_kept[0] |= !has_successor;
    let mut are_kept = are_kept.into_iter();
    project.gathered.retain(|file| are_kept.next().unwrap_or(true) || file.input.is_named);
}

/// Whether the project, or one that it references, has surely changed since a restore.
fn is_outdated(project_file: &Path, assets: &DependencyFile, usual: &DependencyFile, files: &Files) -> bool {
    let Ok(project) = files.project(project_file) else { return false };
    let is_package = |id: &str| libraries(assets).any(|library| *library.id == *id && library.version().is_some());
    let has_changed = |target: &Target, library: &Library| {
        let LibraryKind::Project { path: Some(path) } = &library.kind else { return false };
        let Ok(referenced) = files.project(&paths::follow(paths::folder_of(project_file), path)) else { return false };
        let mut packages = library.dependencies.iter().filter(|edge| is_package(&edge.id));
        packages.any(|edge| !has_edge(usual, library, edge) && out_of_date::no_longer_passes_on(&referenced, edge))
            || has_gained_reference(&referenced, library, &target.alias, usual)
    };
    let has_changed_library = |target: &Target| target.libraries.iter().any(|library| has_changed(target, library));
    out_of_date::check_restored_frameworks(&project, assets).is_err() || assets.targets.iter().any(has_changed_library)
}

/// Whether a referenced project passes on a package that `library` lacks. Its files and the usual restore must agree.
fn has_gained_reference(referenced: &msbuild::Project, library: &Library, alias: &str, usual: &DependencyFile) -> bool {
    let same_framework = usual.targets.iter().filter(|target| *target.alias == *alias);
    let namesakes = same_framework.flat_map(|target| &target.libraries).filter(|other| other.id == library.id);
    let is_new = |id: &str| !library.dependencies.iter().any(|edge| edge.id.eq_ignore_ascii_case(id));
    let is_passed_on = |id: &str| {
        referenced.surely_includes(referenced.kinds_of_references(), id, None) && !referenced.is_private(id, alias)
    };
    namesakes.flat_map(|other| &other.dependencies).any(|edge| is_new(&edge.id) && is_passed_on(&edge.id))
}

/// Whether a restore has the same edge from a library of the same name.
fn has_edge(assets: &DependencyFile, library: &Library, edge: &PackageDependency) -> bool {
    let namesakes = libraries(assets).filter(|other| other.id == library.id);
    namesakes.flat_map(|other| &other.dependencies).any(|other| other.id == edge.id && other.range == edge.range)
}

fn libraries(assets: &DependencyFile) -> impl Iterator<Item = &Library> {
    assets.targets.iter().flat_map(|target| &target.libraries)
}
