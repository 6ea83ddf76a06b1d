//! A version's date, as its registration and its catalog leaf give it.

use std::{collections::HashMap, sync::Arc, time::Duration};

use super::DateQuery;
use crate::{
    cache::{CacheMode, CachedResponse, Deadline},
    error::Result,
    feed::{Documents, Feed},
    nuget::{
        Hive, PackageId, Resource, Timestamp, Version,
        documents::{
            self, catalog,
            registration::{Outline, Release},
            service_index::Endpoints,
        },
    },
};

/// For how long nuget.org may keep an uploaded package private.
const LONGEST_STAGING: Duration = Duration::from_secs(30 * 86_400);

#[derive(Clone, Copy)]
pub enum Registered {
    Dated {
        date: Timestamp,
        /// When upstream last confirmed the document that says so.
        as_of: Timestamp,
    },
    /// The feed gives no date for it.
    Undated,
    /// It was uploaded long enough ago, but may have stayed private since. Only the package's own date can tell.
    MaybeStaged,
    /// The registration does not have the version.
    Missing,
}

impl Registered {
    pub fn date(self) -> Option<Timestamp> {
        match self {
            Self::Dated { date, .. } => Some(date),
            Self::Undated | Self::MaybeStaged | Self::Missing => None,
        }
    }
}

/// `None` for a feed with no registrations. Deriving one would cost a request for each version, and give no dates.
pub async fn index(documents: &impl Documents, id: &PackageId) -> Result<Option<CachedResponse>> {
    let endpoints: Arc<Endpoints> = documents.get(&Resource::ServiceIndex).await?.view().await?;
    if !endpoints.has_registrations() {
        return Ok(None);
    }
    documents.get(&Resource::Registration(Hive::SemVer2, id.clone())).await.map(Some)
}

pub async fn read(documents: &impl Documents, query: DateQuery<'_>) -> Result<Registered> {
    match index(documents, query.id).await? {
        Some(index) => read_in(documents, &index, query).await,
        None => Ok(Registered::Undated),
    }
}

async fn read_in(documents: &impl Documents, index: &CachedResponse, query: DateQuery<'_>) -> Result<Registered> {
    let Some((page, release)) = documents.release(index, query.version).await? else { return Ok(Registered::Missing) };
    let date = match release.published.or(release.committed.filter(|date| *date <= query.cutoff)) {
        Some(date) => Some(date),
        None => match created(documents, &page, &release).await? {
            Some(created) if !settles_age(created, query.cutoff) => return Ok(Registered::MaybeStaged),
            created => created,
        },
    };
    Ok(date.map_or(Registered::Undated, |date| Registered::Dated { date, as_of: page.validated_at() }))
}

/// Whether the time of a version's upload tells if it is old enough.
fn settles_age(created: Timestamp, cutoff: Timestamp) -> bool {
    created > cutoff || created + LONGEST_STAGING <= cutoff
}

/// An unlisted version's date is left only in the catalog.
async fn created(documents: &impl Documents, page: &CachedResponse, release: &Release) -> Result<Option<Timestamp>> {
    let prefixes = &page.meta()?.prefixes;
    let Some(leaf) = release.catalog_url.as_ref().and_then(|link| prefixes.catalog_leaf(link)) else { return Ok(None) };
    let leaf = documents.get(&leaf).await?;
    if leaf.is_not_found() {
        return Ok(None);
    }
    let leaf: catalog::Leaf = leaf.read(|leaf| documents::object(leaf)).await?;
    Ok(leaf.created.parse().ok().filter(|date| *date > Timestamp(0)))
}

impl Feed {
    /// As `read`, but a cached index that lacks the version is revalidated, unless it is newer than `recent`.
    pub(super) async fn registered_by_now(
        self: &Arc<Self>,
        documents: &impl Documents,
        query: DateQuery<'_>,
        recent: Duration,
        deadline: Deadline,
    ) -> Result<Registered> {
        let Some(index) = index(documents, query.id).await? else { return Ok(Registered::Undated) };
        let registered = read_in(documents, &index, query).await?;
        let is_recent =
            index.outcome.is_from_upstream() || self.context.clock.now().since(index.validated_at()) < recent;
        if is_recent || !matches!(registered, Registered::Missing) {
            return Ok(registered);
        }
        let newer = self.with(CacheMode::NoCache, deadline).get(index.resource()).await?;
        read_in(&self.until(deadline), &newer, query).await
    }

    /// Revalidates an id's registration, if the cached one is from before a time at which its versions changed.
    pub async fn renew_dates_from_before(self: &Arc<Self>, id: &PackageId, change: Timestamp, deadline: Deadline) {
        let index = Resource::Registration(Hive::SemVer2, id.clone());
        if self.only_if_cached(&index).await.is_ok_and(|cached| cached.validated_at() < change) {
            let _ = self.with(CacheMode::NoCache, deadline).get(&index).await;
        }
    }

    /// Every date of an id that cached documents give.
    pub async fn cached_dates(self: &Arc<Self>, id: &PackageId) -> HashMap<Version, Timestamp> {
        let documents = self.with(CacheMode::OnlyIfCached, Deadline::NONE);
        let mut dates = HashMap::new();
        let Ok(Some(index)) = index(&documents, id).await else { return dates };
        let Ok(outline) = index.view::<Outline>().await else { return dates };
        for position in 0..outline.0.len() {
            let Ok(page) = documents.page(&index, position).await else { continue };
            dates.extend(page.releases().iter().filter_map(|it| Some((it.version.clone(), it.published?))));
        }
        dates
    }
}
