//! `cache.keep_deleted`: a version that somebody has downloaded stays in its list after upstream deletes it.
//!
//! Restore looks for a version in the list before it asks for the package, and upstream's list no longer has it. So
//! the only record of a kept version is the stored list, which replicas share.

use std::{collections::BTreeSet, sync::Arc};

use super::Feed;
use crate::{
    cache::{CachedResponse, Fill, Outcome},
    error::{Error, Result},
    nuget::{
        PackageId, Resource, Version,
        documents::versions::{self, Versions},
    },
};

/// The deleted versions of one id that stay listed.
#[derive(Default)]
struct Kept {
    versions: Vec<Version>,
    /// The store could not be read, so there may be more.
    is_in_doubt: bool,
}

impl Feed {
    /// Upstream's new version list, with the kept versions added.
    pub(super) async fn with_kept_versions(
        self: &Arc<Self>,
        fill: &mut Fill,
        id: &PackageId,
        new: CachedResponse,
    ) -> Result<CachedResponse> {
        let listed = new.view::<Versions>().await?;
        let kept = self.kept_versions(fill, id, &listed.0).await?;
        if kept.versions.is_empty() && !kept.is_in_doubt {
            return Ok(new);
        }
        Ok(kept.added_to(&listed.0, fill))
    }

    /// What is served for a resource of a package that upstream no longer has. `None` if nothing is kept.
    pub(super) async fn kept_after_delete(self: &Arc<Self>, fill: &mut Fill) -> Result<Option<CachedResponse>> {
        let resource = fill.resource().clone();
        let kept = match &resource {
            Resource::Versions(id) => return self.list_of_kept_versions(fill, id).await,
            Resource::Package(..) => self.downloaded(&resource).await?,
            _ => fill.cached(),
        };
        match kept {
            Some(kept) => fill.freshen(&kept, Outcome::Gone).await.map(Some),
            None => Ok(None),
        }
    }

    async fn list_of_kept_versions(
        self: &Arc<Self>,
        fill: &mut Fill,
        id: &PackageId,
    ) -> Result<Option<CachedResponse>> {
        let kept = self.kept_versions(fill, id, &[]).await?;
        // With no list of our own, doubt gives a 404. Most such ids were never there, and belong to another source.
        if kept.is_in_doubt
            && let Some(cached) = fill.cached()
        {
            return fill.freshen(&cached, Outcome::Gone).await.map(Some);
        }
        if kept.versions.is_empty() {
            return Ok(None);
        }
        let list = kept.added_to(&[], fill);
        let mut stored = fill.store(&list).await?;
        stored.outcome = Outcome::Gone;
        Ok(Some(stored))
    }

    /// The versions that our list or the bucket's has, that `listed` lacks, and that somebody has downloaded.
    async fn kept_versions(self: &Arc<Self>, fill: &Fill, id: &PackageId, listed: &[Version]) -> Result<Kept> {
        let shared = fill.copy_in_bucket().await;
        let mut kept = Kept { is_in_doubt: shared.is_err(), ..Kept::default() };
        let mut deleted = BTreeSet::new();
        for old in [fill.cached(), shared.unwrap_or_default()].into_iter().flatten() {
            let old = old.view::<Versions>().await?;
            deleted.extend(old.0.iter().filter(|version| listed.binary_search(version).is_err()).cloned());
        }
        for version in deleted {
            match self.downloaded(&Resource::Package(id.clone(), version.clone())).await {
                Ok(Some(_)) => kept.versions.push(version),
                Ok(None) => {}
                Err(_) => kept.is_in_doubt = true,
            }
        }
        Ok(kept)
    }

    /// The stored package, if some caller of any replica has had it. It fails if the store cannot be read.
    async fn downloaded(self: &Arc<Self>, package: &Resource) -> Result<Option<CachedResponse>> {
        match self.only_if_cached(package).await {
            Ok(stored) if stored.is_not_found() => Ok(None),
            Ok(stored) => stored.if_ever_served().await,
            Err(Error::Offline(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Kept {
    /// The list has no validators. Upstream's are about its own list, and with them this one would never be replaced.
    fn added_to(self, listed: &[Version], fill: &mut Fill) -> CachedResponse {
        if self.is_in_doubt {
            fill.leave_buckets_copy();
        }
        fill.own_candidate(versions::write([listed, &self.versions].concat()))
    }
}
