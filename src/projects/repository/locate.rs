//! Finds the line that a developer would edit to be rid of a package.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use super::{Input, Project, Repository, input::Reading, owners, paths, search::Candidate};
use crate::{
    nuget::{PackageId, Version, VersionRange},
    projects::{
        formats::{Kind, LibraryKind, Link, PackageDependency, Usage, UsedPackage},
        msbuild::{self, Location},
    },
};

/// Finds the location of each finding of a repository.
pub struct Locator<'a> {
    msbuild_files: &'a msbuild::Files,
    /// The project file of each name, unless several projects have the name.
    project_files: HashMap<&'a str, Option<&'a Path>>,
    paket_locks: HashMap<&'a Path, PackageLines>,
    /// The lock file that was read last. A project's findings come together, so one is enough.
    lock_file: Option<(&'a Path, PackageLines)>,
}

type PackageLines = HashMap<(PackageId, Version), usize>;

impl<'a> Locator<'a> {
    pub fn new(repository: &'a Repository) -> Self {
        let mut project_files = HashMap::new();
        for project in &repository.projects {
            let Some(file) = project.file.as_deref() else { continue };
            for name in &project.names {
                let known = project_files.entry(name.as_str()).or_insert(Some(file));
                known.take_if(|known| *known != file);
            }
        }
        let paket_locks = repository.shared.iter().filter(|input| input.kind == Kind::Paket);
        let paket_locks = paket_locks.map(|lock| (lock.path.as_path(), lines_of(lock))).collect();
        Self { msbuild_files: &repository.msbuild_files, project_files, paket_locks, lock_file: None }
    }

    /// Where the version that brings it in is written. Failing that, its line in a committed dependency file, or the
    /// project file. Only with none of these is it a line of what a build wrote.
    pub fn locate(&mut self, project: Option<&'a Project>, input: &Input, package: &UsedPackage) -> Location {
        let own_line = Location { path: input.path.clone(), line: package.line };
        let Some(project) = project else { return own_line };
        if project.is_generated() {
            return Location { path: project.responsible_path().to_owned(), line: 1 };
        }
        if matches!(input.kind, Kind::PackagesConfig | Kind::Paket) {
            return own_line;
        }
        if project.is_addition(input) && package.usage == Usage::InGraph {
            // The project's own files do not lead to it.
            let is_in_output = owners::home(&input.path, input.kind) != paths::folder_of(&input.path);
            return match &project.file {
                Some(file) if is_in_output => Location { path: file.clone(), line: 1 },
                _ => own_line,
            };
        }
        if let Some(written) = self.in_paket_lock(project, package).or_else(|| self.where_written(project, package)) {
            return written;
        }
        if input.kind.is_committed() {
            return own_line;
        }
        let project_file = || Some(Location { path: project.file.clone()?, line: 1 });
        self.in_lock_file(project, package).or_else(project_file).unwrap_or(own_line)
    }

    fn in_paket_lock(&self, project: &Project, package: &UsedPackage) -> Option<Location> {
        let path = project.paket_lock.as_deref()?;
        let line = line_in(self.paket_locks.get(path)?, package)?;
        Some(Location { path: path.to_owned(), line })
    }

    fn where_written(&self, project: &Project, package: &UsedPackage) -> Option<Location> {
        let file = project.file.as_deref()?;
        if let Some(range) = &package.pin {
            let pin = PackageDependency { id: package.identity.written_id.clone(), range: range.clone() };
            if let Some(pinned) = self.version_of(file, Some(&package.alias), &pin) {
                return Some(pinned);
            }
        }
        let chain = package.chain();
        let first_package = chain.iter().position(|link| !matches!(link.kind, LibraryKind::Project { .. }))?;
        let reference = &chain[first_package].edge;
        if let Some(referenced_project) = chain[..first_package].last() {
            let referenced_file = self.file_of(referenced_project, file)?;
            return self.version_of(&referenced_file, None, reference);
        }
        match &project.directives {
            Some(directives) => {
                let directive = directives.iter().find(|directive| directive.id.eq_ignore_ascii_case(&reference.id))?;
                Some(Location { path: file.to_owned(), line: directive.line })
            }
            None => self.version_of(file, Some(&package.alias), reference),
        }
    }

    /// The file of a project that `restored_file` references. Only an assets file has its path.
    fn file_of(&self, project: &Link, restored_file: &Path) -> Option<PathBuf> {
        if let LibraryKind::Project { path: Some(path) } = &project.kind {
            return Some(paths::follow(paths::folder_of(restored_file), path));
        }
        let named = self.project_files.get(project.edge.id.to_lowercase().as_str())?;
        named.map(Path::to_owned)
    }

    fn version_of(&self, project_file: &Path, alias: Option<&str>, reference: &PackageDependency) -> Option<Location> {
        let range = reference.range.parse::<VersionRange>().ok();
        let project = self.msbuild_files.project(project_file).ok()?;
        let location = project.line_of(&reference.id, alias, range.as_ref())?;
        Some(Location { path: paths::tidy(&location.path), ..location })
    }

    fn in_lock_file(&mut self, project: &'a Project, package: &UsedPackage) -> Option<Location> {
        let path = project.lock_file.as_deref()?;
        if self.lock_file.as_ref().is_none_or(|(read, _)| *read != path) {
            let lines = match Input::read(&Candidate { path: path.to_owned(), expected: Some(Kind::Lock) }) {
                Ok(Reading::Read(lock)) => lines_of(&lock),
                _ => PackageLines::new(),
            };
            self.lock_file = Some((path, lines));
        }
        let (_, lines) = self.lock_file.as_ref()?;
        // With no project file, the top of the lock file is still better than what a build wrote.
        let line = line_in(lines, package).or(project.file.is_none().then_some(1))?;
        Some(Location { path: path.to_owned(), line })
    }
}

fn lines_of(input: &Input) -> PackageLines {
    let packages = input.packages.iter().filter(|package| package.usage == Usage::InGraph);
    packages.map(|it| ((it.identity.id.clone(), it.identity.version.clone()), it.line)).collect()
}

fn line_in(lines: &PackageLines, package: &UsedPackage) -> Option<usize> {
    lines.get(&(package.identity.id.clone(), package.identity.version.clone())).copied()
}
