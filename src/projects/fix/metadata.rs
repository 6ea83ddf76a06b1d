//! All that the planner has been told about packages. A question that it cannot answer yet is noted as a want.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::releases::{PageBounds, Registration, Release};
use crate::{
    nuget::{
        PackageId, Version, VersionRange,
        documents::{advisories::Advisories, nuspec::Manifest, versions::Versions},
    },
    packages::vulnerability::Vulnerability,
    projects::resolver::{EdgeKey, FrameworkKey, Group, IdKey, Index, Need, NodeKey},
};

/// The answer needs something that has not been supplied yet.
pub struct Wait;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Fetch {
    /// The version list and the registration index.
    Package(IdKey, PackageId),
    Page(IdKey, PackageId, PageBounds),
    /// For a version that the list has and the registration does not have yet.
    Manifest(IdKey, PackageId, Version),
    Verdict(NodeKey, PackageId, Version),
}

pub enum Fetched {
    Package(IdKey, Versions, Registration),
    Page(IdKey, PageBounds, Registration),
    Manifest(IdKey, Version, Manifest),
    /// The policy's reason, if it blocks the version.
    Verdict(NodeKey, Option<String>),
}

pub struct Metadata {
    pub index: Index,
    registrations: HashMap<IdKey, Registration>,
    refusals: HashMap<NodeKey, Option<String>>,
    advisory_pages: Vec<Arc<Advisories>>,
    advisories: HashMap<NodeKey, Vec<Arc<str>>>,
    /// Edges for versions that the planner has set.
    minimums: HashMap<(IdKey, Version), EdgeKey>,
    wants: HashSet<Fetch>,
    /// While this is set, a verdict that is not known yet is asked for and meanwhile taken to allow the version.
    pub assumes_allowed: bool,
    /// Roughly the bytes of the registrations.
    pub weight: usize,
}

impl Metadata {
    pub fn new(index: Index, advisory_pages: Vec<Arc<Advisories>>) -> Self {
        Self {
            index,
            registrations: HashMap::default(),
            refusals: HashMap::default(),
            advisory_pages,
            advisories: HashMap::default(),
            minimums: HashMap::default(),
            wants: HashSet::default(),
            assumes_allowed: false,
            weight: 0,
        }
    }

    pub fn take_wants(&mut self) -> Vec<Fetch> {
        self.wants.drain().collect()
    }

    pub fn supply(&mut self, supply: Fetched) {
        match supply {
            Fetched::Package(id, versions, registration) => {
                self.weight += registration.weight() + versions.0.len() * size_of::<Version>();
                self.index.supply_versions(id, versions.into());
                self.forget_advisories_if_added(id, &registration);
                self.registrations.insert(id, registration);
            }
            Fetched::Page(id, bounds, page) => {
                self.weight += page.weight();
                self.forget_advisories_if_added(id, &page);
                let registration = self.registrations.entry(id).or_default();
                registration.unread_pages.retain(|unread| *unread != bounds);
                registration.releases.extend(page.releases);
            }
            Fetched::Manifest(id, version, manifest) => {
                let name = manifest.field("id").to_owned();
                // A version is listed when it is published.
                let release = Release {
                    name,
                    version: version.clone(),
                    is_listed: true,
                    manifest: manifest.into(),
                    advisories: Box::default(),
                };
                self.registrations.entry(id).or_default().releases.insert(version, release);
            }
            Fetched::Verdict(node, refusal) => drop(self.refusals.insert(node, refusal)),
        }
    }

    /// A version's advisories may have been worked out before its entry in the registration was read.
    fn forget_advisories_if_added(&mut self, id: IdKey, added: &Registration) {
        if added.releases.values().any(|release| !release.advisories.is_empty()) {
            self.advisories.retain(|node, _| self.index[*node].id != id);
        }
    }

    /// Gives the index what the resolver needs, if that is at hand.
    pub fn provide(&mut self, need: Need) -> Result<(), Wait> {
        match need {
            Need::Versions(id) => self.versions(id).map(drop),
            Need::Manifest(node) => {
                let Some(version) = self.index[node].version.clone() else { return Ok(()) };
                let release = self.release(self.index[node].id, &version)?;
                let Release { name, version, manifest, .. } = release.clone();
                self.index.supply_manifest(node, &name, Some(version), manifest);
                Ok(())
            }
        }
    }

    pub fn versions(&mut self, id: IdKey) -> Result<Arc<Versions>, Wait> {
        let known = &self.index[id];
        known.versions.clone().ok_or_else(|| {
            self.wants.extend(known.parsed.clone().map(|parsed| Fetch::Package(id, parsed)));
            Wait
        })
    }

    pub fn pick(&mut self, edge: EdgeKey) -> Result<NodeKey, Wait> {
        loop {
            match self.index.pick(edge) {
                Ok(node) => return Ok(node),
                Err(need) => self.provide(need)?,
            }
        }
    }

    pub fn group(&mut self, node: NodeKey, framework: FrameworkKey) -> Result<Group, Wait> {
        loop {
            match self.index.group(node, framework) {
                Ok(group) => return Ok(group),
                Err(need) => self.provide(need)?,
            }
        }
    }

    /// The version as the package spells it, if the feed has it, lists it, and the policy does not block it.
    pub fn offered(&mut self, id: IdKey, version: &Version) -> Result<Option<Version>, Wait> {
        if !self.versions(id)?.contains(version) {
            return Ok(None);
        }
        let release = self.release(id, version)?;
        if !release.is_listed {
            return Ok(None);
        }
        let spelled = release.version.clone();
        let node = self.index.node(id, version);
        Ok(self.refusal(node)?.is_none().then_some(spelled))
    }

    /// The policy's reason, if it blocks this version.
    pub fn refusal(&mut self, node: NodeKey) -> Result<Option<&str>, Wait> {
        if let Some(refusal) = self.refusals.get(&node) {
            return Ok(refusal.as_deref());
        }
        let Some((id, version)) = self.index.identity(node) else { return Ok(None) };
        self.wants.insert(Fetch::Verdict(node, id.clone(), version.clone()));
        if self.assumes_allowed { Ok(None) } else { Err(Wait) }
    }

    pub fn known_refusal(&self, node: NodeKey) -> Option<&str> {
        self.refusals.get(&node)?.as_deref()
    }

    /// The id as this version spells it.
    pub fn spelling(&self, id: IdKey, version: &Version) -> Option<&str> {
        let name = &self.registrations.get(&id)?.releases.get(version)?.name;
        (name.parse().ok() == self.index[id].parsed).then_some(name)
    }

    /// Their addresses. The gateway's own recalls are left out, since the policy's verdict says the same.
    pub fn advisories(&mut self, node: NodeKey) -> &[Arc<str>] {
        self.advisories.entry(node).or_insert_with(|| {
            let Some((id, version)) = self.index.identity(node) else { return Vec::new() };
            let release = self.registrations.get(&self.index[node].id).and_then(|known| known.releases.get(version));
            let registered = release.map_or(&[][..], |release| &release.advisories);
            let all = Vulnerability::published(id, version, &self.advisory_pages, registered);
            let mut urls: Vec<Arc<str>> = all.into_iter().map(|advisory| advisory.advisory_url.into()).collect();
            urls.sort();
            urls
        })
    }

    pub fn has_more_advisories(&mut self, id: IdKey, version: &Version, than: &Version) -> bool {
        let [node, other] = [version, than].map(|version| self.index.node(id, version));
        let known = self.advisories(other).to_vec();
        self.advisories(node).iter().any(|url| !known.contains(url))
    }

    /// The edge of a reference whose version is written plainly.
    pub fn at_least(&mut self, id: IdKey, version: &Version) -> EdgeKey {
        at_least(&mut self.minimums, &mut self.index, id, version)
    }

    /// The index, and `at_least` for use while the resolver holds that index.
    pub fn split(&mut self) -> (&mut Index, impl FnMut(&mut Index, IdKey, &Version) -> EdgeKey) {
        (&mut self.index, |index: &mut Index, id, version: &Version| at_least(&mut self.minimums, index, id, version))
    }

    /// For a version that the id's list has.
    fn release(&mut self, id: IdKey, version: &Version) -> Result<&Release, Wait> {
        self.versions(id)?;
        let registration = self.registrations.entry(id).or_default();
        if let Some(release) = registration.releases.get(version) {
            return Ok(release);
        }
        let want = |parsed: PackageId| match registration.page_for(version).cloned() {
            Some(bounds) => Fetch::Page(id, parsed, bounds),
            None => Fetch::Manifest(id, parsed, version.clone()),
        };
        self.wants.extend(self.index[id].parsed.clone().map(want));
        Err(Wait)
    }
}

fn at_least(
    known: &mut HashMap<(IdKey, Version), EdgeKey>,
    index: &mut Index,
    id: IdKey,
    version: &Version,
) -> EdgeKey {
    *known.entry((id, version.clone())).or_insert_with(|| {
        let name = index[id].name.clone();
        index.edge(&name, version.to_string().parse().unwrap_or(VersionRange::ALL))
    })
}
