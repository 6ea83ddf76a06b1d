//! When a version was published. What is asked, and how long it is waited for, depends on what the date is for.

mod registered;
mod stored;

use std::{sync::Arc, time::Duration};

use super::{Documents, Feed};
use crate::{
    cache::{CacheMode, CachedResponse, Deadline, Response},
    error::Result,
    nuget::{Hive, PackageId, Resource, Timestamp, Version},
};
use registered::Registered;
pub use registered::index as own_registration;

/// A question about one version. The answer is its date, or any later one that is not after `cutoff`.
#[derive(Clone, Copy)]
pub struct DateQuery<'a> {
    pub id: &'a PackageId,
    pub version: &'a Version,
    pub cutoff: Timestamp,
}

impl DateQuery<'_> {
    pub fn package(&self) -> Resource {
        Resource::Package(self.id.clone(), self.version.clone())
    }
}

/// What can be told of a version that a document shows, without downloading it.
#[derive(Clone, Copy)]
pub enum ListedDate {
    Known(Timestamp),
    /// The feed has registrations, and they do not have the version yet.
    NotRegistered,
    /// The feed gives no date, or did not answer.
    Unknown,
}

/// A version may have been deleted and pushed again, so these documents are stale only while upstream fails.
struct Current<'a> {
    feed: &'a Arc<Feed>,
    with_a_copy: Deadline,
    without_a_copy: Deadline,
}

impl Documents for Current<'_> {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        let has_copy = self.feed.cached(resource).await?.is_some();
        let deadline = if has_copy { self.with_a_copy } else { self.without_a_copy };
        self.feed.with(CacheMode::StaleIfError, deadline).get(resource).await
    }
}

/// A registration that lacks a listed version is asked for again no more often than this.
const LAG_POLL: Duration = Duration::from_secs(1);

impl Feed {
    /// The date of a package that is not stored, if its registration has one.
    pub async fn date_before_download(
        self: &Arc<Self>,
        query: DateQuery<'_>,
        deadline: Deadline,
    ) -> Result<Option<Timestamp>> {
        let needed = Deadline::after(Deadline::VERDICT);
        let documents = Current { feed: self, with_a_copy: deadline, without_a_copy: needed };
        Ok(self.registered_by_now(&documents, query, Duration::ZERO, needed).await?.date())
    }

    /// The date by the registration, or else by the package if that is stored. Nothing is downloaded.
    pub async fn date_without_download(
        self: &Arc<Self>,
        query: DateQuery<'_>,
        deadline: Deadline,
    ) -> Result<Option<Timestamp>> {
        let index = Resource::Registration(Hive::SemVer2, query.id.clone());
        let has_proof = self.has(&query.package())
            && !self.has(&index)
            && self.own_date(query).await.is_some_and(|date| date <= query.cutoff);
        let deadline = if has_proof { deadline.at_most(self.cache_settings.stale_after) } else { deadline };
        let registered = self.registered_by_now(&self.until(deadline), query, Duration::ZERO, deadline).await;
        if let Ok(Registered::Dated { date, .. }) = registered {
            return Ok(Some(date));
        }
        let own_date = self.own_date(query).await;
        match registered {
            Err(error) if own_date.is_none_or(|date| date > query.cutoff) => Err(error),
            _ => Ok(own_date),
        }
    }

    /// The date that the package has by itself, if it is stored.
    async fn own_date(self: &Arc<Self>, query: DateQuery<'_>) -> Option<Timestamp> {
        stored::own_date(&self.cached(&query.package()).await.ok()??)
    }

    /// Downloads a package, without serving it, for the dates that come with it.
    /// It is stored as withheld, unless its date is `served_if_before` or earlier.
    pub async fn date_by_download(
        self: &Arc<Self>,
        package: &Resource,
        served_if_before: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let meta = match self.package_filled(package, |fill| fill.withheld_after(served_if_before)).await? {
            Response::Complete(cached) => cached.meta()?.clone(),
            Response::Streaming(download) => Arc::unwrap_or_clone(download.finished().await?),
        };
        Ok(stored::date_in(&meta))
    }

    /// The date for filtering a document. Whatever is cached will do, since the download is what enforces the policy.
    pub async fn date_for_listing(self: &Arc<Self>, query: DateQuery<'_>, deadline: Deadline) -> ListedDate {
        let cached = registered::read(&self.with(CacheMode::OnlyIfCached, deadline), query).await;
        if let Ok(Registered::Dated { date, .. }) = cached {
            return ListedDate::Known(date);
        }
        let own_date = self.own_date(query).await;
        if let Some(date) = own_date.filter(|date| *date <= query.cutoff) {
            return ListedDate::Known(date);
        }
        let documents = self.with(CacheMode::ForceCache, deadline);
        match (self.registered_by_now(&documents, query, LAG_POLL, deadline).await, own_date) {
            (Ok(Registered::Dated { date, .. }), _) | (Ok(_), Some(date)) => ListedDate::Known(date),
            (Ok(Registered::Missing), None) => ListedDate::NotRegistered,
            (Err(_), _) if matches!(cached, Ok(Registered::Missing)) => ListedDate::NotRegistered,
            (Ok(Registered::Undated), None) | (Err(_), _) => ListedDate::Unknown,
        }
    }

    /// Fetches the registration that will date a version list.
    pub async fn prefetch_dates(self: &Arc<Self>, id: &PackageId, deadline: Deadline) {
        let _ = registered::index(&self.with(CacheMode::ForceCache, deadline), id).await;
    }
}
