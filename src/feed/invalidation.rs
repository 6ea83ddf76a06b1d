//! Keeps a cached version list from lagging behind the documents that show a newer version.
//!
//! Clients choose a version from a registration or a search, and restore then looks for it in the list.

use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::Feed;
use crate::{
    cache::CachedResponse,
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
    /// For a document that has just come from upstream. Nothing here asks upstream, or fails its caller.
    pub(super) async fn invalidate_related(self: &Arc<Self>, new: &CachedResponse) {
        let _ = match new.resource() {
            Resource::Registration(Hive::SemVer1, id) => {
                return self.note_versions(id.clone(), versions_in(new).await.unwrap_or_default()).await;
            }
            Resource::Registration(_, id) | Resource::RegistrationPage(_, id, _) => {
                self.expire_list_if_lacking(id, versions_in(new)).await
            }
            Resource::RegistrationLeaf(_, id, version) | Resource::File(_, id, version) => {
                return self.note_versions(id.clone(), vec![version.clone()]).await;
            }
            Resource::Search(_) | Resource::Autocomplete(_) => {
                let listed_id = new.resource().package_id().cloned();
                let shown = new.read(move |results| search::versions_shown(results, listed_id)).await;
                let shown: Vec<_> = shown.into_iter().flatten().filter(|(_, versions)| !versions.is_empty()).collect();
                let notes = stream::iter(shown).map(|(id, versions)| self.note_versions(id, versions));
                return notes.buffer_unordered(IDS_AT_ONCE).collect().await;
            }
            // A registration may have come while this list was on its way.
            Resource::Versions(id) => {
                match self.cache.fresh_in_memory(&Resource::Registration(Hive::SemVer2, id.clone())) {
                    Some(index) if index.validated_at() > new.validated_at() => {
                        self.expire_list_if_lacking(id, versions_in(&index)).await
                    }
                    _ => return,
                }
            }
            _ => return,
        };
    }

    /// Upstream has just shown that it has these versions.
    pub(super) async fn note_versions(self: &Arc<Self>, id: PackageId, shown: Vec<Version>) {
        // With no flat container, the list is derived from the registration.
        if self.endpoints().await.is_ok_and(|endpoints| !endpoints.has_flat_container())
            && let Some(index) = self.cache.peek(&Resource::Registration(Hive::SemVer2, id.clone())).await
            && versions_in(&index).await.unwrap_or_default().iter().max() < shown.iter().max()
        {
            index.expire().await;
        }
        let _ = self.expire_list_if_lacking(&id, async { Ok(shown) }).await;
    }

    async fn expire_list_if_lacking(
        &self,
        id: &PackageId,
        shown: impl Future<Output = Result<Vec<Version>>>,
    ) -> Result<()> {
        let Some(list) = self.cache.peek(&Resource::Versions(id.clone())).await else { return Ok(()) };
        let listed = if list.is_not_found() { None } else { Some(list.view::<Versions>().await?) };
        if !shown.await?.iter().all(|version| listed.as_ref().is_some_and(|listed| listed.contains(version))) {
            list.expire().await;
        }
        Ok(())
    }
}

/// The versions that a registration's index or page names.
async fn versions_in(document: &CachedResponse) -> Result<Vec<Version>> {
    let of = |releases: &Releases| releases.0.iter().map(|release| release.version.clone()).collect();
    if let Resource::RegistrationPage(..) = document.resource() {
        return Ok(of(&*document.view().await?));
    }
    let outline = document.view::<Outline>().await?;
    Ok(outline.0.iter().flat_map(|page| page.releases.as_ref().map_or_else(|| vec![page.upper.clone()], of)).collect())
}
