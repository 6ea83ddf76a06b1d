//! Works out which packages are joined by dependencies on their own version, which makes them one family.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::{
    draft::Draft,
    metadata::{Metadata, Missing},
    model::is_major_step,
    resolver::{FrameworkKey, IdKey},
};
use crate::{error::Result, nuget::Version};

/// What some packages lead to, before and after a raise from one version to another.
pub struct Kinship(HashMap<IdKey, Relative>);

/// A package that has both versions.
struct Relative {
    /// The package itself, and all that it reaches through dependencies on exactly the version before the raise.
    before: HashSet<IdKey>,
    /// The same for the version after it.
    after: HashSet<IdKey>,
    /// The first two words of its id, if the raise is to another major version.
    prefix: Option<String>,
}

impl Kinship {
    /// Looks at each of these packages, for the frameworks that reference it.
    pub fn of(
        metadata: &mut Metadata,
        packages: &BTreeMap<IdKey, BTreeSet<FrameworkKey>>,
        from: &Version,
        to: &Version,
    ) -> Result<Self> {
        metadata.wait_for(|metadata| {
            // All are asked before any answer is used, so that what is missing is fetched in one batch.
            let mut relatives = Vec::new();
            for (id, frameworks) in packages {
                let relative = Relative::of(metadata, *id, frameworks, from, to);
                relatives.extend(relative.transpose().map(|relative| relative.map(|it| (*id, it))));
            }
            relatives.into_iter().collect::<Result<_, _>>().map(Self)
        })
    }

    /// Lists the ids of a package's family. There are none if no dependency joins it to anything.
    pub fn family_of(&self, draft: &Draft, id: IdKey) -> HashSet<IdKey> {
        let Some(own) = self.0.get(&id) else { return HashSet::default() };
        let mut family = HashSet::from_iter([id]);
        let mut unvisited = vec![own];
        while let Some(next) = unvisited.pop() {
            draft.count_work(self.0.len());
            let joined = self.0.iter().filter(|(id, other)| next.is_joined_to(other) && family.insert(**id));
            unvisited.extend(joined.map(|(_, other)| other));
        }
        let has_dependencies = own.before.len() > 1 && own.after.len() > 1;
        if family.len() > 1 || has_dependencies { family } else { HashSet::default() }
    }
}

impl Relative {
    fn of(
        metadata: &mut Metadata,
        id: IdKey,
        frameworks: &BTreeSet<FrameworkKey>,
        from: &Version,
        to: &Version,
    ) -> Result<Option<Self>, Missing> {
        if !metadata.try_versions(id)?.contains(to) {
            return Ok(None);
        }
        let before = reached_at(metadata, id, frameworks, from);
        let after = reached_at(metadata, id, frameworks, to);
        let prefix = is_major_step(from, to).then(|| first_words(&metadata.index[id].name));
        Ok(Some(Self { before: before?, after: after?, prefix }))
    }

    fn is_joined_to(&self, other: &Self) -> bool {
        self.prefix == other.prefix && !self.before.is_disjoint(&other.before) && !self.after.is_disjoint(&other.after)
    }
}

/// The first two words of an id, in lower case.
pub fn first_words(id: &str) -> String {
    Vec::from_iter(id.split('.').take(2)).join(".").to_lowercase()
}

/// Lists a package, and all that it reaches at a version through dependencies on exactly that version.
fn reached_at(
    metadata: &mut Metadata,
    start: IdKey,
    frameworks: &BTreeSet<FrameworkKey>,
    version: &Version,
) -> Result<HashSet<IdKey>, Missing> {
    let mut reached = HashSet::from_iter([start]);
    let mut unvisited = vec![start];
    while let Some(id) = unvisited.pop() {
        if !metadata.try_versions(id)?.contains(version) {
            continue;
        }
        let node = metadata.index.node(id, version);
        for framework in frameworks {
            let group = metadata.try_group(node, *framework)?;
            let edges = group.edges().map(|edge| &metadata.index[edge]);
            let exact = edges.filter(|edge| edge.range.expected() == Some(version));
            unvisited.extend(exact.map(|edge| edge.id).filter(|id| reached.insert(*id)));
        }
    }
    Ok(reached)
}
