//! Gives each project that has a `paket.references` the nearest `paket.lock` above it.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
};

use super::{Input, NotChecked, Project, out_of_date::Change, owners::Owners, paths};
use crate::{
    nuget::{PackageId, text},
    projects::formats::{self, Kind},
};

struct Lock<'a> {
    path: &'a PathBuf,
    ids: HashSet<&'a PackageId>,
}

/// Gives each project its `paket.lock`. A lock that no project uses leaves `shared`, and becomes a project of its own.
pub(super) fn assign_locks(owners: &mut Owners, shared: &mut Vec<Input>) {
    let mut by_folder = HashMap::new();
    for input in shared.iter().filter(|input| input.kind == Kind::Paket) {
        let ids = input.packages.iter().map(|package| &package.identity.id).collect();
        by_folder.insert(paths::absolute(paths::folder_of(&input.path)), Lock { path: &input.path, ids });
    }
    let mut in_use = HashSet::new();
    for project in owners.projects.iter_mut().filter(|project| project.directives.is_none()) {
        let Some(file) = &project.file else { continue };
        let Some(lock) = paths::absolute(file).ancestors().find_map(|folder| by_folder.get(folder)) else { continue };
        let Some(referenced) = referenced_ids(file) else { continue };
        in_use.insert(lock.path.clone());
        project.paket_lock = Some(lock.path.clone());
        project.not_checked.take_if(|reason| *reason == NotChecked::NotRestored);
        if let Some(id) = referenced.iter().find(|id| !lock.ids.contains(id)) {
            let change = Change::NotInPaketLock { id: id.to_string(), lock: lock.path.clone() };
            project.not_checked.get_or_insert(NotChecked::OutOfDate(change));
        }
    }
    let is_unused = |input: &mut Input| input.kind == Kind::Paket && !in_use.contains(&input.path);
    for lock in shared.extract_if(.., is_unused) {
        owners.add(Project { inputs: vec![lock], ..Project::default() });
    }
}

/// Reads the ids in a project's `paket.references`, if it has one.
fn referenced_ids(project_file: &Path) -> Option<Vec<PackageId>> {
    let places =
        [project_file.with_added_extension("paket.references"), project_file.with_file_name("paket.references")];
    let references = formats::load(places.iter().find(|path| path.is_file())?).ok()?;
    let references = text::with_line_feeds(&text::decode(&references));
    let id = |line: &str| {
        let first = line.split_whitespace().find(|word| *word != "nuget")?;
        let is_keyword = ["group", "exclude", "alias"].iter().any(|keyword| first.eq_ignore_ascii_case(keyword));
        // Neither a comment nor a `File:` line starts with what could be an id.
        if is_keyword { None } else { first.parse().ok() }
    };
    Some(references.lines().filter_map(id).collect())
}
