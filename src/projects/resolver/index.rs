//! What is known of a feed's packages. It is shared by any number of graphs, which refer to its parts by key.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use typed_index_collections::TiVec;

use super::{super::keys, Code};
use crate::nuget::{
    Framework, PackageId, Version, VersionRange,
    documents::{
        nuspec::{self, Manifest, PackageDependency},
        versions::Versions,
    },
};

keys!(IdKey, NodeKey, EdgeKey, FrameworkKey);

/// The dependencies that assets files give one version, for each framework that restored it.
type ByFramework = Vec<(FrameworkKey, Vec<PackageDependency>)>;

/// What the resolver has to be given before it can go on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Need {
    Versions(IdKey),
    Manifest(NodeKey),
}

pub struct Id {
    /// The id as it was first written.
    pub name: String,
    /// The id, unless the name is one that no feed can have.
    pub parsed: Option<PackageId>,
    pub versions: Option<Arc<Versions>>,
}

/// An id at one version.
pub struct Node {
    pub id: IdKey,
    /// The id as the package itself spells it, once that is known.
    pub name: String,
    /// The version. A stand-in may have none, which sorts below all versions.
    pub version: Option<Version>,
    /// Why the version is not there, if this node is a stand-in for it. A stand-in competes like a version.
    pub missing: Option<Code>,
    manifest: Option<Arc<Manifest>>,
    /// What assets files say that it depends on, if restore chose it and the feed does not have it.
    restored: Option<ByFramework>,
}

impl Node {
    /// Whether restore had it from somewhere else than the feed.
    pub fn is_only_restored(&self) -> bool {
        self.restored.is_some()
    }
}

/// The dependencies that one framework gets.
#[derive(Clone, Copy)]
pub struct Group {
    first_edge: EdgeKey,
    end: EdgeKey,
    pub fit: Fit,
}

impl Group {
    pub fn edges(self) -> impl Iterator<Item = EdgeKey> {
        (self.first_edge.0..self.end.0).map(EdgeKey)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Fits,
    /// It fits only as a .NET Framework package, which is NU1701.
    Fallback,
    /// It has groups and none fits. Then its files nearly never fit either, which is NU1202.
    Unfit,
}

/// A dependency, or a project's reference.
pub struct Edge {
    pub id: IdKey,
    pub name: String,
    pub range: VersionRange,
    pick: Option<NodeKey>,
}

#[derive(Default)]
pub struct Index {
    frameworks: TiVec<FrameworkKey, Framework>,
    ids: TiVec<IdKey, Id>,
    id_keys: HashMap<String, IdKey>,
    nodes: TiVec<NodeKey, Node>,
    node_keys: HashMap<(IdKey, Option<Version>, Option<Code>), NodeKey>,
    edges: TiVec<EdgeKey, Edge>,
    /// The edges that `at_least` has made.
    minimums: HashMap<(IdKey, Version), EdgeKey>,
    /// The edges that `within` has made.
    ranges: HashMap<(IdKey, String), EdgeKey>,
    /// The groups that have been chosen, by framework and then by node.
    groups: TiVec<FrameworkKey, TiVec<NodeKey, Option<Group>>>,
    /// The versions that restore chose, until their id's version list shows whether the feed has them.
    restored: HashMap<IdKey, HashMap<NodeKey, ByFramework>>,
}

/// Lets each type of key look up its part of the index, as in `index[edge]`.
macro_rules! index_by {
    ($($key:ty => $list:ident: $part:ty),*) => {$(
        impl std::ops::Index<$key> for Index {
            type Output = $part;

            fn index(&self, key: $key) -> &$part {
                &self.$list[key]
            }
        }
    )*};
}

index_by!(IdKey => ids: Id, NodeKey => nodes: Node, EdgeKey => edges: Edge);

impl Index {
    pub fn size(&self) -> usize {
        self.nodes.len().max(self.ids.len())
    }

    pub fn framework(&mut self, framework: &Framework) -> FrameworkKey {
        self.frameworks.position(|known| known == framework).unwrap_or_else(|| {
            self.groups.push(TiVec::new());
            self.frameworks.push_and_get_key(framework.clone())
        })
    }

    /// The position of the framework that restore takes from a referenced project.
    pub fn nearest(&self, own: FrameworkKey, offered: impl Iterator<Item = FrameworkKey>) -> Option<usize> {
        let offered: Vec<_> = offered.map(|key| Some(self.frameworks[key].clone())).collect();
        self.frameworks[own].nearest_with_fallback(&offered)
    }

    pub fn id(&mut self, name: &str) -> IdKey {
        let parsed = name.parse::<PackageId>().ok();
        let key = parsed.as_ref().map_or_else(|| name.to_lowercase(), ToString::to_string);
        *self.id_keys.entry(key).or_insert_with(|| {
            let versions = parsed.is_none().then(|| Arc::new(Versions(Vec::new())));
            self.ids.push_and_get_key(Id { name: name.to_owned(), parsed, versions })
        })
    }

    pub fn edge(&mut self, name: &str, range: VersionRange) -> EdgeKey {
        let id = self.id(name);
        self.edges.push_and_get_key(Edge { id, name: name.to_owned(), range, pick: None })
    }

    /// Makes an edge from a range as it is written. To NuGet, one that is missing or cannot be read admits everything.
    pub fn written_edge(&mut self, name: &str, range: &str) -> EdgeKey {
        self.edge(name, range.parse().unwrap_or(VersionRange::ALL))
    }

    /// The edge of a reference whose version is written plainly.
    pub fn at_least(&mut self, id: IdKey, version: &Version) -> EdgeKey {
        if let Some(edge) = self.minimums.get(&(id, version.clone())) {
            return *edge;
        }
        let edge = self.written_edge(&self[id].name.clone(), &version.to_string());
        self.minimums.insert((id, version.clone()), edge);
        edge
    }

    /// The edge of a reference whose version is written in brackets.
    pub fn within(&mut self, id: IdKey, range: String) -> EdgeKey {
        let key = (id, range);
        if let Some(edge) = self.ranges.get(&key) {
            return *edge;
        }
        let edge = self.written_edge(&self[id].name.clone(), &key.1);
        self.ranges.insert(key, edge);
        edge
    }

    /// A node's id and version, as a message has them.
    pub fn name_of(&self, node: NodeKey) -> String {
        let node = &self[node];
        node.version.as_ref().map_or_else(|| node.name.clone(), |version| format!("{} {version}", node.name))
    }

    /// The node of a version that the id's list has.
    pub fn node(&mut self, id: IdKey, version: &Version) -> NodeKey {
        self.node_or_stand_in(id, Some(version.clone()), None)
    }

    /// The id and version of a node that is no stand-in.
    pub fn identity(&self, node: NodeKey) -> Option<(&PackageId, &Version)> {
        let node = &self[node];
        if node.missing.is_some() {
            return None;
        }
        self[node.id].parsed.as_ref().zip(node.version.as_ref())
    }

    pub fn has(&self, need: Need) -> bool {
        match need {
            Need::Versions(id) => self[id].versions.is_some(),
            Need::Manifest(node) => self[node].manifest.is_some(),
        }
    }

    /// Notes a version that restore chose, so that it can stay as it is if the feed does not have it.
    pub fn note_restored(&mut self, node: NodeKey, framework: FrameworkKey, dependencies: &[PackageDependency]) {
        let known = self.restored.entry(self.nodes[node].id).or_default().entry(node).or_default();
        if known.iter().all(|(known, _)| *known != framework) {
            known.push((framework, dependencies.to_vec()));
        }
    }

    /// Makes an edge like another, but which picks this version whatever the feed has.
    pub fn held_at(&mut self, edge: EdgeKey, node: NodeKey) -> EdgeKey {
        let Edge { id, name, range, .. } = &self[edge];
        let held = Edge { id: *id, name: name.clone(), range: range.clone(), pick: Some(node) };
        self.edges.push_and_get_key(held)
    }

    /// Gives an id the feed's version list, and adds to that the versions which only restore has had.
    pub fn supply_versions(&mut self, id: IdKey, mut versions: Arc<Versions>) {
        for (key, dependencies) in self.restored.remove(&id).unwrap_or_default() {
            let node = &mut self.nodes[key];
            let Some(version) = &node.version else { continue };
            let Err(position) = versions.0.binary_search(version) else { continue };
            let mut all = versions.0.clone();
            all.insert(position, version.clone());
            versions = Arc::new(Versions(all));
            node.manifest = Some(Arc::default());
            node.restored = Some(dependencies);
        }
        self.ids[id].versions.get_or_insert(versions);
    }

    /// Gives a node its manifest, and the package's own spelling, since the version list is in lower case.
    pub fn supply_manifest(&mut self, key: NodeKey, name: &str, version: Option<Version>, manifest: Arc<Manifest>) {
        let node = &mut self.nodes[key];
        if name.parse().ok() == self.ids[node.id].parsed {
            name.clone_into(&mut node.name);
        }
        if version == node.version {
            node.version = version;
        }
        node.manifest.get_or_insert(manifest);
    }

    /// The lowest version in an edge's range, or a stand-in.
    pub fn pick(&mut self, key: EdgeKey) -> Result<NodeKey, Need> {
        let Edge { id, range, pick, .. } = &self[key];
        if let Some(pick) = pick {
            return Ok(*pick);
        }
        let versions = self[*id].versions.as_ref().ok_or(Need::Versions(*id))?;
        let expected = range.expected().filter(|version| range.contains(version));
        let expected = expected.and_then(|version| versions.0.binary_search(version).ok()).map(|at| &versions.0[at]);
        let best = expected.or_else(|| range.best_match(&versions.0));
        let missing = best.is_none().then(|| why_missing(range, &versions.0));
        let pick = self.node_or_stand_in(*id, best.or(range.minimum()).cloned(), missing);
        self.edges[key].pick = Some(pick);
        Ok(pick)
    }

    pub fn group(&mut self, key: NodeKey, framework: FrameworkKey) -> Result<Group, Need> {
        if let Some(group) = self.chosen_group(key, framework) {
            return Ok(group);
        }
        let manifest = self[key].manifest.clone().ok_or(Need::Manifest(key))?;
        let group = match self[key].restored.clone() {
            Some(restored) => self.restored_group(&restored, framework),
            None => self.choose_group(&manifest.groups, framework),
        };
        self.groups[framework].resize(self.nodes.len(), None);
        self.groups[framework][key] = Some(group);
        Ok(group)
    }

    /// How a node fits a framework, once its group has been chosen.
    pub fn fit(&self, key: NodeKey, framework: FrameworkKey) -> Fit {
        self.chosen_group(key, framework).map_or(Fit::Fits, |group| group.fit)
    }

    /// The group that `group` has already chosen for a node.
    pub fn chosen_group(&self, key: NodeKey, framework: FrameworkKey) -> Option<Group> {
        *self.groups[framework].get(key)?
    }

    /// Chooses the group for a framework, and makes its edges.
    fn choose_group(&mut self, groups: &[nuspec::Group], framework: FrameworkKey) -> Group {
        let parse =
            |group: &nuspec::Group| if group.framework.is_empty() { "any" } else { &group.framework }.parse().ok();
        let frameworks: Vec<_> = groups.iter().map(parse).collect();
        let project = &self.frameworks[framework];
        let own = project.nearest(&frameworks);
        let nearest = own.or_else(|| project.nearest_with_fallback(&frameworks));
        let fit = if own.is_some() || groups.is_empty() {
            Fit::Fits
        } else if nearest.is_some() {
            Fit::Fallback
        } else {
            Fit::Unfit
        };
        self.group_of(nearest.map_or(&[][..], |position| &groups[position].dependencies), fit)
    }

    /// Takes the dependencies that restore found for the nearest framework.
    fn restored_group(&mut self, restored: &ByFramework, framework: FrameworkKey) -> Group {
        let nearest = self.nearest(framework, restored.iter().map(|(framework, _)| *framework));
        let dependencies = restored.get(nearest.unwrap_or(0)).map_or(&[][..], |(_, dependencies)| dependencies);
        self.group_of(dependencies, Fit::Fits)
    }

    /// Makes the edges of some dependencies. If an id is given twice, the first counts.
    fn group_of(&mut self, dependencies: &[PackageDependency], fit: Fit) -> Group {
        let mut seen = HashSet::default();
        let first_edge = self.edges.next_key();
        for dependency in dependencies {
            let edge = self.written_edge(&dependency.id, &dependency.range);
            if !seen.insert(self[edge].id) {
                self.edges.pop();
            }
        }
        Group { first_edge, end: self.edges.next_key(), fit }
    }

    fn node_or_stand_in(&mut self, id: IdKey, version: Option<Version>, missing: Option<Code>) -> NodeKey {
        *self.node_keys.entry((id, version.clone(), missing)).or_insert_with(|| {
            let name = self.ids[id].name.clone();
            let manifest = missing.map(|_| Arc::default());
            self.nodes.push_and_get_key(Node { id, name, version, missing, manifest, restored: None })
        })
    }

    /// Whether the first of two nodes of one id wins.
    pub fn is_higher(&self, a: NodeKey, b: NodeKey) -> bool {
        a != b && (&self[a].version, self[a].missing) > (&self[b].version, self[b].missing)
    }
}

fn why_missing(range: &VersionRange, versions: &[Version]) -> Code {
    if versions.is_empty() {
        Code::NU1101
    } else if versions.iter().any(|version| range.contains(version)) {
        Code::NU1103
    } else {
        Code::NU1102
    }
}
