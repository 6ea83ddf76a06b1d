//! Builds the planner's model from assets files, or from a list of references.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{
    editable::Editable,
    linking::{self, Unlinked},
    model::{Central, DeclarationKey, FileKey, Model, Project, ProjectKey, Reference, Role, Target, Written},
    workspace::{Member, NOT_PLAIN, Workspace},
};
use crate::{
    error::{Error, Result},
    nuget::{Framework, Invalid, VersionRange},
    projects::{
        formats::{self, Declared, DependencyFile, Library, Origin, PackageDependency, PackageReference},
        msbuild::{self, ItemKind},
        resolver::{EdgeKey, IdKey, Index, MAX_NODES, NodeKey, Pruned, too_large},
    },
    sorting::Order,
};

/// One project, as it is given to the builder.
pub struct ProjectInput<'a> {
    pub name: Option<String>,
    pub role: Role,
    pub assets: &'a DependencyFile,
    pub files: ProjectFiles<'a>,
    pub has_lock_file: bool,
    /// The advisories that are suppressed in every project.
    pub ignored: &'a [String],
}

/// The MSBuild files that go with an assets file.
#[derive(Clone, Copy)]
pub enum ProjectFiles<'a> {
    Read(&'a msbuild::Project),
    /// The project file is gone, so nothing can be changed.
    NotFound,
    /// The caller sent only the assets file and will make the edits, so any plain version can be changed.
    WithCaller,
}

type IdAndRange = (Arc<str>, Arc<str>);

/// Takes projects one by one, so that only one assets file is in memory at a time.
#[derive(Default)]
pub struct ModelBuilder {
    model: Model,
    workspace: Workspace,
    unlinked: Unlinked,
    /// The declarations of a project whose files are with the caller. Each range of each id is one.
    unwritten: HashMap<(Origin, IdKey, String), DeclarationKey>,
    // Most projects have the same edges, pruned packages and central versions, so these are shared.
    edges: HashMap<IdAndRange, EdgeKey>,
    pruned: HashMap<Vec<IdAndRange>, Arc<Pruned>>,
    central_versions: HashMap<Vec<Reference>, Arc<HashMap<IdKey, Reference>>>,
}

/// Builds the model of a project with one framework and these pairs of id and range.
pub fn of_references(alias: &str, references: &[(&str, &str)]) -> Result<Model> {
    let mut model = Model::default();
    let mut target =
        Target::new(model.projects.next_key(), alias, model.index.framework(&Framework::of_project(alias)?));
    let mut seen = HashSet::default();
    for (name, range) in references {
        let edge = model.index.written_edge(name, range);
        let written = match Editable::parse(range) {
            Some(version) => Written::At(model.declare(version)),
            None => Written::ReadOnly(NOT_PLAIN.into()),
        };
        let id = model.index[edge].id;
        if !seen.insert(id) {
            return Err(Error::BadInput(format!("package {name} is referenced twice")));
        }
        target.references.push(Reference::plain(id, edge, written));
    }
    let id = model.index.id("");
    let target = model.targets.push_and_get_key(target);
    model.projects.push(Project { takes_pins: true, ..Project::new(id, Role::Planned, vec![target]) });
    model.find_readers();
    Ok(model)
}

impl ModelBuilder {
    pub fn new(workspace: Workspace) -> Self {
        Self { workspace, ..Self::default() }
    }

    /// Adds a project. After an error, the model has no target of it.
    pub fn add(&mut self, input: ProjectInput) -> Result<ProjectKey> {
        let mut restored: Vec<_> = input.assets.declared().collect();
        if restored.is_empty() {
            return Err(Error::BadInput("an assets file must name its project's frameworks".to_owned()));
        }
        restored.order_by_key(|(target, _)| &target.alias);
        if let ProjectFiles::Read(files) = input.files {
            self.workspace.note_other_readers(&mut self.model, files);
        }
        let targets = restored.iter().map(|(target, declared)| self.target(&input, target, declared));
        let targets: Vec<_> = targets.collect::<Result<_>>()?;

        let restore = &input.assets.restore;
        let id = self.model.index.id(restore.project_name.as_deref().unwrap_or_default());
        let targets = targets.into_iter().map(|target| self.model.targets.push_and_get_key(target)).collect();
        let mut project = Project {
            name: input.name,
            central: restore.has_central_versions.then(|| self.central(input.files, restore.pins_transitively)),
            has_lock_file: input.has_lock_file || restore.has_lock_file,
            suppressions: input.ignored.iter().chain(&restore.suppressed_advisories).cloned().collect(),
            ..Project::new(id, input.role, targets)
        };
        let mut member = None;
        match input.files {
            ProjectFiles::Read(files) => {
                project.takes_pins = self.workspace.may_write(files.file()) && files.takes_new_references();
                project.may_have_other_frameworks = files.may_have_other_frameworks();
                let aliases = restored.iter().map(|(target, _)| target.alias.to_string()).collect();
                member = Some(Member { file: files.file().clone(), aliases });
            }
            ProjectFiles::WithCaller => project.takes_pins = true,
            ProjectFiles::NotFound => {}
        }
        self.unlinked.add(
            restore.project_path.as_deref().unwrap_or_default(),
            self.model.projects.next_key(),
            &restored,
        );
        self.workspace.projects.push(member);
        Ok(self.model.projects.push_and_get_key(project))
    }

    /// Keeps the versions of a project that was not added as they are, since no change can be checked against it.
    pub fn leave_alone(&mut self, files: &msbuild::Project) {
        self.workspace.leave_alone(&mut self.model, files);
    }

    pub fn finish(mut self) -> (Model, Workspace) {
        linking::link(&mut self.model, self.unlinked);
        let homes: HashSet<_> = self.model.projects.iter().filter_map(|it| it.central.as_ref()?.home).collect();
        for central in self.model.projects.iter_mut().flat_map(|project| &mut project.central) {
            central.imports.retain(|file| homes.contains(file));
        }
        self.workspace.mark_read_only(&mut self.model);
        self.model.find_readers();
        (self.model, self.workspace)
    }

    fn central(&mut self, files: ProjectFiles, pins_transitively: bool) -> Central {
        match files {
            ProjectFiles::Read(files) => self.workspace.central(files, pins_transitively),
            ProjectFiles::NotFound => Central { pins_transitively, home: None, imports: Vec::new() },
            ProjectFiles::WithCaller => {
                Central { pins_transitively, home: Some(FileKey::default()), imports: vec![FileKey::default()] }
            }
        }
    }

    fn target(&mut self, input: &ProjectInput, restored: &formats::Target, declared: &Declared) -> Result<Target> {
        let alias = &*restored.alias;
        let framework = restored.framework.clone().map_or_else(|| Framework::of_project(alias), Ok)?;
        let mut target = Target::new(self.model.projects.next_key(), alias, self.model.index.framework(&framework));
        let mut packages: Vec<_> = restored.libraries.iter().filter(|library| library.version().is_some()).collect();
        packages.sort_by_cached_key(|library| format!("{}/", library.id));
        let (of_runtimes, packages): (Vec<_>, Vec<_>) = packages.into_iter().partition(|it| it.is_runtime_specific);
        if declared.packages.len().max(packages.len()).max(of_runtimes.len() + declared.downloads.len()) > MAX_NODES {
            return Err(too_large());
        }
        let mut seen = HashSet::default();
        for reference in &declared.packages {
            let reference = self.reference(input.files, alias, reference)?;
            target.references.extend(seen.insert(reference.id).then_some(reference));
        }
        let has_central_versions = input.assets.restore.has_central_versions;
        if let ProjectFiles::Read(files) = input.files {
            let index = &mut self.model.index;
            let mentioned = files.mentioned_ids(ItemKind::PackageReference, Some(alias)).into_iter();
            target.reserved = mentioned.map(|id| index.id(id)).filter(|id| !seen.contains(id)).collect();
            if has_central_versions {
                let mut unknown = files.mentioned_ids(ItemKind::PackageVersion, None);
                unknown.retain(|id| declared.central_versions.binary_search_by_key(id, |known| &known.id).is_err());
                target.reserved_centrally = unknown.into_iter().map(|id| index.id(id)).collect();
            }
        }
        if has_central_versions {
            target.central_versions = self.central_versions(input.files, alias, &declared.central_versions);
        }
        target.pruned = self.pruned(&restored.pruned);
        let index = &mut self.model.index;
        if declared.has_graph && input.assets.restore.failure.is_none() {
            keep_restored(index, &mut target, &packages)?;
        }
        target.of_runtimes = of_runtimes.iter().map(|library| package(index, library)).collect::<Result<_>>()?;
        target.downloads = declared.downloads.iter().filter_map(|download| downloaded(index, download)).collect();
        Ok(target)
    }

    fn reference(&mut self, files: ProjectFiles, alias: &str, reference: &PackageReference) -> Result<Reference> {
        let PackageReference { id, range, origin, is_private, .. } = reference;
        if !range.is_empty() {
            range.parse::<VersionRange>().map_err(|invalid| of_package(id, invalid))?;
        }
        let edge = self.edge(id, range);
        let written = if reference.is_implicit {
            Written::ReadOnly("is the SDK's own, so it moves with the SDK".into())
        } else {
            self.locate(files, alias, *origin, edge)
        };
        let included_assets = reference.included_assets.clone().filter(|kinds| is_list_of_words(kinds));
        Ok(Reference { id: self.model.index[edge].id, edge, is_private: *is_private, included_assets, written })
    }

    /// Finds the declaration that gives an edge its version.
    fn locate(&mut self, files: ProjectFiles, alias: &str, origin: Origin, edge: EdgeKey) -> Written {
        let edge = &self.model.index[edge];
        match files {
            ProjectFiles::Read(files) => {
                let found = files.find_version(&edge.name, origin, Some(alias), &edge.range);
                self.workspace.written(&mut self.model, found)
            }
            ProjectFiles::NotFound => Written::ReadOnly("is in a project file that was not found".into()),
            ProjectFiles::WithCaller => {
                let Some(version) = Editable::of_restored(&edge.range) else {
                    return Written::ReadOnly(NOT_PLAIN.into());
                };
                let known = self.unwritten.entry((origin, edge.id, edge.range.to_string()));
                Written::At(*known.or_insert_with(|| self.model.declare(version)))
            }
        }
    }

    fn central_versions(
        &mut self,
        files: ProjectFiles,
        alias: &str,
        versions: &[PackageDependency],
    ) -> Arc<HashMap<IdKey, Reference>> {
        let mut all = Vec::new();
        for PackageDependency { id, range } in versions {
            let edge = self.edge(id, range);
            let written = self.locate(files, alias, Origin::Central, edge);
            all.push(Reference::plain(self.model.index[edge].id, edge, written));
        }
        let by_id = |all: &Vec<Reference>| Arc::new(all.iter().map(|version| (version.id, version.clone())).collect());
        self.central_versions.entry(all).or_insert_with_key(by_id).clone()
    }

    fn pruned(&mut self, supplied: &[PackageDependency]) -> Arc<Pruned> {
        let pairs = supplied.iter().map(|edge| (edge.id.clone(), edge.range.clone())).collect();
        let pruned = self.pruned.entry(pairs).or_insert_with(|| {
            let ranges =
                supplied.iter().filter_map(|edge| Some((self.model.index.id(&edge.id), edge.range.parse().ok()?)));
            Arc::new(Pruned(ranges.collect()))
        });
        pruned.clone()
    }

    fn edge(&mut self, id: &Arc<str>, range: &Arc<str>) -> EdgeKey {
        *self.edges.entry((id.clone(), range.clone())).or_insert_with(|| self.model.index.written_edge(id, range))
    }
}

/// Gives a target the packages that restore chose. A floating reference stays at its version, though the feed moves on.
fn keep_restored(index: &mut Index, target: &mut Target, packages: &[&Library]) -> Result<()> {
    let nodes: Vec<_> = packages.iter().map(|library| package(index, library)).collect::<Result<_>>()?;
    for (node, library) in nodes.iter().zip(packages) {
        index.note_restored(*node, target.framework, &library.dependencies);
    }
    for reference in &mut target.references {
        if index[reference.edge].range.expected().is_none()
            && let Some(node) = nodes.iter().find(|node| index[**node].id == reference.id)
        {
            reference.edge = index.held_at(reference.edge, *node);
        }
    }
    target.restored = Some(nodes);
    Ok(())
}

fn downloaded(index: &mut Index, download: &PackageDependency) -> Option<NodeKey> {
    let version = download.range.parse::<VersionRange>().ok()?.minimum()?.clone();
    let id = index.id(&download.id);
    Some(index.node(id, &version))
}

fn package(index: &mut Index, library: &Library) -> Result<NodeKey> {
    let version = library.version().map_or("", |version| version).parse();
    let id = index.id(&library.id);
    Ok(index.node(id, &version.map_err(|invalid| of_package(&library.id, invalid))?))
}

fn of_package(id: &str, invalid: Invalid) -> Error {
    Error::BadInput(format!("package {:.128}: {invalid}", id.escape_debug().to_string()))
}

/// Whether text is harmless enough to be written into a project file.
fn is_list_of_words(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphabetic() || b", ".contains(&byte))
}
