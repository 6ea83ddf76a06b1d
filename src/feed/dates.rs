//! When a version was published.

use std::sync::Arc;

use super::{Documents, Feed};
use crate::{
    cache::{CacheMode, Deadline, Response},
    error::Result,
    nuget::{
        Hive, PackageId, Resource, Timestamp, Version,
        documents::{self, catalog},
    },
    store::Meta,
};

impl Feed {
    /// Starts to fetch what `published` will need.
    pub async fn prefetch_dates(self: &Arc<Self>, id: &PackageId, deadline: Deadline) {
        let _ =
            self.with(CacheMode::ForceCache, deadline).get(&Resource::Registration(Hive::SemVer2, id.clone())).await;
    }

    /// The date, or a later one that is not after `cutoff`. `None` if the feed gives none at all.
    pub async fn published(
        self: &Arc<Self>,
        id: &PackageId,
        version: &Version,
        deadline: Deadline,
        cutoff: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let package = Resource::Package(id.clone(), version.clone());
        match self.date_in_documents(id, version, deadline, cutoff).await {
            Ok(Some(date)) => Ok(Some(date)),
            Ok(None) => self.date_of_package(&package).await,
            // A stored package is at least as old as its own dates, which keeps it restoring in an outage.
            Err(error) => {
                let stored = self.cached(&package).await?.and_then(|found| {
                    last_modified(found.meta().ok()?)
                        .into_iter()
                        .chain([found.validated_at()])
                        .find(|date| *date <= cutoff)
                });
                stored.map(Some).ok_or(error)
            }
        }
    }

    async fn date_in_documents(
        self: &Arc<Self>,
        id: &PackageId,
        version: &Version,
        deadline: Deadline,
        cutoff: Timestamp,
    ) -> Result<Option<Timestamp>> {
        // Dates do not change, so a cached document will do however old it is.
        let documents = self.with(CacheMode::ForceCache, deadline);
        let index = documents.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
        let mut found = documents.release(&index, version).await?;
        if found.is_none() && !index.outcome.is_from_upstream() && self.endpoints().await?.has_registrations() {
            let newer = self.with(CacheMode::NoCache, deadline).get(index.resource()).await?;
            found = self.until(deadline).release(&newer, version).await?;
        }
        let Some((page, release)) = found else { return Ok(None) };
        if let Some(date) = release.published.or(release.committed.filter(|date| *date <= cutoff)) {
            return Ok(Some(date));
        }
        let Some(leaf) = release.catalog_url.and_then(|link| page.meta().ok()?.prefixes.catalog_leaf(&link)) else {
            return Ok(None);
        };
        let leaf = documents.get(&leaf).await?;
        if leaf.is_not_found() {
            return Ok(None);
        }
        Ok(leaf
            .read(|leaf| documents::object::<catalog::Leaf>(leaf))
            .await?
            .created
            .parse()
            .ok()
            .filter(|date| *date > Timestamp(0)))
    }

    /// The package is fetched for this, but not served.
    async fn date_of_package(self: &Arc<Self>, package: &Resource) -> Result<Option<Timestamp>> {
        match self.look_up(package, CacheMode::Default, Deadline::NONE).await? {
            Response::Complete(found) => Ok(last_modified(found.meta()?)),
            Response::Streaming(download) => Ok(last_modified(&*download.finished().await?)),
        }
    }
}

fn last_modified(meta: &Meta) -> Option<Timestamp> {
    httpdate::parse_http_date(meta.last_modified.as_deref()?)
        .ok()
        .map(Timestamp::from)
        .filter(|date| *date > Timestamp(0))
}
