//! What a plan cannot check or edit in the projects that its changes reach: runtimes, redirects and lock files.

use std::{
    mem::discriminant,
    path::{Path, PathBuf},
};

use foldhash::{HashMap, HashSet};

use super::{
    model::{DeclarationKey, FileKey, Model, ProjectKey, Reference},
    plan::{Action, Change, Plan},
};
use crate::{
    nuget::text,
    projects::{
        formats::{self, Restore},
        msbuild::{self, ItemKind, paths},
        repository::Project,
    },
};

/// Every project of a repository may have a runtime or a lock file, so only this many are named.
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
    /// The model lacks it. These are the file names of the projects that it references, in lower case.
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
    reach: Reach,
}

/// What a project's graph depends on.
#[derive(Default)]
struct Reach {
    /// The packages of its graph, in lower case.
    ids: HashSet<String>,
    /// Itself, and the projects that it references.
    projects: HashSet<ProjectKey>,
    declarations: HashSet<DeclarationKey>,
    central_files: HashSet<FileKey>,
}

impl Cautions {
    /// Looks at a project that the model has under `key`.
    pub(super) fn watch(&mut self, key: ProjectKey, project: &Project, restore: &Restore, files: &msbuild::Project) {
        let path = project.path();
        let names_runtimes = ["runtimeidentifier", "runtimeidentifiers"].iter().any(|name| files.surely_sets(name));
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

    /// Learns what reaches each project, once the model is whole.
    pub(super) fn link(&mut self, model: &Model) {
        for watched in &mut self.watched {
            let mut seen = HashSet::default();
            let mut waiting = vec![&watched.place];
            while let Some(place) = waiting.pop() {
                match place {
                    Place::InModel(key) => watched.reach.add_project(model, *key, watched.lock_file.is_some()),
                    Place::Outside(names) => {
                        let unseen = names.iter().filter(|name| seen.insert(*name));
                        waiting.extend(unseen.filter_map(|name| self.by_name.get(name)).flatten());
                    }
                }
            }
        }
    }

    /// Adds the warnings that a plan's changes call for.
    pub fn add_to(&self, plan: &mut Plan) {
        let mut cautions: Vec<_> = self.watched.iter().flat_map(|watched| watched.cautions(plan)).collect();
        cautions.sort();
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
            reach: Reach::default(),
        }
    }

    fn cautions(&self, plan: &Plan) -> Vec<Caution> {
        let changes: Vec<_> = plan.changes.iter().filter(|change| self.reach.has(change)).collect();
        if changes.is_empty() {
            return Vec::new();
        }
        let mut cautions = Vec::from_iter(self.has_runtimes.then(|| Caution::Runtime { project: self.path.clone() }));
        cautions.extend(self.lock_file.clone().map(|file| Caution::LockFile { file }));
        cautions.extend(self.is_uncheckable.then(|| Caution::NotChecked { project: self.path.clone() }));
        for (file, assembly) in &self.redirects {
            let raises_it = |change: &&Change| {
                let cleared = change.clears.iter().map(|finding| &finding.id);
                moved_by(change).chain(cleared).any(|id| id.eq_ignore_ascii_case(assembly))
            };
            if changes.iter().any(raises_it) {
                cautions.push(Caution::BindingRedirect { file: file.clone(), assembly: assembly.clone() });
            }
        }
        cautions
    }
}

impl Reach {
    fn add_project(&mut self, model: &Model, project: ProjectKey, has_lock_file: bool) {
        for own in model.projects[project].targets.iter().map(|key| &model.targets[*key]) {
            let below = own.below.iter().map(|below| &model.targets[below.target]);
            for target in [own].into_iter().chain(below) {
                let owner = &model.projects[target.project];
                self.projects.insert(target.project);
                let is_own = target.project == project;
                let references = target.references.iter().filter(|reference| is_own || !reference.is_private);
                references.for_each(|reference| self.add(model, reference));
                // A lock file also records the central version of a package that is not pinned.
                if owner.pins_transitively() || is_own && has_lock_file {
                    self.declarations
                        .extend(target.central_versions.values().filter_map(|it| it.written.declaration()));
                    self.central_files.extend(owner.central.iter().flat_map(|central| &central.imports));
                }
            }
            let restored = own.restored.iter().flatten().chain(&own.of_runtimes);
            self.ids.extend(restored.map(|node| model.index[*node].name.to_lowercase()));
        }
    }

    fn add(&mut self, model: &Model, reference: &Reference) {
        self.declarations.extend(reference.written.declaration());
        self.ids.insert(model.index[reference.id].name.to_lowercase());
    }

    fn has(&self, change: &Change) -> bool {
        let is_read = |action: &Action| match action {
            Action::Set { declaration, .. } => self.declarations.contains(declaration),
            Action::AddCentral { file, .. } => self.central_files.contains(file),
            Action::AddReference { project, .. } => self.projects.contains(project),
        };
        moved_by(change).any(|id| self.ids.contains(&id.to_lowercase())) && change.actions.iter().any(is_read)
    }
}

fn moved_by(change: &Change) -> impl Iterator<Item = &String> {
    [&change.id].into_iter().chain(&change.moves_with)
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
