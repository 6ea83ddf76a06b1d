//! The parts of a draft that are minimized and reported one by one.

use super::{
    draft::{Draft, Edit, VersionLocation},
    model::{DeclarationKey, FileKey, ProjectKey, TargetKey, is_major_step},
    resolver::{IdKey, Index, NodeKey},
};

/// A part of the draft that is kept or taken out as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Change {
    /// A new reference, with its version unless that is central.
    Reference {
        project: ProjectKey,
        id: IdKey,
    },
    Version(VersionLocation),
}

/// The order in which changes are taken out. Of two that do the same, the one that comes later stays.
///
/// Ids get their keys as metadata arrives, so their names decide the order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    InBrackets(DeclarationKey),
    MajorUpgrade(DeclarationKey),
    NewReference(ProjectKey, String),
    NewCentralVersion(FileKey, String),
    CentralPin(DeclarationKey),
    Upgrade(DeclarationKey),
}

impl Change {
    pub fn location(self) -> VersionLocation {
        match self {
            Self::Reference { project, id } => VersionLocation::NewReference { project, id },
            Self::Version(location) => location,
        }
    }

    pub fn declaration(self) -> Option<DeclarationKey> {
        let Self::Version(VersionLocation::Declared(key)) = self else { return None };
        Some(key)
    }

    /// The edits that take it out.
    pub fn removal(self) -> Vec<Edit> {
        let version = Edit::Version(self.location(), None);
        match self {
            Self::Reference { project, id } => vec![Edit::Pin { project, id, pin: None }, version],
            Self::Version(_) => vec![version],
        }
    }

    /// The targets whose own references or pins it changes.
    pub fn readers(self, draft: &Draft, index: &Index) -> Vec<TargetKey> {
        draft.readers_of(index, &self.removal())
    }

    /// Whether it is a new central version that a new reference, which has no version, cannot do without.
    pub fn serves_new_references(self, draft: &Draft, index: &Index) -> bool {
        let Self::Version(VersionLocation::NewCentral { id, .. }) = self else { return false };
        self.readers(draft, index).iter().any(|target| draft.has_pin(*target, id))
    }

    /// The package that it is named after. Of several that share a version, that is the first that had a finding.
    pub fn id(self, draft: &Draft) -> Option<IdKey> {
        let declaration = match self.location() {
            VersionLocation::Declared(key) => &draft.model.declarations[key],
            VersionLocation::NewCentral { id, .. } | VersionLocation::NewReference { id, .. } => return Some(id),
        };
        let ids = if declaration.is_referenced() { &declaration.referenced_ids } else { &declaration.central_ids };
        let mut named = ids.iter().find(|id| draft.baseline.ids_with_findings.contains(*id));
        if named.is_none() && !declaration.is_referenced() && ids.len() > 1 {
            named = ids.iter().find(|id| draft.graphs.iter().any(|graph| graph.resolved.pinned.contains(id)));
        }
        named.or(ids.first()).copied()
    }

    fn rank(self, draft: &Draft, index: &Index) -> Rank {
        let name = |id: IdKey| index[id].name.to_lowercase();
        let key = match self.location() {
            VersionLocation::NewReference { project, id } => return Rank::NewReference(project, name(id)),
            VersionLocation::NewCentral { file, id } => return Rank::NewCentralVersion(file, name(id)),
            VersionLocation::Declared(key) => key,
        };
        let declaration = &draft.model.declarations[key];
        if declaration.brackets.is_some() {
            return Rank::InBrackets(key);
        }
        if !declaration.is_referenced() {
            return Rank::CentralPin(key);
        }
        let is_major = draft.version_at(self.location()).is_some_and(|to| is_major_step(&declaration.version, to));
        if is_major { Rank::MajorUpgrade(key) } else { Rank::Upgrade(key) }
    }
}

impl Draft<'_> {
    /// Lists the draft's changes, in the order of their ranks.
    pub fn changes(&self, index: &Index) -> Vec<Change> {
        let mut changes = Vec::new();
        for (project, pins) in self.pins.iter_enumerated() {
            changes.extend(pins.keys().map(|id| Change::Reference { project, id: *id }));
        }
        let locations = self.versions.keys().filter(|it| !matches!(it, VersionLocation::NewReference { .. }));
        changes.extend(locations.map(|location| Change::Version(*location)));
        changes.sort_by_cached_key(|change| change.rank(self, index));
        changes
    }

    /// The versions in a target's graph that it did not have before the plan.
    pub fn new_versions_in(&self, index: &Index, target: TargetKey) -> impl Iterator<Item = NodeKey> {
        let packages = self.graphs[target].resolved.packages.iter().copied();
        packages.filter(move |node| self.is_new_in(index, target, *node))
    }

    /// Whether a target did not have this version before the plan.
    pub fn is_new_in(&self, index: &Index, target: TargetKey, node: NodeKey) -> bool {
        self.baseline.graph(target).resolved.winner(index, index[node].id) != Some(node)
    }

    /// The versions whose findings the plan has cleared in a target, wholly or in part.
    pub fn cleared_in(&self, target: TargetKey) -> impl Iterator<Item = NodeKey> {
        let cleared = self.baseline.graph(target).beyond(&self.graphs[target]);
        cleared.filter(|diagnostic| diagnostic.is_finding()).map(|finding| finding.node)
    }
}
