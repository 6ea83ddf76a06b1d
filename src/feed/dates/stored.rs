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
        self.ask_about(package, query, Deadline::after(self.cache_settings().stale_after)).await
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
        let stored = Stored::of(package)?;
        // A package that has its date needs no document from the bucket.
        let has_registration = || self.has(&Resource::Registration(Hive::SemVer2, query.id.clone()));
        let mut registered = Registered::Undated;
        if stored.at > query.cutoff && (stored.dates.published.is_none() || has_registration()) {
            let cached = registered::read(&self.with(CacheMode::OnlyIfCached, Deadline::NONE), query).await;
            registered = cached.unwrap_or(Registered::Undated);
        }
        let dating = stored.dating(registered, query.cutoff, self.cache_settings().ttl);
        Ok(dating.keep_with(package).await)
    }

    async fn ask_about(
        self: &Arc<Self>,
        package: &CachedResponse,
        query: DateQuery<'_>,
        deadline: Deadline,
    ) -> Result<Timestamp> {
        let documents = super::Current { feed: self, with_a_copy: deadline, without_a_copy: deadline };
        let registered = self.registered_by_now(&documents, query, Duration::ZERO, deadline).await?;
        let stored = Stored::of(package)?;
        let Some(date) = registered.date().filter(|date| is_about_these_bytes(*date, stored.dates)) else {
            return Ok(own_date(package).unwrap_or(package.validated_at()));
        };
        stored.dated_by_registration(date, query.cutoff).keep_with(package).await;
        Ok(date)
    }
}

/// What a stored package says of its own age.
#[derive(Clone, Copy)]
struct Stored {
    dates: Dates,
    /// A time at which upstream had these bytes.
    at: Timestamp,
}

/// A stored package's date, if there is one, and the dates that the package must be stored with from now on.
#[derive(Debug, PartialEq)]
struct Dating {
    date: Option<Timestamp>,
    to_store: Option<Dates>,
}

impl Stored {
    fn of(package: &CachedResponse) -> Result<Self> {
        Ok(Self { dates: package.meta()?.dates, at: stored_at(package) })
    }

    /// Dates the package by itself and by a cached registration, whose lifetime is `ttl`.
    fn dating(self, registered: Registered, cutoff: Timestamp, ttl: Duration) -> Dating {
        let Dates { published, stored_at, .. } = self.dates;
        if self.at <= cutoff {
            // An entry of the first releases has only its last validation, which the next one would move.
            let to_store = published.is_none().then_some(Dates { stored_at: Some(self.at), ..self.dates });
            return Dating { date: Some(published.map_or(self.at, |published| published.min(self.at))), to_store };
        }
        let unchanged = Dating { date: published, to_store: None };
        let Registered::Dated { date, as_of } = registered else { return unchanged };
        if !is_about_these_bytes(date, self.dates) {
            return unchanged;
        }
        if let Some(published) = published {
            let is_about_a_later_push = date > self.at + CLOCK_SKEW;
            if date == published || is_about_a_later_push || as_of < self.at {
                return unchanged;
            }
            // The package came just after it was pushed again, and was dated by a registration that lagged.
            return Dating { date: Some(date), to_store: Some(Dates { published: Some(date), ..self.dates }) };
        }
        // A registration that had expired when the bytes came may be from before they were pushed.
        let was_current = stored_at.is_none_or(|stored_at| stored_at <= as_of + ttl);
        if was_current || date > cutoff { self.dated_by_registration(date, cutoff) } else { unchanged }
    }

    /// A date that allows the package is stored with it, since the document that gave the date may go away.
    fn dated_by_registration(self, date: Timestamp, cutoff: Timestamp) -> Dating {
        let dates = Dates { published: Some(date), stored_at: Some(self.at), ..self.dates };
        Dating { date: Some(date), to_store: (date <= cutoff).then_some(dates) }
    }
}

impl Dating {
    async fn keep_with(self, package: &CachedResponse) -> Option<Timestamp> {
        if let Some(dates) = self.to_store {
            package.keep_dates(dates).await;
        }
        self.date
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    fn hour(number: u64) -> Timestamp {
        Timestamp(0) + Duration::from_secs(number * 3600)
    }

    /// The package was stored at hour 20, and the registration lives an hour.
    #[test]
    fn a_stored_package_is_dated_by_what_is_surely_about_its_bytes() {
        // Its stored date, the registration's date and last validation, the cutoff, the result, and whether that is stored.
        let cases = [
            ("it has been stored for long enough", None, None, 25, Some(20), true),
            ("its own date is earlier still", Some(5), None, 25, Some(5), false),
            ("nothing has a date", None, None, 10, None, false),
            ("a current registration allows it", None, Some((5, 19)), 10, Some(5), true),
            ("a current registration shows it young", None, Some((15, 19)), 10, Some(15), false),
            ("an expired registration cannot allow it", None, Some((5, 12)), 10, None, false),
            ("an expired registration can show it young", None, Some((11, 12)), 10, Some(11), false),
            ("a newer registration corrects its date", Some(5), Some((19, 21)), 10, Some(19), true),
            ("an older registration does not", Some(5), Some((3, 18)), 10, Some(5), false),
            ("nor does a later push", Some(5), Some((22, 23)), 10, Some(5), false),
        ];
        for (case, published, registered, cutoff, date, is_stored) in cases {
            let dates = Dates { stored_at: Some(hour(20)), published: published.map(hour), ..Dates::default() };
            let registered = registered.map_or(Registered::Undated, |(date, as_of)| Registered::Dated {
                date: hour(date),
                as_of: hour(as_of),
            });
            let dating = Stored { dates, at: hour(20) }.dating(registered, hour(cutoff), Duration::from_secs(3600));
            assert_eq!((dating.date, dating.to_store.is_some()), (date.map(hour), is_stored), "{case}");
        }
    }
}
