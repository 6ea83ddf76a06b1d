//! The rule that a family of packages moves together.
//!
//! Two references are one *family* if they have the same version and are joined by dependencies on exactly that
//! version, both before and after a raise. For a raise to another major version, their ids must also start with the
//! same two words. The search knows nothing of families: the rest of a family follows once a raise has been minimized.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use foldhash::{HashMap, HashSet};

use super::{
    draft::{Draft, VersionLocation},
    kinship::Kinship,
    metadata::Metadata,
    model::{DeclarationKey, Model, TargetKey, Written},
    resolver::{FrameworkKey, IdKey},
};
use crate::{error::Result, nuget::Version, projects::first_few};

/// A reference of a project that is planned for.
#[derive(Clone)]
pub struct Member {
    pub id: IdKey,
    /// One of the targets that have the reference.
    pub target: TargetKey,
    pub written: Written,
}

/// The references that the files have at one version.
#[derive(Default)]
struct SameVersion {
    members: Vec<Member>,
    frameworks: BTreeMap<IdKey, BTreeSet<FrameworkKey>>,
}

/// A family of which the draft has raised a member.
pub struct Move {
    /// That member.
    pub leader: IdKey,
    pub from: Version,
    pub to: Version,
    pub members: Vec<Member>,
}

/// What is known of the repository's families.
#[derive(Default)]
pub struct Families {
    by_version: HashMap<Version, SameVersion>,
    /// For each pair of versions before and after a raise, which ids are joined.
    kinships: HashMap<(Version, Version), Kinship>,
    /// The moves that were tried, so that none is tried twice. One that failed has the reason.
    pub tried: HashMap<(DeclarationKey, Version), Option<String>>,
    /// The declarations that had no change of their own when they followed their family.
    pub only_followed: HashSet<DeclarationKey>,
}

/// For each raised declaration that has a family, all the declarations that went to its version with it.
pub type Groups = HashMap<DeclarationKey, Rc<BTreeSet<DeclarationKey>>>;

impl Move {
    /// The version that a member has in the draft.
    pub fn version_of<'a>(&'a self, draft: &'a Draft, member: &Member) -> &'a Version {
        member
            .written
            .declaration()
            .and_then(|key| draft.version_at(VersionLocation::Declared(key)))
            .unwrap_or(&self.from)
    }

    /// The declarations that have the family's new version.
    pub fn arrived<'a>(&'a self, draft: &'a Draft) -> impl Iterator<Item = DeclarationKey> {
        let arrived = self.members.iter().filter(|member| *self.version_of(draft, member) == self.to);
        arrived.filter_map(|member| member.written.declaration())
    }
}

impl Families {
    pub fn of(model: &Model, metadata: &Metadata) -> Self {
        let mut families = Self::default();
        let mut seen = HashSet::default();
        for key in model.planned_targets() {
            let target = &model.targets[key];
            for reference in &target.references {
                let Some(version) = metadata.index[reference.edge].range.expected() else { continue };
                let same = families.by_version.entry(version.clone()).or_default();
                same.frameworks.entry(reference.id).or_default().insert(target.framework);
                if seen.insert((reference.id, version, &reference.written)) {
                    same.members.push(Member { id: reference.id, target: key, written: reference.written.clone() });
                }
            }
        }
        families
    }

    /// Lists the families that the draft has raised a member of, those with the highest new version first.
    pub fn moves(&mut self, draft: &Draft, metadata: &mut Metadata) -> Result<Vec<Move>> {
        let mut raises = HashSet::default();
        for (from, same) in &self.by_version {
            for member in &same.members {
                let planned =
                    member.written.declaration().and_then(|key| draft.versions.get(&VersionLocation::Declared(key)));
                raises.extend(planned.map(|to| (member.id, from, to)));
            }
        }
        let mut raises = Vec::from_iter(raises);
        raises.sort_by_cached_key(|(id, from, to)| {
            let has_no_finding = !draft.baseline.ids_with_findings.contains(id);
            (Reverse(*to), *from, has_no_finding, metadata.index[*id].name.to_lowercase())
        });
        let mut moves = Vec::new();
        let mut listed = HashSet::default();
        for (leader, from, to) in raises {
            if listed.contains(&(leader, from, to)) {
                continue;
            }
            let same = &self.by_version[from];
            let versions = (from.clone(), to.clone());
            if !self.kinships.contains_key(&versions) {
                self.kinships.insert(versions.clone(), Kinship::of(metadata, &same.frameworks, from, to)?);
            }
            let ids = self.kinships[&versions].family_of(draft, leader);
            listed.extend(ids.iter().map(|id| (*id, from, to)));
            let members: Vec<_> = same.members.iter().filter(|member| ids.contains(&member.id)).cloned().collect();
            if members.len() > 1 {
                moves.push(Move { leader, from: versions.0, to: versions.1, members });
            }
        }
        Ok(moves)
    }

    /// Groups the draft's raises by family. A declaration that two families read joins them.
    pub fn groups(&mut self, draft: &Draft, metadata: &mut Metadata) -> Result<Groups> {
        let mut groups = Groups::default();
        for family in self.moves(draft, metadata)? {
            let mut group = BTreeSet::new();
            for key in family.arrived(draft) {
                if group.insert(key) {
                    group.extend(groups.get(&key).into_iter().flat_map(|joined| joined.iter()));
                }
            }
            if group.len() > 1 {
                let group = Rc::new(group);
                groups.extend(group.iter().map(|key| (*key, group.clone())));
            }
        }
        Ok(groups)
    }

    /// Describes each member that ends at another version than its family, once for all projects.
    pub fn warnings(&mut self, draft: &Draft, metadata: &mut Metadata) -> Result<Vec<String>> {
        let mut projects: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
        for family in self.moves(draft, metadata)? {
            let Move { leader, to, .. } = &family;
            for member in family.members.iter().filter(|member| family.version_of(draft, member) != to) {
                let reason = match &member.written {
                    Written::ReadOnly(reason) => Some(format!("its version {reason}")),
                    Written::At(key) => self.tried.get(&(*key, to.clone())).cloned().flatten(),
                };
                let reason = reason.as_deref().unwrap_or("no one version was found that suits both");
                let [name, leader] = [member.id, *leader].map(|id| &metadata.index[id].name);
                let version = family.version_of(draft, member);
                let warning =
                    format!("{name} is left at {version}, while {leader} of its family goes to {to}: {reason}");
                let readers =
                    member.written.declaration().into_iter().flat_map(|key| &draft.model.declarations[key].targets);
                let names =
                    readers.chain([&member.target]).filter_map(|it| draft.model.project_of(*it).name.as_deref());
                projects.entry(warning).or_default().extend(names);
            }
        }
        let with_projects = |(warning, projects): (String, BTreeSet<&str>)| {
            if projects.is_empty() { warning } else { format!("{warning} (in {})", first_few(projects, 1)) }
        };
        Ok(projects.into_iter().map(with_projects).collect())
    }
}
