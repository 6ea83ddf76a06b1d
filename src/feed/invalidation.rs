//! Keeps a cached version list from lagging behind the documents that show a new version or a deleted one.
//!
//! Clients choose a version from a registration or a search, and restore then looks for it in the list.

use std::{collections::BTreeSet, sync::Arc};

use futures_util::{StreamExt, stream};

use super::{Documents, Feed};
use crate::{
    cache::{CacheMode, CachedResponse, Deadline},
    error::Result,
    nuget::{
        Hive, PackageId, Resource, Version,
        documents::{
            registration::{Outline, Releases},
            search,
            versions::Versions,
        },
    },
};

const IDS_AT_ONCE: usize = 16;

impl Feed {
    /// Expires what a document that has just come from upstream outdates. Nothing here asks upstream, or fails its caller.
    pub(super) async fn invalidate_related(self: &Arc<Self>, new: &CachedResponse) {
        match new.resource() {
            Resource::Registration(Hive::SemVer1, id) => self.note_versions(id.clone(), versions_in(new).await).await,
            Resource::Registration(_, id) | Resource::RegistrationPage(_, id, _) => {
                self.forget_decisions(id, new).await;
                self.expire_list_if_lacking(id, versions_in(new)).await
            }
            Resource::RegistrationLeaf(_, id, version) | Resource::File(_, id, version) => {
                self.note_versions(id.clone(), vec![version.clone()]).await
            }
            Resource::Search(_) | Resource::Autocomplete(_) => self.note_hits(new).await,
            Resource::Versions(id) => {
                // A registration may have come while this list was on its way.
                if let Some(index) = self.cache.fresh_in_memory(&Resource::Registration(Hive::SemVer2, id.clone()))
                    && index.validated_at() > new.validated_at()
                {
                    self.expire_list_if_lacking(id, versions_in(&index)).await;
                }
            }
            _ => {}
        }
    }

    /// Expires a version list that names a version which a registration has just lost.
    ///
    /// That version's date is gone with it, so the policy could no longer hide the version while it is young.
    pub(super) async fn note_deletions(self: &Arc<Self>, old: &CachedResponse, new: &CachedResponse) {
        let (Resource::Registration(_, id) | Resource::RegistrationPage(_, id, _)) = new.resource() else { return };
        let Ok(list) = self.only_if_cached(&Resource::Versions(id.clone())).await else { return };
        let Ok(listed) = list.view::<Versions>().await else { return };
        let remaining: BTreeSet<_> = versions_in(new).await.into_iter().collect();
        let mut lost = versions_in(old).await.into_iter().filter(|version| !remaining.contains(version));
        if lost.any(|version| listed.contains(&version)) {
            list.expire().await;
        }
    }

    /// A registration's dates may not be those that the list was filtered by, or that a package was allowed by.
    async fn forget_decisions(&self, id: &PackageId, registration: &CachedResponse) {
        self.cache.forget_filtered(&Resource::Versions(id.clone()));
        // Without a policy this saves parsing the document.
        if self.cache.has_filtered_anything() {
            for version in versions_in(registration).await {
                self.cache.forget_filtered(&Resource::Package(id.clone(), version));
            }
        }
    }

    async fn note_hits(self: &Arc<Self>, results: &CachedResponse) {
        let listed_id = results.resource().package_id().cloned();
        let Ok(mut shown) = results.read(move |results| search::versions_shown(results, listed_id)).await else {
            return;
        };
        shown.retain(|(_, versions)| !versions.is_empty());
        let notes = stream::iter(shown).map(|(id, versions)| self.note_versions(id, versions));
        notes.buffer_unordered(IDS_AT_ONCE).collect().await
    }

    /// Upstream has just shown that it has these versions.
    pub(super) async fn note_versions(self: &Arc<Self>, id: PackageId, shown: Vec<Version>) {
        // With no flat container, the list is derived from the registration.
        if self.endpoints().await.is_ok_and(|endpoints| !endpoints.has_flat_container())
            && let Ok(index) = self.only_if_cached(&Resource::Registration(Hive::SemVer2, id.clone())).await
            && versions_in(&index).await.iter().max() < shown.iter().max()
        {
            index.expire().await;
        }
        self.expire_list_if_lacking(&id, async { shown }).await;
    }

    /// `shown` is worked out only if a list is cached.
    async fn expire_list_if_lacking(self: &Arc<Self>, id: &PackageId, shown: impl Future<Output = Vec<Version>>) {
        let Ok(list) = self.only_if_cached(&Resource::Versions(id.clone())).await else { return };
        // A remembered 404 has no view, and lists nothing.
        let listed = list.view::<Versions>().await.ok();
        let is_listed = |version| listed.as_ref().is_some_and(|listed| listed.contains(version));
        if !shown.await.iter().all(is_listed) {
            list.expire().await;
        }
    }

    pub(super) async fn only_if_cached(self: &Arc<Self>, resource: &Resource) -> Result<CachedResponse> {
        self.with(CacheMode::OnlyIfCached, Deadline::NONE).get(resource).await
    }
}

/// The versions that a registration's index or page names. One that cannot be read names none.
async fn versions_in(document: &CachedResponse) -> Vec<Version> {
    let of = |releases: &Releases| releases.0.iter().map(|release| release.version.clone()).collect();
    if let Resource::RegistrationPage(..) = document.resource() {
        return document.view::<Releases>().await.map(|page| of(&page)).unwrap_or_default();
    }
    let Ok(outline) = document.view::<Outline>().await else { return Vec::new() };
    outline.0.iter().flat_map(|page| page.releases.as_ref().map_or_else(|| vec![page.upper.clone()], of)).collect()
}
