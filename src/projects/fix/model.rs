//! A repository as the planner sees it: projects, their references, and the declarations of their versions.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use typed_index_collections::TiVec;

use super::editable::{Brackets, Editable};
use crate::{
    nuget::Version,
    projects::{
        audit::suppression::Suppressions,
        keys,
        resolver::{Edge, EdgeKey, FrameworkKey, Group, IdKey, Index, NodeKey, Pruned},
    },
    sorting::Order,
};

keys!(ProjectKey, TargetKey, DeclarationKey, FileKey);

/// The projects of a repository. `Workspace` knows the files behind its keys.
#[derive(Default)]
pub struct Model {
    /// The ids and edges that the model refers to. The planner's `Metadata` takes it over.
    pub index: Index,
    pub projects: TiVec<ProjectKey, Project>,
    pub targets: TiVec<TargetKey, Target>,
    pub declarations: TiVec<DeclarationKey, Declaration>,
    /// For each file, the ids that cannot get a new central version there, because of projects that were not loaded.
    pub reserved_centrally: HashMap<FileKey, HashSet<IdKey>>,
}

/// One version that is written in a file. All that read it move together.
pub struct Declaration {
    pub version: Version,
    pub brackets: Option<Brackets>,
    /// Why it must stay as it is, as the end of a sentence about "its version".
    pub read_only: Option<String>,
    /// The targets with a reference that reads it.
    pub targets: Vec<TargetKey>,
    /// The ids of those references.
    pub referenced_ids: Vec<IdKey>,
    /// The ids whose central version it is.
    pub central_ids: Vec<IdKey>,
    /// The ids that a reference may read it for, also under conditions that did not hold in this restore.
    pub possible_ids: Vec<IdKey>,
    /// The ids of those three lists together.
    pub all_ids: Vec<IdKey>,
}

/// A project, with what its files allow a plan to do.
#[derive(Default)]
pub struct Project {
    /// The path of its file as it is shown, where there are files.
    pub name: Option<String>,
    /// The name under which other projects reference it.
    pub id: IdKey,
    pub role: Role,
    pub targets: Vec<TargetKey>,
    /// How its versions are managed centrally, if they are.
    pub central: Option<Central>,
    /// Whether a new reference can be written into it.
    pub takes_pins: bool,
    /// Whether it may be restored for more frameworks elsewhere, which a pin must then leave out.
    pub may_have_other_frameworks: bool,
    pub has_lock_file: bool,
    pub suppressions: Suppressions,
}

/// What a plan owes a project.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Role {
    /// Its findings are to be cleared.
    #[default]
    Planned,
    /// It was not asked about, but a change must do it no harm.
    VerifyOnly,
    /// It is known only by what it passes on to a project that references it.
    Stub,
}

/// A project's central package management.
pub struct Central {
    pub pins_transitively: bool,
    /// The file that would take a new central version.
    pub home: Option<FileKey>,
    /// The files that the project imports and that are some project's `home`.
    pub imports: Vec<FileKey>,
}

/// One framework of one project.
#[derive(Default)]
pub struct Target {
    pub project: ProjectKey,
    /// The framework as the project file spells it.
    pub alias: String,
    pub framework: FrameworkKey,
    pub references: Vec<Reference>,
    pub project_references: Vec<ProjectReference>,
    /// The nearest target of every project that it references, directly or not.
    pub below: Vec<ReferencedTarget>,
    /// The referenced projects that restore replaced by a package of the same id and no lower version.
    pub replaced_projects: Vec<IdKey>,
    /// The targets that have this one below them.
    pub above: Vec<TargetKey>,
    pub central_versions: Arc<HashMap<IdKey, Reference>>,
    pub pruned: Arc<Pruned>,
    /// The ids of items that the files have and restore did not, which a new reference could collide with.
    pub reserved: HashSet<IdKey>,
    /// The ids that a new central version could collide with.
    pub reserved_centrally: HashSet<IdKey>,
    /// The packages that restore chose, if there was a restore and it did not fail.
    pub restored: Option<Vec<NodeKey>>,
    /// The packages that only a runtime's graph has.
    pub of_runtimes: Vec<NodeKey>,
    /// The packages that are only downloaded, such as targeting packs. Their advisories are no findings.
    pub downloads: Vec<NodeKey>,
    /// Why its graph cannot be worked out, if that is clear from the start.
    pub unresolvable: Option<String>,
}

/// A package reference, or a central version.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Reference {
    pub id: IdKey,
    pub edge: EdgeKey,
    pub is_private: bool,
    /// The kinds of assets that it takes, as the assets file lists them, unless it takes all.
    pub included_assets: Option<Arc<str>>,
    pub written: Written,
}

/// Where a reference's version is written.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Written {
    At(DeclarationKey),
    /// It is never changed. The reason is the end of a sentence about "its version".
    ReadOnly(Arc<str>),
}

#[derive(Clone, Copy)]
pub struct ProjectReference {
    pub edge: EdgeKey,
    pub project: ProjectKey,
    pub is_private: bool,
}

/// A target of a project that another references, directly or not.
#[derive(Clone, Copy)]
pub struct ReferencedTarget {
    pub target: TargetKey,
    /// Whether every route to it starts with a private reference.
    pub is_private: bool,
}

impl Model {
    /// Adds a declaration of a version.
    pub fn declare(&mut self, Editable { version, brackets }: Editable) -> DeclarationKey {
        self.declarations.push_and_get_key(Declaration {
            version,
            brackets,
            read_only: None,
            targets: Vec::new(),
            referenced_ids: Vec::new(),
            central_ids: Vec::new(),
            possible_ids: Vec::new(),
            all_ids: Vec::new(),
        })
    }

    /// Tells each declaration what reads it, once all targets are there.
    pub fn find_readers(&mut self) {
        let mut seen = HashSet::default();
        for (key, target) in self.targets.iter_enumerated() {
            for reference in &target.references {
                let Written::At(declaration) = reference.written else { continue };
                let declaration = &mut self.declarations[declaration];
                declaration.targets.push(key);
                if !declaration.referenced_ids.contains(&reference.id) {
                    declaration.referenced_ids.push(reference.id);
                }
            }
            if seen.insert(Arc::as_ptr(&target.central_versions)) {
                for central in target.central_versions.values() {
                    let Written::At(declaration) = central.written else { continue };
                    self.declarations[declaration].central_ids.push(central.id);
                }
            }
        }
        for declaration in &mut self.declarations {
            declaration.central_ids.order();
            declaration.central_ids.dedup();
            let Declaration { referenced_ids, central_ids, possible_ids, .. } = &*declaration;
            declaration.all_ids = [&referenced_ids[..], central_ids, possible_ids].concat();
            declaration.all_ids.order();
            declaration.all_ids.dedup();
        }
    }

    pub fn project_of(&self, target: TargetKey) -> &Project {
        &self.projects[self.targets[target].project]
    }

    /// What to call a target's project in a message.
    pub fn project_name(&self, target: TargetKey) -> &str {
        self.project_of(target).name.as_deref().unwrap_or("the project")
    }

    /// A target's project and framework, for the log.
    pub fn name_of(&self, target: TargetKey) -> String {
        format!("{} ({})", self.project_name(target), self.targets[target].alias)
    }

    /// Lists the targets whose findings are to be cleared.
    pub fn planned_targets(&self) -> impl Iterator<Item = TargetKey> {
        self.targets.keys().filter(|target| self.project_of(*target).role == Role::Planned)
    }

    /// These targets, and then those of the projects that reference them.
    pub fn with_those_above(&self, mut targets: Vec<TargetKey>) -> Vec<TargetKey> {
        let mut seen: HashSet<_> = targets.iter().copied().collect();
        for position in 0..targets.len() {
            let above = self.targets[targets[position]].above.iter().copied();
            targets.extend(above.filter(|target| seen.insert(*target)));
        }
        targets
    }

    /// Whether the files leave room for a pin of a package in a target.
    pub fn can_pin(&self, target: TargetKey, id: IdKey) -> bool {
        let is_referenced = self.targets[target].reference(id).is_some();
        self.takes_reference(target, id) || !is_referenced && self.project_of(target).pins_transitively()
    }

    /// Whether the files leave room for a new reference to a package in a target.
    pub fn takes_reference(&self, target: TargetKey, id: IdKey) -> bool {
        let own = &self.targets[target];
        self.project_of(target).takes_pins && !own.reserved.contains(&id) && own.reference(id).is_none()
    }
}

impl Declaration {
    /// Whether a reference in some graph reads it. Otherwise it is at most a central version that pins.
    pub fn is_referenced(&self) -> bool {
        !self.referenced_ids.is_empty()
    }
}

impl Target {
    pub fn new(project: ProjectKey, alias: &str, framework: FrameworkKey) -> Self {
        Self { project, alias: alias.to_owned(), framework, ..Self::default() }
    }

    /// Lists what a resolved package depends on here, without what the framework supplies.
    pub fn dependencies_of<'i>(&self, index: &'i Index, node: NodeKey) -> impl Iterator<Item = &'i Edge> {
        let edges = index.chosen_group(node, self.framework).into_iter().flat_map(Group::edges);
        edges.map(|edge| &index[edge]).filter(|edge| !self.pruned.drops(edge))
    }

    /// Whether restore chose a package with this id.
    pub fn has_restored(&self, index: &Index, id: IdKey) -> bool {
        self.restored.iter().flatten().any(|node| index[*node].id == id)
    }

    pub fn reference(&self, id: IdKey) -> Option<&Reference> {
        self.references.iter().find(|reference| reference.id == id)
    }
}

impl Written {
    pub fn declaration(&self) -> Option<DeclarationKey> {
        let Self::At(key) = self else { return None };
        Some(*key)
    }
}

impl Reference {
    /// Makes a reference that is not private and takes all assets.
    pub fn plain(id: IdKey, edge: EdgeKey, written: Written) -> Self {
        Self { id, edge, is_private: false, included_assets: None, written }
    }
}

impl Project {
    pub fn new(id: IdKey, role: Role, targets: Vec<TargetKey>) -> Self {
        Self { id, role, targets, ..Self::default() }
    }

    pub fn pins_transitively(&self) -> bool {
        self.central.as_ref().is_some_and(|central| central.pins_transitively)
    }

    /// Whether the project takes central versions from a file.
    pub fn imports(&self, file: FileKey) -> bool {
        self.central.as_ref().is_some_and(|central| central.imports.contains(&file))
    }
}

/// Whether two versions differ in their major version. Below 1.0 the minor number counts as the major.
pub fn is_major_step(from: &Version, to: &Version) -> bool {
    let line = |version: &Version| match version.numbers() {
        [0, minor, ..] => (0, *minor),
        [major, ..] => (*major, 0),
    };
    line(from) != line(to)
}
