//! A project, and which of its dependency files speak for it.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use super::{Input, paths};
use crate::projects::files::{Kind, Library, PackageIdentity, Usage};

#[derive(Default)]
pub struct Project {
    /// The project file, or a file-based app's source. `None` if only dependency files were found.
    pub file: Option<PathBuf>,
    /// The files that speak for it, the best first.
    pub inputs: Vec<Input>,
    /// `deps.json` files that only add to those: with the runtimes that they bundle, or since they may not be its own.
    pub additions: Vec<Input>,
    /// Why its files cannot be taken for all that it uses. What they do show is still audited.
    pub not_checked: Option<NotChecked>,
    /// Restore keeps to it, even where the assets file speaks.
    pub lock_file: Option<PathBuf>,
    pub(super) paket_lock: Option<PathBuf>,
    /// For a file-based app: its `#:package` lines.
    pub(super) directives: Option<Vec<Library>>,
    /// What its `deps.json` may be called, in lower case.
    pub(super) names: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum NotChecked {
    #[error("it has no dependency file, so it is not checked; restore it first")]
    NotRestored,
    #[error("it is not checked, because its restore failed: {0}")]
    RestoreFailed(String),
    #[error("it is not checked, because {0}; restore it again")]
    OutOfDate(String),
    #[error("it is not checked, because its deps.json does not show all of its references; restore it first")]
    OnlyBuilt,
    #[error("it is not checked, because its obj folder holds the restore of {}; give each project a folder", .0.display())]
    SharedObj(PathBuf),
    #[error(
        "it is not checked, because a file-based app restores outside the repository; \
         add `#:property RestorePackagesWithLockFile=true` and restore it"
    )]
    FileBasedApp,
    #[error("it is not checked, because {} cannot be read", .0.display())]
    Unreadable(PathBuf),
}

impl Project {
    /// `not_checked` holds until a file is found that shows what it uses.
    pub(super) fn unrestored(file: Option<PathBuf>) -> Self {
        let names = file.iter().map(|file| paths::lower_stem(file)).collect();
        Self { file, names, not_checked: Some(NotChecked::NotRestored), ..Self::default() }
    }

    /// What to call it in a message.
    pub fn path(&self) -> &Path {
        let unreadable = match &self.not_checked {
            Some(NotChecked::Unreadable(path)) => Some(path),
            _ => None,
        };
        let input = self.inputs.first().map(|input| &input.path);
        self.file.as_ref().or(input).or(unreadable).map_or(Path::new(""), PathBuf::as_path)
    }

    pub fn assets_path(&self) -> Option<&Path> {
        self.input(Kind::Assets).map(|assets| assets.path.as_path())
    }

    pub fn all_inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().chain(&self.additions)
    }

    pub fn suppressed_advisories(&self) -> impl Iterator<Item = &String> {
        self.inputs.iter().flat_map(|input| &input.restore.suppressed_advisories)
    }

    /// Whether a file only adds to those that speak for it.
    pub fn is_addition(&self, input: &Input) -> bool {
        self.additions.iter().any(|addition| std::ptr::eq(addition, input))
    }

    pub fn input(&self, kind: Kind) -> Option<&Input> {
        self.inputs.iter().find(|input| input.kind == kind)
    }

    pub(super) fn has_graph(&self) -> bool {
        self.inputs.iter().any(|input| input.kind < Kind::Deps && input.restore.failure.is_none())
    }

    /// Takes one of its own files. They come in the order of their kinds, and `doubt` says why one may be incomplete.
    ///
    /// Returns a warning, if there is one.
    pub(super) fn add(&mut self, input: Input, doubt: Option<NotChecked>) -> Option<String> {
        self.names.extend(input.restore.project_name.as_deref().map(str::to_lowercase));
        if input.kind == Kind::Lock && doubt.is_none() {
            self.keep_to_lock_file(&input.path);
        }
        let is_checked = self.not_checked.is_none();
        if !input.is_named && input.kind == Kind::Lock && is_checked && self.assets_path().is_some() {
            return self.compare_with_lock_file(input, doubt);
        }
        if !input.is_named && input.kind == Kind::Deps && (self.has_graph() || is_checked && doubt.is_some()) {
            self.add_runtimes_of(input);
            return None;
        }
        let mut old_builds = Vec::new();
        if self.not_checked == Some(NotChecked::OnlyBuilt) && doubt.is_none() {
            old_builds.extend(self.inputs.extract_if(.., |earlier| !earlier.is_named));
        }
        self.weigh(input.kind, doubt);
        let mut warning = None;
        if let Some(id) = &input.missing_library
            && self.assets_path().is_none()
        {
            let path = input.path.display();
            warning =
                Some(format!("{path}: something depends on {id}, which has no entry; its restore may have failed"));
        }
        self.inputs.push(input);
        old_builds.into_iter().for_each(|build| self.add_runtimes_of(build));
        warning
    }

    /// Under a lock file that is up to date, restore downloads only what it names.
    fn keep_to_lock_file(&mut self, path: &Path) {
        self.lock_file = Some(path.to_owned());
        for assets in &mut self.inputs {
            assets.packages.retain(|package| package.usage != Usage::Discarded);
        }
    }

    /// A runtime is left out if a better file has it at a higher version: then this build is an old one.
    fn add_runtimes_of(&mut self, mut deps: Input) {
        let is_outdated = |runtime: &PackageIdentity| {
            let mut known = self.inputs.iter().flat_map(|input| &input.packages).map(|package| &package.identity);
            let is_current = known.clone().any(|known| known.key() == runtime.key());
            !is_current && known.any(|known| known.id == runtime.id && known.version > runtime.version)
        };
        deps.packages.retain(|package| package.usage == Usage::Bundled && !is_outdated(&package.identity));
        deps.packages.shrink_to_fit();
        if !deps.packages.is_empty() {
            self.additions.push(deps);
        }
    }

    /// The best kind of file decides whether the project counts as checked. Of several such files, one will do.
    fn weigh(&mut self, kind: Kind, doubt: Option<NotChecked>) {
        let has_failed = matches!(self.not_checked, Some(NotChecked::RestoreFailed(_)));
        let decides = match self.inputs.first() {
            None => true,
            Some(best) if best.kind == kind => matches!(doubt, None | Some(NotChecked::RestoreFailed(_))),
            Some(_) => false,
        };
        if decides && !has_failed {
            self.not_checked = doubt;
        }
    }

    /// Restore writes both files, so if they differ, one is old. After a checkout that is the assets file.
    fn compare_with_lock_file(&mut self, lock: Input, doubt: Option<NotChecked>) -> Option<String> {
        let restored = self.inputs.iter().flat_map(|input| &input.packages);
        let restored: HashSet<_> = restored.map(|package| package.identity.key()).collect();
        let other = &lock.packages.iter().find(|package| !restored.contains(&package.identity.key()))?.identity;
        let path = lock.path.display();
        let difference =
            format!("{path} has {} {}, and the last restore did not", other.written_id, other.written_version);
        let may_be_the_older = doubt.is_some() || self.file.is_none();
        if may_be_the_older {
            return Some(format!("{difference}; only that restore was audited"));
        }
        self.not_checked = Some(NotChecked::OutOfDate(difference));
        self.inputs.push(lock);
        None
    }
}
