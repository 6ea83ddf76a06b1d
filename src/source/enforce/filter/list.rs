//! Leaves the young run at the top out of a version list, so that floating versions pass it by.

use std::sync::Arc;

use super::Filter;
use crate::{
    cache::{CachedResponse, Deadline},
    error::Result,
    feed::{DateQuery, Feed, Health, ListedDate},
    nuget::{
        PackageId, Timestamp, Version,
        documents::versions::{self, Versions},
    },
    policy::YoungRun,
};

struct ListFilter<'a> {
    filter: &'a Filter<'a>,
    feed: &'a Arc<Feed>,
    id: &'a PackageId,
    list: &'a CachedResponse,
    deadline: Deadline,
    /// Whether a package that is not stored cannot be had.
    is_cut_off: bool,
}

impl Filter<'_> {
    pub(super) async fn version_list(&self, id: &PackageId, list: &CachedResponse) -> Result<Option<Vec<u8>>> {
        if !self.rules.hides_young_of(id) {
            return Ok(None);
        }
        let feed = self.enforcer.router.owner(id);
        let is_stale = list.outcome.is_stale();
        let mut deadline = self.enforcer.deadline;
        if is_stale {
            // Upstream has just failed to answer in time, and the restore must go on.
            deadline = deadline.at_most(feed.cache_settings().stale_after / 4);
        }
        let dates = list.meta()?.dates;
        if let Some(change) = dates.replaced_after {
            // A version may be back with a new date.
            feed.renew_dates_from_before(id, change, deadline).await;
        }
        let is_cut_off = feed.health() == Health::Offline || is_stale && feed.health() == Health::Failing;
        let filter = ListFilter { filter: self, feed, id, list, deadline, is_cut_off };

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
        // A version that came of age after upstream was last heard from was never offered, and cannot be had now.
        let was_young = published > filter.rules.cutoff(self.list.validated_at());
        if !was_young {
            return false;
        }
        // Whether it is shown depends on upstream's state, so this list is not kept as it is.
        filter.expire_at(self.list.validated_at());
        self.is_cut_off && !matches!(self.feed.cached(&query.package()).await, Ok(Some(_)))
    }

    async fn date(&self, query: DateQuery<'_>) -> Option<Timestamp> {
        let date = match self.feed.date_for_listing(query, self.deadline).await {
            ListedDate::Known(date) => return Some(date),
            // The registration lags after every publish. A version that only the list has came with its last change.
            ListedDate::NotRegistered => self.last_change(),
            ListedDate::Unknown => None,
        };
        self.filter.expire_soon();
        date
    }

    /// When upstream's list last changed, if it says so or was seen to.
    fn last_change(&self) -> Option<Timestamp> {
        let meta = self.list.meta().ok()?;
        meta.last_modified_time().or(meta.dates.replaced_after.and(meta.dates.stored_at))
    }
}
