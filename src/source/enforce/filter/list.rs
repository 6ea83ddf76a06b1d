//! Leaves the young run at the top out of a version list, so that floating versions pass it by.

use std::{sync::Arc, time::Duration};

use super::Filter;
use crate::{
    cache::{CacheMode, CachedResponse, Deadline},
    error::Result,
    feed::{DateQuery, Dated, Documents, Feed, Purpose},
    nuget::{
        PackageId, Timestamp, Version,
        documents::versions::{self, Versions},
    },
    policy::YoungRun,
};

/// On nuget.org a registration follows its version list within minutes.
const LONGEST_LAG: Duration = Duration::from_secs(3600);
/// A version is dated a little before it reaches the list.
const LONGEST_PUBLISH: Duration = Duration::from_secs(900);

struct ListFilter<'a> {
    filter: &'a Filter<'a>,
    feed: &'a Arc<Feed>,
    id: &'a PackageId,
    list: &'a CachedResponse,
    deadline: Deadline,
}

impl Filter<'_> {
    pub(super) async fn version_list(&self, id: &PackageId, list: &CachedResponse) -> Result<Option<Vec<u8>>> {
        if !self.rules.hides_young_of(id) {
            return Ok(None);
        }
        let feed = self.enforcer.router.owner(id);
        let wait = match list.outcome {
            outcome if outcome.is_stale() => Deadline::AFTER_STALE,
            outcome if outcome.is_from_upstream() => Deadline::REQUEST,
            _ => Deadline::BRIEF,
        };
        let deadline = self.enforcer.deadline.at_most(wait);
        let dates = list.meta()?.dates;
        if let Some(change) = dates.replaced_after {
            // A version may be back with a new date.
            feed.renew_dates_from_before(id, change, deadline).await;
        }
        let filter = ListFilter { filter: self, feed, id, list, deadline };

        let listed = list.view::<Versions>().await?;
        let mut run = YoungRun::default();
        for version in listed.0.iter().rev() {
            let is_young = run.may_hide(version) && filter.is_young(version).await;
            run.add(version, is_young);
        }
        let hidden = run.hidden();
        if hidden.is_empty() {
            return Ok(None);
        }
        Ok(Some(versions::write(listed.0.iter().filter(|version| !hidden.contains(version)).cloned().collect())))
    }
}

impl ListFilter<'_> {
    async fn is_young(&self, version: &Version) -> bool {
        let Self { filter, id, .. } = *self;
        if filter.decide_by(id, version, None).is_some() {
            return false;
        }
        let query = filter.enforcer.date_query(id, version);
        let Some(published) = self.date(query).await else { return false };
        if filter.decide_by(id, version, Some(published)).is_some_and(|decision| decision.is_young()) {
            return true;
        }
        let was_young = self.last_heard().is_some_and(|time| published > filter.rules.cutoff(time));
        was_young && self.cannot_be_had(query).await
    }

    /// When upstream last confirmed the list. One that was made to expire knows only when it was stored.
    fn last_heard(&self) -> Option<Timestamp> {
        let validated_at = Some(self.list.validated_at()).filter(|time| *time > Timestamp(0));
        validated_at.or(self.list.meta().ok()?.dates.stored_at)
    }

    /// For a version that is now old enough. It was never offered, so it stays hidden if its download would fail.
    async fn cannot_be_had(&self, query: DateQuery<'_>) -> bool {
        // That depends on upstream's state, so this list is not kept as it is.
        self.filter.expire_at(self.filter.now);
        let is_unconfirmed = self.list.outcome.is_stale() || self.feed.settings().offline;
        if !is_unconfirmed {
            return false;
        }
        if matches!(self.feed.cached(&query.package()).await, Ok(Some(stored)) if !stored.is_withheld()) {
            return false;
        }
        // An upstream that is only slow would deliver it, so upstream gets all the time that the request has.
        let deadline = self.filter.enforcer.deadline;
        let answer = self.feed.with(CacheMode::NoCache, deadline).get(self.list.resource()).await;
        // With no flat container, the list is made again from a registration that may itself be stale.
        answer.ok().is_none_or(|list| list.outcome.is_stale())
    }

    async fn date(&self, query: DateQuery<'_>) -> Option<Timestamp> {
        let date = match self.feed.published(query, Purpose::Listing, self.deadline).await {
            Ok(Dated::At { date, .. }) => {
                self.feed.young_dates.remember(query, date);
                return Some(date);
            }
            Ok(Dated::NotRegistered) => self.unexplained_change().await,
            Ok(Dated::Unknown) | Err(_) => None,
        };
        self.filter.expire_soon();
        date.max(self.feed.young_dates.recall(query))
    }

    /// When the list changed, if that was just now and no registered version accounts for it. The registration lags
    /// after every publish, but some feeds also leave old versions out of it, and those must stay in the list.
    async fn unexplained_change(&self) -> Option<Timestamp> {
        let meta = self.list.meta().ok()?;
        let (earliest, latest) = match meta.last_modified_time() {
            Some(time) => (time, time),
            None => (meta.dates.replaced_after?, meta.dates.stored_at?),
        };
        if self.filter.now.since(latest) > LONGEST_LAG {
            return None;
        }
        let is_explained =
            self.feed.cached_dates(self.id).await.values().any(|date| *date + LONGEST_PUBLISH >= earliest);
        if is_explained { None } else { Some(latest) }
    }
}
