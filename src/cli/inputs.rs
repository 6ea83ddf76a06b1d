//! Finds and reads the dependency files that a command is given.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use walkdir::{DirEntry, WalkDir};

use super::output::tell;
use crate::{
    StartError,
    nuget::text,
    projects::files::{self, Content, DependencyFile, PackageIdentity},
};

const MAX_FILE_SIZE: u64 = 256 << 20;
const SKIPPED_FOLDERS: [&str; 2] = [".git", "node_modules"];

pub struct Input {
    pub path: PathBuf,
    pub file: DependencyFile,
    pub subjects: Vec<PackageIdentity>,
    text: String,
}

/// Also says whether everything could be read. What could not is reported here, and the rest goes on.
pub fn read(paths: &[PathBuf]) -> Result<(Vec<Input>, bool), StartError> {
    let mut mistakes = Vec::new();
    let mut found: Vec<_> = paths
        .iter()
        .flat_map(|path| if path.is_dir() { search(path, &mut mistakes) } else { vec![path.clone()] })
        .collect();
    found.sort();
    found.dedup();
    let read =
        |path: PathBuf| Input::read(&path).map_err(|cause| mistakes.push(format!("{}: {cause}", path.display()))).ok();
    let inputs: Vec<_> = found.into_iter().filter_map(read).collect();
    if inputs.is_empty() {
        return Err(StartError(mistakes));
    }
    mistakes.iter().for_each(|mistake| tell("error", mistake));
    Ok((inputs, mistakes.is_empty()))
}

fn search(folder: &Path, mistakes: &mut Vec<String>) -> Vec<PathBuf> {
    let is_wanted =
        |entry: &DirEntry| entry.depth() == 0 || SKIPPED_FOLDERS.iter().all(|name| entry.file_name() != *name);
    let (mut found, mut projects) = (Vec::new(), Vec::new());
    for entry in WalkDir::new(folder).into_iter().filter_entry(is_wanted) {
        let Ok(entry) = entry.map_err(|error| mistakes.push(error.to_string())) else { continue };
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let path = entry.path().strip_prefix(".").unwrap_or(entry.path()).to_owned();
        if is_dependency_file(&name) && path.is_file() {
            found.push(path);
        } else if [".csproj", ".fsproj", ".vbproj"].iter().any(|extension| name.ends_with(extension)) {
            projects.push(path);
        }
    }
    if found.is_empty() {
        mistakes.push(format!(
            "{}: it has no dependency file; `dotnet restore` writes obj/project.assets.json",
            folder.display()
        ));
    }
    for project in projects.iter().filter(|project| !found.iter().any(|file| describes(file, project))) {
        tell(
            "warning",
            format!("{}: it has no dependency file, so it is left out; restore it first", project.display()),
        );
    }
    found
}

fn is_dependency_file(name: &str) -> bool {
    ["project.assets.json", "dotnet-tools.json", "paket.lock"].contains(&name)
        || name.ends_with(".deps.json")
        || (name.starts_with("packages.") && (name.ends_with(".lock.json") || name.ends_with(".config")))
}

/// Restore writes beside a project, in its `obj`, or in a folder of its name under `artifacts`. Paket writes above it.
fn describes(file: &Path, project: &Path) -> bool {
    let (Some(folder), Some(home)) = (file.parent(), project.parent()) else { return false };
    let is_shared = file.ends_with("paket.lock") && home.starts_with(folder);
    folder == home || folder.starts_with(home.join("obj")) || folder.file_name() == project.file_stem() || is_shared
}

impl Input {
    fn read(path: &Path) -> Result<Self, Box<dyn std::error::Error>> {
        let mut bytes = Vec::new();
        if File::open(path)?.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_SIZE {
            return Err("it is larger than 256 MiB".into());
        }
        let Content::File(file) = files::read(&bytes)? else {
            return Err(files::unknown("it is JSON of another kind").into());
        };
        Ok(Self {
            path: path.to_owned(),
            subjects: file.subjects(usize::MAX)?,
            file,
            text: text::decode(&bytes).into_owned(),
        })
    }

    /// The line, counted from 1, that first names an id.
    pub fn line_of(&self, id: &str) -> usize {
        let names_it = |line: &str| line.split(['"', '\'', '/', ' ']).any(|word| word == id);
        self.text.lines().position(names_it).unwrap_or(0) + 1
    }
}
