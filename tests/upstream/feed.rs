//! What the feed holds. As on nuget.org, a change reaches the catalog first and the other resources later.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, SystemTime},
};

use jiff::Timestamp;

use super::{Dialect, Release};

#[derive(Clone)]
pub enum Change {
    /// A publish, or an edit of a version that exists.
    Details(Release),
    Delete(Release),
}

impl Change {
    pub fn release(&self) -> &Release {
        let (Self::Details(release) | Self::Delete(release)) = self;
        release
    }
}

/// By id in lower case; each version with the time of its last commit, lowest first.
pub type Packages = BTreeMap<String, Vec<(Release, Timestamp)>>;

pub struct Feed {
    pub dialect: Dialect,
    /// The path under which all but the service index lives. Change it, and the old addresses answer 404.
    pub folder: String,
    pub now: Timestamp,
    pub packages: Packages,
    /// What registrations and search still show, while they lag behind the flat container.
    pub lagging: Option<Packages>,
    pub versions_per_page: usize,
    /// From this many versions on, a registration's pages are not inlined.
    pub paged_from: usize,
    /// Whether a package comes with `Last-Modified`.
    pub dates_files: bool,
    /// These have an advisory, whether or not the feed holds them.
    pub advised: Vec<Release>,
    /// Further advisories on its page, each for exactly one version and with an address of its own.
    pub page_advisories: Vec<(Release, String)>,
    pub catalog: Vec<Vec<(Change, Timestamp)>>,
    /// A catalog page rolls over once it has this many events.
    pub page_size: usize,
    /// What the flat container's `cursor.json` says.
    pub cursor: Timestamp,
    pending: VecDeque<(Change, Timestamp)>,
}

impl Feed {
    pub fn empty() -> Self {
        let now = Timestamp::try_from(SystemTime::now() - Duration::from_secs(86_400)).unwrap();
        let now = Timestamp::from_second(now.as_second()).unwrap();
        Self {
            dialect: Dialect::NuGetOrg,
            folder: String::new(),
            now,
            packages: BTreeMap::new(),
            lagging: None,
            versions_per_page: 64,
            paged_from: 128,
            dates_files: true,
            advised: Vec::new(),
            page_advisories: Vec::new(),
            catalog: Vec::new(),
            page_size: 550,
            cursor: now,
            pending: VecDeque::new(),
        }
    }

    /// These releases were published a day ago.
    pub fn of(releases: impl IntoIterator<Item = Release>) -> Self {
        let mut feed = Self::empty();
        releases.into_iter().for_each(|release| feed.publish(release));
        feed.now += Duration::from_secs(86_400);
        feed
    }

    pub fn speaking(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    pub fn samples() -> impl Iterator<Item = Release> {
        let few = [
            Release::new("Contoso.Json", "1.0.0").vulnerable_and_deprecated(),
            Release::new("Contoso.Json", "1.1.0"),
            Release::new("Contoso.Json", "2.0.0"),
            Release::new("Contoso.Json", "2.1.0-beta.1"),
            Release::new("Contoso.Web", "1.0.0").needing("Contoso.Json", "[1.1.0, )"),
        ];
        few.into_iter().chain((0..200).map(|minor| Release::new("Contoso.Paged", &format!("1.{minor}.0"))))
    }

    pub fn publish(&mut self, release: Release) {
        self.commit([Change::Details(release)]);
        self.apply_until(self.now);
    }

    pub fn delete(&mut self, id: &str, version: &str) {
        self.commit([Change::Delete(Release::new(id, version))]);
        self.apply_until(self.now);
    }

    /// Adds one commit to the catalog alone.
    pub fn commit(&mut self, changes: impl IntoIterator<Item = Change>) {
        self.now += Duration::from_nanos(100);
        if self.catalog.last().is_none_or(|page| page.len() >= self.page_size) {
            self.catalog.push(Vec::new());
        }
        for change in changes {
            self.pending.push_back((change.clone(), self.now));
            self.catalog.last_mut().unwrap().push((change, self.now));
        }
    }

    pub fn apply_until(&mut self, time: Timestamp) {
        while let Some((change, committed)) = self.pending.pop_front_if(|(_, committed)| *committed <= time) {
            let (id, order) = (change.release().lower_id(), change.release().order());
            let versions = self.packages.entry(id.clone()).or_default();
            match (versions.binary_search_by_key(&order, |(release, _)| release.order()), change) {
                (Ok(at), Change::Details(release)) => versions[at] = (release, committed),
                (Err(at), Change::Details(release)) => versions.insert(at, (release, committed)),
                (Ok(at), Change::Delete(_)) => drop(versions.remove(at)),
                (Err(_), Change::Delete(_)) => {}
            }
            if versions.is_empty() {
                self.packages.remove(&id);
            }
            self.cursor = self.cursor.max(committed);
        }
    }

    /// What registrations and search show.
    pub fn registered(&self) -> &Packages {
        self.lagging.as_ref().unwrap_or(&self.packages)
    }

    pub fn release(&self, lower_id: &str, lower_version: &str) -> Option<&(Release, Timestamp)> {
        self.packages.get(lower_id)?.iter().find(|(release, _)| release.lower_version() == lower_version)
    }
}
