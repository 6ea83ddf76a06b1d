//! The date of a package that is stored. It must go on being served whatever becomes of upstream and its documents.

use std::{sync::Arc, time::Duration};

use super::{
    DateQuery,
    registered::{self, Registered},
};
use crate::{
    cache::{CacheMode, CachedResponse, Deadline},
    error::Result,
    feed::Feed,
    nuget::{Hive, Resource, Timestamp},
    store::{Dates, Meta},
};

/// How far a feed's clock may be ahead of ours.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

impl Feed {
    /// Asks upstream, for `cache.stale_after`, only if nothing that is kept proves the package old enough.
    pub(super) async fn date_of_stored(
        self: &Arc<Self>,
        package: &CachedResponse,
        query: DateQuery<'_>,
    ) -> Result<Timestamp> {
        if let Some(date) = self.kept_date(package, query).await? {
            return Ok(date);
        }
        if let Some(date) = last_modified(package.meta()?).filter(|date| *date <= query.cutoff) {
            return Ok(date);
        }
        self.ask_about(package, query, Deadline::after(self.cache_settings.stale_after)).await
    }

    /// As `date_of_stored`, for when nobody is waiting. The registration is then asked before `Last-Modified` is believed.
    pub(super) async fn date_of_stored_at_leisure(
        self: &Arc<Self>,
        package: &CachedResponse,
        query: DateQuery<'_>,
    ) -> Result<Timestamp> {
        match self.kept_date(package, query).await? {
            Some(date) => Ok(date),
            None => self.ask_about(package, query, Deadline::after(Deadline::VERDICT)).await,
        }
    }

    /// A date that settles the question with no request: the package's own, or a cached registration's.
    async fn kept_date(self: &Arc<Self>, package: &CachedResponse, query: DateQuery<'_>) -> Result<Option<Timestamp>> {
        let dates = package.meta()?.dates;
        let stored_at = stored_at(package);
        if stored_at <= query.cutoff {
            // An entry of the first releases has only its last validation, which the next one would move.
            if dates.published.is_none() {
                package.keep_dates(Dates { stored_at: Some(stored_at), ..dates }).await;
            }
            return Ok(Some(dates.published.map_or(stored_at, |published| published.min(stored_at))));
        }
        // A package that has its date needs no document from the bucket.
        if dates.published.is_some() && !self.has(&Resource::Registration(Hive::SemVer2, query.id.clone())) {
            return Ok(dates.published);
        }
        let cached = registered::read(&self.with(CacheMode::OnlyIfCached, Deadline::NONE), query).await;
        let Ok(Registered::Dated { date, as_of }) = cached else { return Ok(dates.published) };
        if !is_about_these_bytes(date, dates) {
            return Ok(dates.published);
        }
        if let Some(published) = dates.published {
            let is_about_a_later_push = date > stored_at + CLOCK_SKEW;
            if date == published || is_about_a_later_push || as_of < stored_at {
                return Ok(Some(published));
            }
            // The package came just after it was pushed again, and was dated by a registration that lagged.
            package.keep_dates(Dates { published: Some(date), ..dates }).await;
            return Ok(Some(date));
        }
        // One that had expired when the bytes came may be from before they were pushed.
        let was_current = dates.stored_at.is_none_or(|stored_at| stored_at <= as_of + self.cache_settings.ttl);
        if was_current || date > query.cutoff {
            return Ok(Some(remember(package, date, query).await));
        }
        Ok(None)
    }

    async fn ask_about(
        self: &Arc<Self>,
        package: &CachedResponse,
        query: DateQuery<'_>,
        deadline: Deadline,
    ) -> Result<Timestamp> {
        let meta = package.meta()?;
        let documents = super::Current { feed: self, with_a_copy: deadline, without_a_copy: deadline };
        let registered = self.registered_by_now(&documents, query, Duration::ZERO, deadline).await?;
        match registered.date().filter(|date| is_about_these_bytes(*date, meta.dates)) {
            Some(date) => Ok(remember(package, date, query).await),
            None => Ok(own_date(package).unwrap_or(package.validated_at())),
        }
    }
}

/// Stores a date that allows the package with it, since the document that gave it may go away.
async fn remember(package: &CachedResponse, date: Timestamp, query: DateQuery<'_>) -> Timestamp {
    if date <= query.cutoff
        && let Ok(meta) = package.meta()
    {
        package.keep_dates(Dates { published: Some(date), stored_at: Some(stored_at(package)), ..meta.dates }).await;
    }
    date
}

/// The best date that a stored package has by itself.
pub fn own_date(package: &CachedResponse) -> Option<Timestamp> {
    let own = date_in(package.meta().ok()?);
    own.into_iter().chain([stored_at(package)]).min()
}

/// The best date in a package's description.
pub fn date_in(meta: &Meta) -> Option<Timestamp> {
    let given = meta.dates.published.or_else(|| last_modified(meta));
    given.into_iter().chain(meta.dates.stored_at).min()
}

/// A time at which upstream had these bytes.
fn stored_at(package: &CachedResponse) -> Timestamp {
    // An entry that was made to expire has no time of validation.
    let validated_at = Some(package.validated_at()).filter(|time| *time > Timestamp(0));
    package.meta().ok().and_then(|meta| meta.dates.stored_at).or(validated_at).unwrap_or(Timestamp::NEVER)
}

fn last_modified(meta: &Meta) -> Option<Timestamp> {
    meta.last_modified_time().filter(|date| is_about_these_bytes(*date, meta.dates))
}

fn is_about_these_bytes(date: Timestamp, dates: Dates) -> bool {
    dates.replaced_after.is_none_or(|replaced_after| date >= replaced_after)
}
