//! A repository as the planner sees it: projects, their references, and places that are only numbers.

use std::{ops::Range, sync::Arc};

use foldhash::{HashMap, HashSet};

use crate::{
    nuget::Version,
    projects::{
        audit::suppression::Suppressions,
        resolver::{EdgeKey, FrameworkKey, IdKey, Index, Pruned},
    },
};

#[derive(Default)]
pub struct Model {
    pub index: Index,
    pub projects: Vec<Project>,
    /// Those of one project lie together.
    pub targets: Vec<Target>,
    pub declarations: Vec<Declaration>,
    /// By file: the ids whose central versions stand in the way of a new one there, in projects that were not loaded.
    pub reserved_centrally: HashMap<usize, HashSet<IdKey>>,
}

/// Where one version is written, for all that read it.
pub struct Declaration {
    pub version: Version,
    /// Why it must stay as it is, as the end of a sentence about "its version".
    pub read_only: Option<String>,
    /// Every package that a reference may read it for, also under conditions that did not hold in this restore.
    pub possible_ids: Vec<IdKey>,
}

pub struct Project {
    /// Its file, as it is shown. `None` where there are no files.
    pub name: Option<String>,
    /// The name under which other projects reference it.
    pub id: IdKey,
    pub role: Role,
    pub targets: Range<usize>,
    /// `None` unless its versions are managed centrally.
    pub central: Option<Central>,
    /// Whether a new reference can be written into it.
    pub takes_pins: bool,
    /// Whether it may be restored for more frameworks elsewhere, which a pin must then leave out.
    pub may_have_other_frameworks: bool,
    pub has_lock_file: bool,
    pub suppressions: Suppressions,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Its findings are to be cleared.
    Planned,
    /// It was not asked about, but a change must do it no harm.
    VerifyOnly,
    /// It is known only by what it passes on to a project that references it.
    Stub,
}

pub struct Central {
    pub pins_transitively: bool,
    /// The number of the file that would take a new central version.
    pub home: Option<usize>,
    /// The numbers of all such files that the project imports.
    pub imports: Vec<usize>,
}

/// One framework of one project.
pub struct Target {
    pub project: usize,
    /// As the project file spells it.
    pub alias: String,
    pub framework: FrameworkKey,
    pub references: Vec<Reference>,
    pub project_references: Vec<ProjectReference>,
    /// The nearest target of every project that it references, directly or not.
    pub libraries: Vec<Library>,
    pub central_versions: Arc<HashMap<IdKey, Reference>>,
    pub pruned: Arc<Pruned>,
    /// The ids of items that the files have and restore did not, which a new reference could collide with.
    pub reserved: HashSet<IdKey>,
    /// The same for a new central version.
    pub reserved_centrally: HashSet<IdKey>,
    /// What restore chose. `None` if it failed, or there was none.
    pub restored: Option<Vec<Package>>,
    /// What restore takes beside the graph.
    pub extras: Vec<Extra>,
    /// Why its graph cannot be worked out, if that is clear from the start.
    pub doubt: Option<String>,
}

pub struct Package {
    pub id: IdKey,
    pub version: Version,
}

pub struct Extra {
    pub package: Package,
    /// Otherwise it is only downloaded, like a targeting pack, and an advisory for it is no finding.
    pub is_used: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Reference {
    pub id: IdKey,
    pub edge: EdgeKey,
    pub is_private: bool,
    /// The kinds of assets that it takes, as the assets file lists them, unless it takes all.
    pub included_assets: Option<Arc<str>>,
    pub written: Written,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Written {
    /// A position among the places.
    At(usize),
    /// Why it is never changed, as the end of a sentence about "its version".
    ReadOnly(Arc<str>),
}

#[derive(Clone, Copy)]
pub struct ProjectReference {
    pub edge: EdgeKey,
    pub project: usize,
    pub is_private: bool,
}

#[derive(Clone, Copy)]
pub struct Library {
    pub target: usize,
    /// Every route to it starts with a private reference.
    pub is_private: bool,
}

impl Model {
    /// Adds a declaration of a version.
    pub fn declare(&mut self, version: Version) -> usize {
        self.declarations.push(Declaration { version, read_only: None, possible_ids: Vec::new() });
        self.declarations.len() - 1
    }
}

impl Target {
    pub fn new(project: usize, alias: &str, framework: FrameworkKey) -> Self {
        Self {
            project,
            alias: alias.to_owned(),
            framework,
            references: Vec::new(),
            project_references: Vec::new(),
            libraries: Vec::new(),
            central_versions: Arc::default(),
            pruned: Arc::default(),
            reserved: HashSet::default(),
            reserved_centrally: HashSet::default(),
            restored: None,
            extras: Vec::new(),
            doubt: None,
        }
    }

    pub fn reference(&self, id: IdKey) -> Option<&Reference> {
        self.references.iter().find(|reference| reference.id == id)
    }
}

impl Reference {
    /// One that is not private and takes all assets.
    pub fn plain(id: IdKey, edge: EdgeKey, written: Written) -> Self {
        Self { id, edge, is_private: false, included_assets: None, written }
    }
}

impl Project {
    pub fn new(id: IdKey, role: Role, targets: Range<usize>) -> Self {
        let suppressions = Suppressions::default();
        Self {
            name: None,
            id,
            role,
            targets,
            central: None,
            takes_pins: false,
            may_have_other_frameworks: false,
            has_lock_file: false,
            suppressions,
        }
    }

    pub fn pins_transitively(&self) -> bool {
        self.central.as_ref().is_some_and(|central| central.pins_transitively)
    }
}

/// Below 1.0 the minor number counts as the major.
pub fn is_major_step(from: &Version, to: &Version) -> bool {
    let line = |version: &Version| match version.numbers() {
        [0, minor, ..] => (0, *minor),
        [major, ..] => (*major, 0),
    };
    line(from) != line(to)
}
