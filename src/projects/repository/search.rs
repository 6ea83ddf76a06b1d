//! Walks a folder for the files that say what its projects depend on. It goes by names, and opens no file.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::{Exclusion, paths};
use crate::{nuget::Version, projects::formats::Kind};

const SKIPPED_FOLDERS: [&str; 2] = [".git", "node_modules"];
/// The files that MSBuild looks for in a project's folder, and then above it.
const INHERITED_FILES: [&str; 3] = ["global.json", "Directory.Build.props", "Directory.Build.targets"];

#[derive(Default)]
pub(super) struct Found {
    pub dependency_files: Vec<Candidate>,
    /// Projects, and what they may import.
    pub msbuild_files: Vec<PathBuf>,
    /// The C# files, any of which may be a file-based app.
    pub source_files: Vec<PathBuf>,
    pub errors: Vec<String>,
}

pub(super) struct Candidate {
    pub path: PathBuf,
    /// What its name makes it. `None` for a file that was named on the command line, which may be called anything.
    pub expected: Option<Kind>,
}

struct Entry {
    path: PathBuf,
    lower_name: String,
    is_folder: bool,
}

struct Folder {
    path: PathBuf,
    /// Whether it is under a project's `bin` or `obj`, where sources and projects are only copies.
    is_output: bool,
}

impl Found {
    pub fn search(&mut self, root: &Path, excluded: &[Exclusion]) {
        let root = root.strip_prefix(".").unwrap_or(root);
        self.add_inherited(root, excluded);
        self.walk(root, false, excluded);
    }

    /// Adds one project file, with the dependency files that lie beside it and in its output folders.
    pub fn add_project(&mut self, file: &Path, excluded: &[Exclusion]) {
        let folder = paths::folder_of(file);
        self.add_inherited(folder, excluded);
        self.msbuild_files.push(file.to_owned());
        for entry in list(folder).unwrap_or_default() {
            let is_beside = matches!(kind_by_name(&entry.lower_name), Some(Kind::Lock | Kind::PackagesConfig));
            if excluded.iter().any(|exclusion| exclusion.covers(&entry.path, folder)) {
                continue;
            }
            if entry.is_folder && paths::has_output_name(&entry.path) {
                self.walk(&entry.path, true, excluded);
            } else if entry.lower_name.ends_with("paket.references") {
                self.add_nearest(folder, "paket.lock", excluded);
            } else if is_beside && !entry.is_folder {
                self.add_file(entry, false);
            }
        }
    }

    fn walk(&mut self, root: &Path, is_output: bool, excluded: &[Exclusion]) {
        let mut waiting = vec![Folder { path: root.to_owned(), is_output }];
        while let Some(folder) = waiting.pop() {
            let entries = list(&folder.path).unwrap_or_else(|error| {
                self.errors.push(format!("{}: {error}", paths::or_here(&folder.path).display()));
                Vec::new()
            });
            let has_project = entries.iter().any(|entry| paths::is_dotnet_project(&entry.path));
            if folder.path != root && is_installed(&folder.path, &entries, has_project) {
                continue;
            }
            for entry in entries {
                if excluded.iter().any(|exclusion| exclusion.covers(&entry.path, root)) {
                    continue;
                }
                if !entry.is_folder {
                    self.add_file(entry, folder.is_output);
                } else if !SKIPPED_FOLDERS.contains(&entry.lower_name.as_str()) {
                    let starts_output = has_project && paths::has_output_name(&entry.path);
                    waiting.push(Folder { path: entry.path, is_output: folder.is_output || starts_output });
                }
            }
        }
    }

    fn add_file(&mut self, Entry { path, lower_name: name, .. }: Entry, is_output: bool) {
        match kind_by_name(&name) {
            Some(Kind::Sdks) | None if is_output => {}
            Some(kind) => self.dependency_files.push(Candidate { path, expected: Some(kind) }),
            None if is_msbuild_name(&name) => self.msbuild_files.push(path),
            None if name.ends_with(".cs") => self.source_files.push(path),
            None => {}
        }
    }

    /// The files in or above a folder that can name an MSBuild SDK for the projects in it.
    pub fn add_inherited(&mut self, folder: &Path, excluded: &[Exclusion]) {
        for name in INHERITED_FILES {
            self.add_nearest(folder, name, excluded);
        }
    }

    fn add_nearest(&mut self, folder: &Path, name: &str, excluded: &[Exclusion]) {
        let depth = paths::absolute(folder).ancestors().count();
        let mut places = (0..depth).map(|steps| paths::follow(folder, &"../".repeat(steps)).join(name));
        let Some(path) = places.find(|path| path.is_file()) else { return };
        if !excluded.iter().any(|exclusion| exclusion.covers(&path, folder)) {
            self.add_file(Entry { path, lower_name: name.to_lowercase(), is_folder: false }, false);
        }
    }
}

/// Lists a folder. A link to a file counts as that file, and a link to a folder is skipped, since it may loop.
fn list(folder: &Path) -> io::Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(paths::or_here(folder))? {
        let entry = entry?;
        let kind = entry.file_type()?;
        let path = folder.join(entry.file_name());
        if kind.is_dir() || kind.is_file() || path.is_file() {
            entries.push(Entry { lower_name: paths::lower_name(&path), path, is_folder: kind.is_dir() });
        }
    }
    Ok(entries)
}

pub(super) fn projects_in(folder: &Path) -> Vec<PathBuf> {
    let files = list(folder).unwrap_or_default().into_iter().filter(|entry| !entry.is_folder);
    files.filter(|file| paths::is_dotnet_project(&file.path)).map(|file| file.path).collect()
}

pub(super) fn packages_config_in(folder: &Path) -> Option<PathBuf> {
    let mut entries = list(folder).ok()?.into_iter();
    entries.find(|entry| !entry.is_folder && entry.lower_name == "packages.config").map(|entry| entry.path)
}

pub(super) fn kind_by_name(name: &str) -> Option<Kind> {
    if name.ends_with(".deps.json") {
        return Some(Kind::Deps);
    }
    if name.starts_with("packages.") && name.ends_with(".lock.json") {
        return Some(Kind::Lock);
    }
    if name.starts_with("packages.") && name.ends_with(".config") {
        return Some(Kind::PackagesConfig);
    }
    match name {
        "project.assets.json" => Some(Kind::Assets),
        "dotnet-tools.json" => Some(Kind::Tools),
        "paket.lock" => Some(Kind::Paket),
        "global.json" => Some(Kind::Sdks),
        _ => None,
    }
}

fn is_msbuild_name(lower_name: &str) -> bool {
    let Some((_, extension)) = lower_name.rsplit_once('.') else { return false };
    extension.ends_with("proj") || ["props", "targets"].contains(&extension)
}

/// Whether a folder is an unpacked package or a .NET SDK. The files in those are their makers', and not a project's.
fn is_installed(folder: &Path, entries: &[Entry], has_project: bool) -> bool {
    let has = |name: &str| entries.iter().any(|entry| entry.lower_name == name);
    let has_ending = |ending: &str| entries.iter().any(|entry| entry.lower_name.ends_with(ending));
    // Restore leaves these beside every package that it unpacks.
    if has(".nupkg.metadata") || has_ending(".nupkg.sha512") {
        return true;
    }
    if has_project {
        return false;
    }
    let is_sdk = (has("dotnet") || has("dotnet.exe")) && has("sdk") && has("host");
    // packages.config unpacks into `packages/Id.1.0`, and Paket into `packages/Id` or `packages/group/Id`.
    let name = paths::lower_name(folder);
    let is_under_packages = folder.ancestors().skip(1).take(2).any(|above| paths::lower_name(above) == "packages");
    let is_own_archive = |entry: &Entry| entry.lower_name.starts_with(&name) && entry.lower_name.ends_with(".nupkg");
    is_sdk || is_under_packages && entries.iter().any(is_own_archive)
}

/// Whether a file lies in a package under one of NuGet's package folders, whose layout is `id/version/…`.
pub(super) fn is_in_package(file: &Path, package_folder_key: &Path) -> bool {
    let Ok(inside) = file.strip_prefix(package_folder_key) else { return false };
    paths::folder_of(inside).iter().nth(1).is_some_and(|name| name.to_string_lossy().parse::<Version>().is_ok())
}
