//! What a plan cannot check or edit in the projects that its changes reach: runtimes, redirects and lock files.

use std::{
    mem::discriminant,
    path::{Path, PathBuf},
};

use foldhash::{HashMap, HashSet};

use super::{model::ProjectKey, plan::Plan};
use crate::{
    nuget::text,
    projects::{
        formats::{self, Restore},
        msbuild::{self, ItemKind, paths},
        repository::Project,
    },
    sorting::Order,
};

/// How many cautions of one kind are given in full. Every project may have a runtime or a lock file.
const MAX_NAMED: usize = 3;

/// Something that a person must see to once a plan has been applied.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
enum Caution {
    #[error(
        "{project}: it has a runtime identifier, and the plan is not checked against the packages that a runtime \
         adds; if restore now gives NU1605, raise the package that it names"
    )]
    Runtime { project: PathBuf },
    #[error("{file}: its bindingRedirect for {assembly} may name the old version; update it, or the app may not start")]
    BindingRedirect { file: PathBuf, assembly: String },
    #[error("{file}: a locked restore will reject it after the changes; restore once with --force-evaluate")]
    LockFile { file: PathBuf },
    #[error("{project}: it references a changed project, and the plan is not checked against it; build and test it")]
    NotChecked { project: PathBuf },
}

/// The projects for which a change may call for a caution.
#[derive(Default)]
pub struct Cautions {
    watched: Vec<Watched>,
    /// Every project by its file name in lower case, since the folders in a reference may be MSBuild's to work out.
    by_name: HashMap<String, Vec<Place>>,
}

/// Where to learn what a project depends on.
#[derive(Clone)]
enum Place {
    InModel(ProjectKey),
    /// The lower-case file names of the projects that it references, for a project that the model lacks.
    Outside(Vec<String>),
}

struct Watched {
    place: Place,
    /// Whether it has no restore to check a plan against, and cannot get one.
    is_uncheckable: bool,
    path: PathBuf,
    has_runtimes: bool,
    lock_file: Option<PathBuf>,
    /// Its configuration files, each with an assembly that it redirects.
    redirects: Vec<(PathBuf, String)>,
}

impl Cautions {
    /// Looks at a project that the model has under `key`.
    pub(super) fn watch(&mut self, key: ProjectKey, project: &Project, restore: &Restore, files: &msbuild::Project) {
        let path = project.path();
        let names_runtimes = ["runtimeidentifier", "runtimeidentifiers"].iter().any(|name| files.may_set(name));
        let has_runtimes = restore.has_runtimes || names_runtimes;
        let usual_lock_file = || restore.has_lock_file.then(|| path.with_file_name("packages.lock.json"));
        let lock_file = project.lock_file.clone().or_else(usual_lock_file);
        self.add(Watched { has_runtimes, lock_file, ..Watched::new(path, Place::InModel(key)) });
    }

    /// Looks at a project that the model lacks. A change can still reach it through the projects that it references.
    pub(super) fn watch_skipped(&mut self, path: &Path, files: &msbuild::Project, is_uncheckable: bool) {
        let references = files.included_ids(&[ItemKind::ProjectReference]);
        let place = Place::Outside(references.map(|written| paths::name_in(written).to_lowercase()).collect());
        self.add(Watched { is_uncheckable, ..Watched::new(path, place) });
    }

    fn add(&mut self, project: Watched) {
        self.by_name.entry(paths::lower_name(&project.path)).or_default().push(project.place.clone());
        if project.is_uncheckable
            || project.has_runtimes
            || project.lock_file.is_some()
            || !project.redirects.is_empty()
        {
            self.watched.push(project);
        }
    }

    /// Lists the project at a place if the model has it, and otherwise the model's projects that it references.
    fn in_model(&self, place: &Place) -> Vec<ProjectKey> {
        let mut projects = Vec::new();
        let mut seen = HashSet::default();
        let mut waiting = vec![place];
        while let Some(place) = waiting.pop() {
            match place {
                Place::InModel(key) => projects.push(*key),
                Place::Outside(names) => {
                    let unseen = names.iter().filter(|name| seen.insert(*name));
                    waiting.extend(unseen.filter_map(|name| self.by_name.get(name)).flatten());
                }
            }
        }
        projects
    }

    /// Adds the warnings that a plan's changes call for.
    pub fn add_to(&self, plan: &mut Plan) {
        let mut cautions: Vec<_> =
            self.watched.iter().flat_map(|it| it.cautions(plan, &self.in_model(&it.place))).collect();
        cautions.order();
        for of_one_kind in cautions.chunk_by(|a, b| discriminant(a) == discriminant(b)) {
            let needs_own_edit = matches!(of_one_kind, [Caution::BindingRedirect { .. }, ..]);
            let named = if needs_own_edit { of_one_kind.len() } else { MAX_NAMED };
            plan.warnings.extend(of_one_kind.iter().take(named).map(Caution::to_string));
            if let (more @ 1.., Some(last)) = (of_one_kind.len().saturating_sub(named), plan.warnings.last_mut()) {
                *last += &format!("; the same holds for {more} more");
            }
        }
    }
}

impl Watched {
    fn new(path: &Path, place: Place) -> Self {
        Self {
            place,
            is_uncheckable: false,
            path: path.to_owned(),
            has_runtimes: false,
            lock_file: None,
            redirects: redirects_in(paths::folder_of(path)),
        }
    }

    /// Lists what it needs, if the plan reaches one of the `projects` that its graph depends on.
    fn cautions(&self, plan: &Plan, projects: &[ProjectKey]) -> Vec<Caution> {
        let reached: Vec<_> = projects.iter().filter_map(|project| plan.reached.get(project)).collect();
        if reached.is_empty() {
            return Vec::new();
        }
        let mut cautions = Vec::from_iter(self.has_runtimes.then(|| Caution::Runtime { project: self.path.clone() }));
        cautions.extend(self.lock_file.clone().map(|file| Caution::LockFile { file }));
        cautions.extend(self.is_uncheckable.then(|| Caution::NotChecked { project: self.path.clone() }));
        for (file, assembly) in &self.redirects {
            if reached.iter().any(|moved| moved.contains(&assembly.to_lowercase())) {
                cautions.push(Caution::BindingRedirect { file: file.clone(), assembly: assembly.clone() });
            }
        }
        cautions
    }
}

/// Lists the assemblies that a folder's `Web.config` and `App.config` redirect.
fn redirects_in(folder: &Path) -> Vec<(PathBuf, String)> {
    let mut redirects = Vec::new();
    for entry in paths::or_here(folder).read_dir().into_iter().flatten().flatten() {
        let file = folder.join(entry.file_name());
        if ["web.config", "app.config"].contains(&paths::lower_name(&file).as_str()) && file.is_file() {
            let bytes = formats::load(&file).unwrap_or_default();
            redirects.extend(redirected(&text::decode(&bytes)).into_iter().map(|assembly| (file.clone(), assembly)));
        }
    }
    redirects
}

fn redirected(configuration: &str) -> Vec<String> {
    let Ok(document) = msbuild::parse_xml(configuration) else { return Vec::new() };
    let redirects = document.descendants().filter(|element| element.has_tag_name("bindingRedirect"));
    let assembly = |redirect: roxmltree::Node| {
        let identity = redirect.parent()?.children().find(|element| element.has_tag_name("assemblyIdentity"))?;
        identity.attribute("name").map(str::to_owned)
    };
    redirects.filter_map(assembly).collect()
}
