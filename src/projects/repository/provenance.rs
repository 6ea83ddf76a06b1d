//! Tells the files that people keep in this repository from those that a build, or another checkout, put among them.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{
    Input,
    input::Reading,
    paths,
    search::{self, Candidate},
};
use crate::projects::formats::Kind;

const ASSETS_FILE: &str = "project.assets.json";

/// Where a project comes from.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Provenance {
    /// People wrote it, in this repository. Only such a project is ever edited.
    #[default]
    Written,
    /// A build writes it into an output folder, which is that of the `enclosing` project file if that is known.
    Generated { enclosing: Option<PathBuf> },
    /// Its project file has moved or is gone, and left an assets file behind.
    Deleted,
    /// It belongs to another worktree or checkout, which has this root.
    OtherCheckout { root: PathBuf },
}

impl Provenance {
    /// Where an MSBuild file comes from, for a command that was `given` these absolute paths.
    pub fn of(file: &Path, given: &[PathBuf]) -> Self {
        let absolute = paths::absolute(file);
        let mut folders = absolute.ancestors().skip(1).take_while(|folder| !paths::is_checkout(folder));
        folders.find_map(|folder| Self::generated_in(folder, file)).unwrap_or_else(|| Self::by_checkout(file, given))
    }

    /// Where a file below `folder` comes from, if builds write into that folder.
    fn generated_in(folder: &Path, file: &Path) -> Option<Self> {
        let enclosing = if is_output(folder) {
            search::projects_in(paths::folder_of(folder)).into_iter().min()
        } else if is_in_shared_obj(folder) {
            project_restored_into(folder)
        } else {
            Some(project_restored_into(folder)?)
        };
        Some(Self::Generated { enclosing: enclosing.map(|enclosing| paths::shown_like(file, &enclosing)) })
    }

    /// Whether any kind of file belongs to the checkouts of the `given` paths, or to another inside them.
    pub(super) fn by_checkout(file: &Path, given: &[PathBuf]) -> Self {
        let absolute = paths::absolute(file);
        let below_given = |folder: &&Path| !given.iter().any(|path| path.starts_with(folder));
        let mut folders = absolute.ancestors().skip(1).take_while(below_given);
        match folders.find(|folder| is_inner_checkout(folder)) {
            Some(root) => Self::OtherCheckout { root: paths::shown_like(file, root) },
            None => Self::Written,
        }
    }
}

/// The root of the checkout that holds a real path. A submodule counts only if the working folder, `here`, is in it.
pub fn checkout_root<'a>(path: &'a Path, here: &Path) -> Option<&'a Path> {
    let mut checkouts = path.ancestors().filter(|folder| paths::is_checkout(folder));
    checkouts.find(|folder| here.starts_with(folder) || !is_submodule(folder))
}

/// Whether builds write into a folder: the `obj` or `bin` of a project, even of a deleted one, or those in `artifacts`.
fn is_output(folder: &Path) -> bool {
    let home = paths::folder_of(folder);
    paths::has_output_name(folder)
        && (paths::lower_name(home).trim_start_matches('.') == "artifacts"
            || home.join("obj/project.assets.json").is_file()
            || !search::projects_in(home).is_empty())
}

/// Whether a folder is the `obj/NAME` of a project, even of a deleted one.
fn is_in_shared_obj(folder: &Path) -> bool {
    paths::has_output_name(paths::folder_of(folder)) && folder.join(ASSETS_FILE).is_file()
}

/// The project outside a folder whose restore writes its assets file there, whatever the folder is called.
fn project_restored_into(folder: &Path) -> Option<PathBuf> {
    let path = Some(folder.join(ASSETS_FILE)).filter(|path| path.is_file())?;
    let Ok(Reading::Read(assets)) = Input::read(&Candidate { path, expected: Some(Kind::Assets) }) else { return None };
    let project = paths::moved(assets.restore.project_path.as_ref()?, assets.restore.output_path.as_ref()?, folder);
    paths::ignoring_case(&project).filter(|project| project.is_file() && !project.starts_with(folder))
}

/// Whether a folder is a worktree, or a checkout inside another. Clones in a plain folder are what its search is for.
fn is_inner_checkout(folder: &Path) -> bool {
    paths::is_checkout(folder)
        && !is_submodule(folder)
        && (is_worktree(folder) || folder.parent().and_then(paths::checkout_of).is_some())
}

/// The path in a folder's `.git` file, at which git keeps its data. It is empty if `.git` is a folder.
fn git_link(folder: &Path) -> String {
    small_text(&folder.join(".git")).trim().trim_start_matches("gitdir:").to_owned()
}

fn is_worktree(folder: &Path) -> bool {
    paths::parts(&git_link(folder)).nth_back(1) == Some("worktrees")
}

fn is_submodule(folder: &Path) -> bool {
    if is_worktree(folder) {
        return false;
    }
    if paths::parts(&git_link(folder)).any(|part| part == "modules") {
        return true;
    }
    // A clone that was made a submodule afterwards keeps its own `.git` folder.
    let Some(outer) = folder.parent().and_then(paths::checkout_of) else { return false };
    let modules = small_text(&outer.join(".gitmodules"));
    let mut settings = modules.lines().filter_map(|line| line.split_once('='));
    settings.any(|(name, value)| name.trim() == "path" && paths::follow(outer, value.trim()) == folder)
}

/// Reads one of git's small files. Anything else gives no text.
fn small_text(path: &Path) -> String {
    const MAX_SIZE: u64 = 1 << 20;
    let is_small = fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() <= MAX_SIZE);
    if is_small { fs::read_to_string(path).unwrap_or_default() } else { String::new() }
}
