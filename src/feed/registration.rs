//! Finds a registration's pages and leaves, and makes those that upstream does not serve on their own.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    Documents, Feed,
    locate::{Address, Location},
};
use crate::{
    cache::{CachedResponse, Outcome},
    error::{Error, Result},
    nuget::{
        FileKind, Hive, PackageId, Resource, Version,
        documents::{
            registration::{self, Outline, PageOutline, Release},
            versions,
        },
    },
};

/// A renamed page may have been split, but a request must not make the gateway gather a whole package.
const MAX_PAGES_TO_GATHER: usize = 2;

/// A registration that is made from manifests costs a request for each version, so it has only the newest.
const MAX_DERIVED_VERSIONS: usize = 1024;
const MANIFESTS_AT_ONCE: usize = 16;

type Bounds = (Version, Version);

impl Feed {
    /// A version's entry. One that a cached index lacks may be newer than that index, which is then revalidated.
    pub async fn newest_release(
        self: &Arc<Self>,
        hive: Hive,
        id: &PackageId,
        version: &Version,
    ) -> Result<Option<(CachedResponse, Release)>> {
        let index = self.get(&Resource::Registration(hive, id.clone())).await?;
        match self.release(&index, version).await? {
            None if !index.outcome.is_from_upstream() => {
                self.release(&self.revalidate(index.resource()).await?, version).await
            }
            found => Ok(found),
        }
    }

    /// How many requests the making of one registration may have under way.
    pub(super) fn manifests_at_once(&self) -> usize {
        MANIFESTS_AT_ONCE.min(self.bulk_work_at_once())
    }

    /// For a feed with no registrations.
    pub(super) async fn derive_registration(self: &Arc<Self>, id: &PackageId) -> Result<Location> {
        let list = self.get(&Resource::Versions(id.clone())).await?;
        if list.is_not_found() {
            return Ok(Location::Nowhere);
        }
        let newest: Vec<_> =
            list.view::<versions::Versions>().await?.0.iter().rev().take(MAX_DERIVED_VERSIONS).rev().cloned().collect();
        let listed_at = list.validated_at();
        let manifest = |version: Version| async move {
            let mut nuspec = self.get(&Resource::File(FileKind::Nuspec, id.clone(), version.clone())).await?;
            // Somebody may have asked for it just before it was pushed.
            if nuspec.is_not_found() && !nuspec.outcome.is_from_upstream() && nuspec.validated_at() <= listed_at {
                nuspec = self.revalidate(nuspec.resource()).await?;
            }
            Ok::<_, Error>(if nuspec.is_not_found() { None } else { Some((version, nuspec.view().await?)) })
        };
        let manifests: Vec<_> =
            stream::iter(newest).map(manifest).buffered(self.manifests_at_once()).try_collect().await?;
        let write = move || Ok(registration::assemble_index(&manifests.into_iter().flatten().collect::<Vec<_>>()));
        Ok(Location::Within(list, self.context.background.compute(write).await?))
    }

    /// For a feed with no flat container.
    pub(super) async fn derive_version_list(self: &Arc<Self>, id: &PackageId) -> Result<Location> {
        let index = self.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
        if index.is_not_found() {
            return Ok(Location::Nowhere);
        }
        let pages = self.pages(&index).await?;
        let listed = pages.iter().flat_map(|page| page.releases()).map(|release| release.version.clone()).collect();
        Ok(Location::Within(index, versions::write(listed)))
    }

    pub(super) async fn locate_leaf(
        self: &Arc<Self>,
        hive: Hive,
        id: &PackageId,
        version: &Version,
    ) -> Result<Location> {
        let index = self.get(&Resource::Registration(hive, id.clone())).await?;
        match self.release(&index, version).await? {
            Some((page, Release { leaf_url: Some(link), .. })) => Address::linked_from(&page, &link).map(Location::At),
            _ => self.rebuild_leaf(hive, id, version).await,
        }
    }

    /// Some feeds link to leaf documents that they do not serve.
    pub(super) async fn rebuild_leaf(
        self: &Arc<Self>,
        hive: Hive,
        id: &PackageId,
        version: &Version,
    ) -> Result<Location> {
        let index = self.get(&Resource::Registration(hive, id.clone())).await?;
        let Some((page, release)) = self.release(&index, version).await? else { return Ok(Location::Nowhere) };
        let leaf = page.read(move |page| registration::leaf_of(page, &release.version)).await?;
        Ok(Location::Within(page, registration::assemble_leaf(&leaf)))
    }

    pub(super) async fn locate_page(self: &Arc<Self>, hive: Hive, id: &PackageId, bounds: &Bounds) -> Result<Location> {
        let resource = Resource::Registration(hive, id.clone());
        let mut index = self.get(&resource).await?;
        if index.is_not_found() {
            return Ok(Location::Nowhere);
        }
        // The caller may have a newer index than ours, from another replica.
        let is_beyond = index.view::<Outline>().await?.0.last().is_none_or(|last| last.upper < bounds.1);
        if is_beyond && index.outcome <= Outcome::StoreHit {
            index = self.revalidate(&resource).await?;
        }
        match self.listed_page(&index, bounds).await? {
            Location::Nowhere => self.gather(index, bounds, false).await,
            listed => Ok(listed),
        }
    }

    /// Upstream has no page of this name, although our index lists it: a publish has renamed it, or the feed has moved.
    pub(super) async fn rebuild_page(
        self: &Arc<Self>,
        hive: Hive,
        id: &PackageId,
        bounds: &Bounds,
    ) -> Result<Location> {
        let index = self.revalidate(&Resource::Registration(hive, id.clone())).await?;
        match self.listed_page(&index, bounds).await? {
            Location::Nowhere => self.gather(index, bounds, true).await,
            listed => Ok(listed),
        }
    }

    async fn listed_page(&self, index: &CachedResponse, bounds: &Bounds) -> Result<Location> {
        if index.is_not_found() {
            return Ok(Location::Nowhere);
        }
        let outline: Arc<Outline> = index.view().await?;
        match outline.0.iter().find(|page| page.lower == bounds.0 && page.upper == bounds.1) {
            Some(PageOutline { releases: Some(_), .. }) => {
                let bounds = bounds.clone();
                let page = index.read(move |index| registration::inlined_page(index, &bounds)).await?;
                Ok(Location::Within(index.clone(), page))
            }
            Some(PageOutline { url: Some(link), .. }) => Address::linked_from(index, link).map(Location::At),
            _ => Ok(Location::Nowhere),
        }
    }

    /// Makes a page from today's pages. Unless it is known to have existed, both its bounds must be real versions.
    async fn gather(self: &Arc<Self>, index: CachedResponse, bounds: &Bounds, did_exist: bool) -> Result<Location> {
        let Resource::Registration(hive, id) = index.resource() else { return Ok(Location::Nowhere) };
        if index.is_not_found() {
            return Ok(Location::Nowhere);
        }
        let outline: Arc<Outline> = index.view().await?;
        let pages: Vec<_> = outline.0.iter().filter(|page| page.lower <= bounds.1 && bounds.0 <= page.upper).collect();
        let is_covered = |version| pages.iter().any(|page| page.covers(version));
        if pages.len() > MAX_PAGES_TO_GATHER || !(did_exist || is_covered(&bounds.0) && is_covered(&bounds.1)) {
            return Ok(Location::Nowhere);
        }
        let mut leaves = Vec::new();
        for page in pages {
            let lower = bounds.0.clone().max(page.lower.clone());
            let upper = bounds.1.clone().min(page.upper.clone());
            let resource = Resource::page(*hive, id, &page.lower, &page.upper);
            let Some(document) = self.page_document(&index, page, resource).await? else {
                if index.outcome.is_from_upstream() {
                    continue;
                }
                // The page has been renamed or moved since the index was cached.
                let mut newer = self.revalidate(index.resource()).await?;
                newer.outcome = Outcome::Revalidated;
                return Box::pin(self.gather(newer, bounds, did_exist)).await;
            };
            let between = move |page: &[u8]| {
                Ok(registration::leaves_between(page, &lower, &upper)?
                    .into_iter()
                    .map(ToOwned::to_owned)
                    .collect::<Vec<_>>())
            };
            leaves.extend(document.read(between).await?);
        }
        let bounds = bounds.clone();
        let page = self
            .context
            .background
            .compute(move || Ok(registration::assemble_page(&leaves, &bounds, did_exist)))
            .await?;
        Ok(page.map_or(Location::Nowhere, |page| Location::Within(index, page)))
    }

    /// Joins no other page's fetch: if upstream's index flapped, two pages could wait for each other.
    async fn page_document(
        self: &Arc<Self>,
        index: &CachedResponse,
        page: &PageOutline,
        resource: Resource,
    ) -> Result<Option<CachedResponse>> {
        let PageOutline { releases: None, url: Some(link), .. } = page else { return Ok(Some(index.clone())) };
        if let Some(cached) = self.cached(&resource).await?.filter(|cached| !cached.fresh_for.is_zero()) {
            return Ok(Some(cached));
        }
        self.fetch_alone(resource, Address::linked_from(index, link)?).await
    }
}
