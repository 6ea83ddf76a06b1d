//! When a version was published.

use std::{sync::Arc, time::Duration};

use super::{Documents, Feed};
use crate::{
    cache::{CachedResponse, Response},
    error::{Error, Result},
    nuget::{
        Hive, PackageId, Resource, Timestamp, Version,
        documents::{self, catalog},
    },
    store::Meta,
};

/// Dates do not change, so a cached document will do however old it is.
struct PreferCached<'a>(&'a Arc<Feed>, Duration);

impl Documents for PreferCached<'_> {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        match self.0.cached(resource).await? {
            Some(found) => Ok(found),
            None => self.0.get_within(resource, self.1).await,
        }
    }
}

impl Feed {
    /// Starts to fetch what `published` will need.
    pub async fn prefetch_dates(self: &Arc<Self>, id: &PackageId, wait: Duration) {
        let _ = PreferCached(self, wait).get(&Resource::Registration(Hive::SemVer2, id.clone())).await;
    }

    /// The date, or a later one that is not after `cutoff`. `None` if the feed gives none at all.
    pub async fn published(
        self: &Arc<Self>,
        id: &PackageId,
        version: &Version,
        wait: Duration,
        cutoff: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let package = Resource::Package(id.clone(), version.clone());
        match self.date_in_documents(id, version, wait, cutoff).await {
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
        wait: Duration,
        cutoff: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let documents = PreferCached(self, wait);
        let index = documents.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
        let mut found = documents.release(&index, version).await?;
        if found.is_none() && !index.outcome.is_from_upstream() && self.endpoints().await?.has_registrations() {
            let newer = async { self.release(&self.revalidate(index.resource()).await?, version).await };
            let too_slow =
                |_| Error::Timeout(format!("upstream did not deliver the {}: it is slow to answer", index.resource()));
            found = tokio::time::timeout(wait, newer).await.map_err(too_slow)??;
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
        match self.get_or_download(package).await? {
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
