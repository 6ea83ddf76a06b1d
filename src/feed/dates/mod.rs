//! When a version was published. What is asked, and how long it is waited for, depends on what the date is for.

mod registered;
mod stored;
mod young;

use std::{convert::identity, sync::Arc, time::Duration};

use super::{Documents, Feed};
use crate::{
    cache::{CacheMode, CachedResponse, Deadline, Fill, Response},
    error::Result,
    nuget::{Hive, PackageId, Resource, Timestamp, Version},
};
use registered::Registered;
pub use registered::index as own_registration;
pub use young::YoungDates;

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

/// What a date is wanted for, which decides where it may come from and how long upstream is waited for.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// To let a package through. The package is downloaded, unseen, if nothing else has a date.
    Download,
    /// To tell a caller whether a version is allowed. This too downloads the package if nothing else has a date.
    Verdict,
    /// The same with no download: in report mode, and for answers about many versions.
    VerdictWithoutDownload,
    /// To filter a document. Whatever is cached will do, since the download is what enforces the policy.
    Listing,
    /// To log what the policy would have done with a package that has been served. Nobody is waiting.
    Report,
}

/// When a version was published, as far as that can be told.
pub enum Dated {
    At {
        date: Timestamp,
        /// The SHA-512 of the stored bytes, if the date is about those.
        digest: Option<String>,
    },
    /// The feed has registrations, and they do not have the version yet.
    NotRegistered,
    /// The feed gives no date, or did not answer for a listing.
    Unknown,
}

impl Dated {
    pub fn date(&self) -> Option<Timestamp> {
        match self {
            Self::At { date, .. } => Some(*date),
            Self::NotRegistered | Self::Unknown => None,
        }
    }
}

impl From<Option<Timestamp>> for Dated {
    fn from(date: Option<Timestamp>) -> Self {
        date.map_or(Self::Unknown, |date| Self::At { date, digest: None })
    }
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
    /// Finds when a version was published.
    pub async fn published(
        self: &Arc<Self>,
        query: DateQuery<'_>,
        purpose: Purpose,
        deadline: Deadline,
    ) -> Result<Dated> {
        match purpose {
            Purpose::Download => self.date_for_download(query, deadline).await,
            Purpose::Verdict => match self.date_without_download(query, deadline).await? {
                Some(date) => Ok(Some(date).into()),
                None => self.date_by_download(query, Fill::unserved).await,
            },
            Purpose::VerdictWithoutDownload => self.date_without_download(query, deadline).await.map(Dated::from),
            Purpose::Listing => Ok(self.date_for_listing(query, deadline).await),
            Purpose::Report => match self.cached(&query.package()).await? {
                Some(stored) => Ok(Some(self.date_of_stored_at_leisure(&stored, query).await?).into()),
                None => self.date_without_download(query, deadline).await.map(Dated::from),
            },
        }
    }

    /// The date of the stored bytes, or else that of a current registration, or else the package's own.
    async fn date_for_download(self: &Arc<Self>, query: DateQuery<'_>, deadline: Deadline) -> Result<Dated> {
        if let Some(stored) = self.cached(&query.package()).await? {
            let date = self.date_of_stored(&stored, query).await?;
            return Ok(Dated::At { date, digest: Some(stored.meta()?.digest.clone()) });
        }
        let needed = Deadline::after(Deadline::VERDICT);
        let documents = Current { feed: self, with_a_copy: deadline, without_a_copy: needed };
        match self.registered_by_now(&documents, query, Duration::ZERO, needed).await?.date() {
            Some(date) => Ok(Some(date).into()),
            None => self.date_by_download(query, identity).await,
        }
    }

    /// The date by the registration, or else by the package if that is stored. Nothing is downloaded.
    async fn date_without_download(
        self: &Arc<Self>,
        query: DateQuery<'_>,
        deadline: Deadline,
    ) -> Result<Option<Timestamp>> {
        let index = Resource::Registration(Hive::SemVer2, query.id.clone());
        let has_proof = self.has(&query.package())
            && !self.has(&index)
            && self.own_date(query).await.is_some_and(|date| date <= query.cutoff);
        let deadline = if has_proof { deadline.at_most(self.cache_settings().stale_after) } else { deadline };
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
    /// It is stored as withheld if it is too young.
    async fn date_by_download(self: &Arc<Self>, query: DateQuery<'_>, prepare: fn(Fill) -> Fill) -> Result<Dated> {
        let prepare = |fill| prepare(fill).withheld_after(query.cutoff);
        let meta = match self.package_filled(&query.package(), prepare).await? {
            Response::Complete(cached) => cached.meta()?.clone(),
            Response::Streaming(download) => Arc::unwrap_or_clone(download.finished().await?),
        };
        Ok(stored::date_in(&meta).into())
    }

    /// The date in any cached registration, or the stored package's own, or else that of a registration that is fetched.
    async fn date_for_listing(self: &Arc<Self>, query: DateQuery<'_>, deadline: Deadline) -> Dated {
        let cached = registered::read(&self.with(CacheMode::OnlyIfCached, deadline), query).await;
        if let Ok(Registered::Dated { date, .. }) = cached {
            return Some(date).into();
        }
        let own_date = self.own_date(query).await;
        if let Some(date) = own_date.filter(|date| *date <= query.cutoff) {
            return Some(date).into();
        }
        let documents = self.with(CacheMode::ForceCache, deadline);
        match (self.registered_by_now(&documents, query, LAG_POLL, deadline).await, own_date) {
            (Ok(Registered::Dated { date, .. }), _) | (Ok(_), Some(date)) => Some(date).into(),
            (Ok(Registered::Missing), None) => Dated::NotRegistered,
            (Ok(Registered::MaybeStaged), None) => {
                let downloaded = deadline.wait_for(self.date_by_download(query, Fill::unserved)).await;
                downloaded.and_then(Result::ok).unwrap_or(Dated::Unknown)
            }
            (Err(_), _) if matches!(cached, Ok(Registered::Missing)) => Dated::NotRegistered,
            (Ok(Registered::Undated), None) | (Err(_), _) => Dated::Unknown,
        }
    }

    /// Fetches the registration that will date a version list.
    pub async fn prefetch_dates(self: &Arc<Self>, id: &PackageId, deadline: Deadline) {
        let _ = registered::index(&self.with(CacheMode::ForceCache, deadline), id).await;
    }
}
