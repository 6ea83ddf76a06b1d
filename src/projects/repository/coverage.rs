//! Decides which of a project's dependency files count, and whether they show all that it uses.

use std::{collections::HashSet, path::PathBuf};

use super::{Input, NotChecked, out_of_date::Change};
use crate::projects::formats::{Kind, PackageIdentity, Usage};

/// A dependency file that was written for a project.
pub(super) struct OwnFile {
    pub input: Input,
    /// Why the file may not show all that the project uses.
    pub doubt: Option<NotChecked>,
}

/// What a project's files say together. `Project` describes the fields.
#[derive(Default)]
pub(super) struct Coverage {
    pub inputs: Vec<Input>,
    pub additions: Vec<Input>,
    pub not_checked: Option<NotChecked>,
    pub lock_file: Option<PathBuf>,
    pub warnings: Vec<String>,
}

impl OwnFile {
    pub fn is_whole_graph(&self) -> bool {
        self.input.kind < Kind::Deps && self.input.restore.failure.is_none()
    }
}

impl Coverage {
    /// Weighs a project's files, which are in the order of their kinds.
    pub fn of(files: Vec<OwnFile>, has_project_file: bool) -> Self {
        let mut coverage = Self { not_checked: doubt_of_best_kind(&files), ..Self::default() };
        let has_assets = files.iter().any(|file| file.input.kind == Kind::Assets);
        let has_graph = files.iter().any(OwnFile::is_whole_graph);
        let mut builds = Vec::new();
        for OwnFile { input, doubt } in files {
            if input.kind == Kind::Lock && doubt.is_none() {
                coverage.keep_to_lock_file(&input);
            }
            let is_checked = coverage.not_checked.is_none();
            let has_better_file = match input.kind {
                Kind::Lock => has_assets && is_checked,
                Kind::Deps => has_graph || is_checked && doubt.is_some(),
                _ => false,
            };
            if input.is_named || !has_better_file {
                coverage.add(input, has_assets);
            } else if input.kind == Kind::Lock {
                coverage.compare_with_lock_file(input, doubt.is_some() || !has_project_file);
            } else {
                builds.push(input);
            }
        }
        for build in builds {
            coverage.add_runtimes_of(build);
        }
        coverage
    }

    fn add(&mut self, input: Input, has_assets: bool) {
        if !has_assets && let Some(id) = &input.missing_library {
            let path = input.path.display();
            let warning = format!("{path}: something depends on {id}, which has no entry; its restore may have failed");
            self.warnings.push(warning);
        }
        self.inputs.push(input);
    }

    /// Drops the discarded versions: under a lock file that is up to date, restore downloads only what that names.
    fn keep_to_lock_file(&mut self, lock: &Input) {
        self.lock_file = Some(lock.path.clone());
        for assets in &mut self.inputs {
            assets.packages.retain(|package| package.usage != Usage::Discarded);
        }
    }

    /// Reports a lock file that differs from the assets file. Restore writes both, so one of the two is old.
    fn compare_with_lock_file(&mut self, lock: Input, may_be_the_older: bool) {
        let restored = self.inputs.iter().flat_map(|input| &input.packages);
        let restored: HashSet<_> = restored.map(|package| package.identity.key()).collect();
        let Some(other) = lock.packages.iter().find(|package| !restored.contains(&package.identity.key())) else {
            return;
        };
        let PackageIdentity { written_id, written_version, .. } = &other.identity;
        let package = format!("{written_id} {written_version}");
        let difference = Change::LockFileDiffers { lock: lock.path.clone(), package };
        if may_be_the_older {
            self.warnings.push(format!("{difference}; only that restore was audited"));
        } else {
            self.not_checked = Some(NotChecked::OutOfDate(difference));
            self.inputs.push(lock);
        }
    }

    /// Adds the runtimes that a build bundles. One that a better file has at a higher version is from an old build.
    fn add_runtimes_of(&mut self, mut deps: Input) {
        let is_outdated = |runtime: &PackageIdentity| {
            let mut known = self.inputs.iter().flat_map(|input| &input.packages).map(|package| &package.identity);
            let is_current = known.clone().any(|known| known.key() == runtime.key());
            !is_current && known.any(|known| known.id == runtime.id && known.version > runtime.version)
        };
        deps.packages.retain(|package| package.usage == Usage::Bundled && !is_outdated(&package.identity));
        if !deps.packages.is_empty() {
            self.additions.push(deps);
        }
    }
}

/// Why a project is not checked. The best kind of file decides, and one good file will do unless a restore failed.
fn doubt_of_best_kind(files: &[OwnFile]) -> Option<NotChecked> {
    let best = files.chunk_by(|a, b| a.input.kind == b.input.kind).next()?;
    let failed = best.iter().find(|file| matches!(file.doubt, Some(NotChecked::RestoreFailed(_))));
    let good = best.iter().find(|file| file.doubt.is_none());
    failed.or(good).or(best.first())?.doubt.clone()
}
