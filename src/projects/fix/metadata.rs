//! What the planner knows about packages, and how it gets more.
//!
//! A method whose name starts with `try_` never waits: it requests what is `Missing`. That lets a caller go on and
//! request more, and `wait_for` then fetches it all in one batch.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{
    driver::Fetcher,
    releases::{PageBounds, Registration, Release},
};
use crate::{
    error::{Error, Result},
    nuget::{
        PackageId, Version,
        documents::{advisories::Advisories, nuspec::Manifest, versions::Versions},
    },
    packages::vulnerability::{Severity, Vulnerability},
    projects::resolver::{EdgeKey, FrameworkKey, Group, IdKey, Index, Need, NodeKey},
    sorting::Order,
};

const MAX_WEIGHT: usize = 512 << 20;

/// The answer needs something that has been requested, and not fetched yet.
#[derive(Debug)]
pub struct Missing;

/// A request for one fact.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Fetch {
    /// The version list and the registration index.
    Package(IdKey, PackageId),
    Page(IdKey, PackageId, PageBounds),
    /// The manifest of a version that the list has and the registration does not have yet.
    Manifest(IdKey, PackageId, Version),
    Verdict(NodeKey, PackageId, Version),
}

/// The response to a `Fetch`.
pub enum Fetched {
    Package(IdKey, Versions, Registration),
    Page(IdKey, PageBounds, Registration),
    Manifest(IdKey, Version, Manifest),
    /// The policy's reason, if it blocks the version.
    Verdict(NodeKey, Option<String>),
}

/// Versions, dependencies, advisories and the policy's verdicts, as far as they have been fetched.
pub struct Metadata {
    pub index: Index,
    registrations: HashMap<IdKey, Registration>,
    /// The ids of which some known version has critical bugs. Few have, so a graph is searched for these alone.
    pub ids_with_critical_bugs: HashSet<IdKey>,
    refusals: HashMap<NodeKey, Option<String>>,
    advisory_pages: Vec<Arc<Advisories>>,
    advisories: HashMap<NodeKey, Vec<Arc<str>>>,
    requested: HashSet<Fetch>,
    pub fetcher: Fetcher,
    /// Roughly the bytes of the registrations.
    weight: usize,
}

/// The error for a plan that takes too much memory or work.
pub fn too_much() -> Error {
    Error::TooLarge("this is too much to plan at once; ask about fewer references".to_owned())
}

impl Metadata {
    pub fn new(index: Index, advisory_pages: Vec<Arc<Advisories>>, fetcher: Fetcher) -> Self {
        Self {
            index,
            registrations: HashMap::default(),
            ids_with_critical_bugs: HashSet::default(),
            refusals: HashMap::default(),
            advisory_pages,
            advisories: HashMap::default(),
            requested: HashSet::default(),
            fetcher,
            weight: 0,
        }
    }

    /// Asks a question again after each batch, until nothing is missing.
    pub fn wait_for<T>(&mut self, mut question: impl FnMut(&mut Self) -> Result<T, Missing>) -> Result<T> {
        loop {
            match question(self) {
                Ok(answer) => return Ok(answer),
                Err(Missing) => self.fetch_missing()?,
            }
        }
    }

    /// Fetches all that has been requested, for a caller that cannot go on without it.
    pub fn fetch_missing(&mut self) -> Result<()> {
        if self.requested.is_empty() {
            return Err(Error::internal("the planner waits for nothing"));
        }
        for fetched in self.fetcher.fetch_all(self.requested.drain().collect())? {
            self.keep(fetched);
        }
        if self.weight > MAX_WEIGHT { Err(too_much()) } else { Ok(()) }
    }

    fn keep(&mut self, fetched: Fetched) {
        match fetched {
            Fetched::Package(id, versions, registration) => {
                self.weight += versions.0.len() * size_of::<Version>();
                self.index.supply_versions(id, versions.into());
                self.note_added(id, &registration);
                self.registrations.insert(id, registration);
            }
            Fetched::Page(id, bounds, page) => {
                self.note_added(id, &page);
                self.registrations.entry(id).or_default().add_page(&bounds, page);
            }
            Fetched::Manifest(id, version, manifest) => {
                let name = manifest.field("id").to_owned();
                let registration = self.registrations.entry(id).or_default();
                let release = Release {
                    name,
                    version: version.clone(),
                    // A version is listed when it is published, but a page that cannot be read may say otherwise.
                    is_listed: !registration.has_unreadable_page,
                    has_critical_bugs: false,
                    manifest: manifest.into(),
                    advisories: Box::default(),
                };
                registration.releases.insert(version, release);
            }
            Fetched::Verdict(node, refusal) => drop(self.refusals.insert(node, refusal)),
        }
    }

    /// Updates what is derived from an id's registration, now that this part of it has been read.
    fn note_added(&mut self, id: IdKey, added: &Registration) {
        self.weight += added.weight();
        if added.releases.values().any(|release| release.has_critical_bugs) {
            self.ids_with_critical_bugs.insert(id);
        }
        if added.releases.values().any(|release| !release.advisories.is_empty()) {
            self.advisories.retain(|node, _| self.index[*node].id != id);
        }
    }

    /// Gives the index what the resolver needs.
    pub fn try_provide(&mut self, need: Need) -> Result<(), Missing> {
        match need {
            Need::Versions(id) => self.try_versions(id).map(drop),
            Need::Manifest(node) => {
                let Some(version) = self.index[node].version.clone() else { return Ok(()) };
                let Release { name, version, manifest, .. } = self.try_release(self.index[node].id, &version)?.clone();
                self.index.supply_manifest(node, &name, Some(version), manifest);
                Ok(())
            }
        }
    }

    pub fn try_versions(&mut self, id: IdKey) -> Result<Arc<Versions>, Missing> {
        let known = &self.index[id];
        known.versions.clone().ok_or_else(|| {
            self.requested.extend(known.parsed.clone().map(|parsed| Fetch::Package(id, parsed)));
            Missing
        })
    }

    pub fn try_pick(&mut self, edge: EdgeKey) -> Result<NodeKey, Missing> {
        loop {
            match self.index.pick(edge) {
                Ok(node) => return Ok(node),
                Err(need) => self.try_provide(need)?,
            }
        }
    }

    pub fn try_group(&mut self, node: NodeKey, framework: FrameworkKey) -> Result<Group, Missing> {
        loop {
            match self.index.group(node, framework) {
                Ok(group) => return Ok(group),
                Err(need) => self.try_provide(need)?,
            }
        }
    }

    /// The version as the package spells it, if the feed has it, lists it, and the policy does not block it.
    pub fn try_eligible(&mut self, id: IdKey, version: &Version) -> Result<Option<Version>, Missing> {
        let node = self.index.node(id, version);
        let cause = if !self.try_versions(id)?.contains(version) || self.index[node].is_only_restored() {
            "upstream does not have it"
        } else if !self.try_release(id, version)?.is_listed {
            "it is unlisted"
        } else if self.try_is_blocked(node)? {
            "the policy blocks it"
        } else {
            return Ok(Some(self.try_release(id, version)?.version.clone()));
        };
        tracing::debug!("skipping {}: {cause}", self.index.name_of(node));
        Ok(None)
    }

    /// Whether restore chose a version that upstream does not have. The id's version list must have been fetched.
    pub fn is_only_restored(&mut self, id: IdKey, version: &Version) -> bool {
        let node = self.index.node(id, version);
        self.index[node].is_only_restored()
    }

    pub fn try_is_blocked(&mut self, node: NodeKey) -> Result<bool, Missing> {
        if let Some(refusal) = self.refusals.get(&node) {
            return Ok(refusal.is_some());
        }
        let Some((id, version)) = self.index.identity(node) else { return Ok(false) };
        self.requested.insert(Fetch::Verdict(node, id.clone(), version.clone()));
        Err(Missing)
    }

    /// Lists the versions that the policy blocks. Their verdicts are fetched in one batch.
    pub fn blocked_among(&mut self, nodes: impl Iterator<Item = NodeKey> + Clone) -> Result<Vec<NodeKey>> {
        self.wait_for(|metadata| {
            let mut blocked = Vec::new();
            let mut is_whole = true;
            for node in nodes.clone() {
                match metadata.try_is_blocked(node) {
                    Ok(is_blocked) => blocked.extend(is_blocked.then_some(node)),
                    Err(Missing) => is_whole = false,
                }
            }
            if is_whole { Ok(blocked) } else { Err(Missing) }
        })
    }

    /// The policy's reason, for a version that is known to be blocked.
    pub fn known_refusal(&self, node: NodeKey) -> Option<&str> {
        self.refusals.get(&node)?.as_deref()
    }

    /// Whether a version is deprecated for `CriticalBugs`. That is known once it has been found eligible.
    pub fn has_critical_bugs(&self, id: IdKey, version: &Version) -> bool {
        self.known_release(id, version).is_some_and(|release| release.has_critical_bugs)
    }

    fn known_release(&self, id: IdKey, version: &Version) -> Option<&Release> {
        self.registrations.get(&id)?.releases.get(version)
    }

    /// The id as this version spells it.
    pub fn spelling(&self, id: IdKey, version: &Version) -> String {
        let release = self.known_release(id, version);
        let name = release.map(|release| &release.name).filter(|name| name.parse().ok() == self.index[id].parsed);
        name.unwrap_or(&self.index[id].name).clone()
    }

    /// The addresses of a version's advisories. The gateway's recalls are left out, since its verdict says the same.
    pub fn advisories(&mut self, node: NodeKey) -> &[Arc<str>] {
        if !self.advisories.contains_key(&node) {
            let mut urls: Vec<Arc<str>> = self.published(node).into_iter().map(|it| it.advisory_url.into()).collect();
            urls.order();
            self.advisories.insert(node, urls);
        }
        &self.advisories[&node]
    }

    /// A version's advisories, with their severities.
    pub fn published(&self, node: NodeKey) -> Vec<Vulnerability> {
        let Some((id, version)) = self.index.identity(node) else { return Vec::new() };
        let registered = self.known_release(self.index[node].id, version).map_or(&[][..], |it| &it.advisories);
        Vulnerability::published(id, version, &self.advisory_pages, registered)
    }

    /// The worst severity that a version has among these advisories.
    pub fn worst_severity(&self, node: NodeKey, urls: &[String]) -> Option<Severity> {
        let named = self.published(node).into_iter().filter(|advisory| urls.contains(&advisory.advisory_url));
        named.map(|advisory| advisory.severity_name).max()
    }

    /// Whether a version has an advisory that another version does not.
    pub fn has_more_advisories(&mut self, id: IdKey, version: &Version, than: &Version) -> bool {
        let [node, other] = [version, than].map(|version| self.index.node(id, version));
        let known = self.advisories(other).to_vec();
        self.advisories(node).iter().any(|url| !known.contains(url))
    }

    /// The registration's entry for a version that the id's list has.
    fn try_release(&mut self, id: IdKey, version: &Version) -> Result<&Release, Missing> {
        self.try_versions(id)?;
        let registration = self.registrations.entry(id).or_default();
        if let Some(release) = registration.releases.get(version) {
            return Ok(release);
        }
        let fetch = |parsed: PackageId| match registration.page_for(version) {
            Some(bounds) => Fetch::Page(id, parsed, bounds),
            None => Fetch::Manifest(id, parsed, version.clone()),
        };
        self.requested.extend(self.index[id].parsed.clone().map(fetch));
        Err(Missing)
    }
}
