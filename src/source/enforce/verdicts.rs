//! Decides on a version for a caller who asks about it.

use super::{Enforcer, RETRY_AFTER};
use crate::{
    cache::Deadline,
    error::{Error, Result},
    feed::{DateQuery, Dated, Documents, Purpose},
    nuget::{PackageId, Resource, Timestamp, Version, documents::versions::Versions},
    policy::{Decision, Mode},
};

impl Enforcer<'_> {
    /// Decides on a version. `NotFound` if its age is needed and there is no such version.
    pub async fn decide(&self, id: &PackageId, version: &Version) -> Result<Decision> {
        let undated = self.decide_by(id, version, None);
        if !undated.needs_date() {
            return Ok(undated);
        }
        let feed = self.router.owner(id);
        let query = self.date_query(id, version);
        if self.rules().mode == Mode::Report {
            let deadline = Deadline::after(feed.cache_settings().stale_after);
            return match feed.published(query, Purpose::VerdictWithoutDownload, deadline).await {
                Ok(Dated::At { date, .. }) => Ok(self.decide_by(id, version, Some(date))),
                Ok(_) if is_known_to_lack(&feed.until(deadline), id, version).await => {
                    Err(Error::absent(&query.package()))
                }
                Ok(_) | Err(_) => Ok(Decision { holds_until: self.now() + RETRY_AFTER, ..undated }),
            };
        }
        let dated = feed.published(query, Purpose::Verdict, Deadline::after(Deadline::VERDICT)).await?;
        Ok(self.decide_by(id, version, dated.date()))
    }

    /// As `decide`, but `None` if only the package itself could give the date that is needed.
    pub async fn decide_without_download(&self, id: &PackageId, version: &Version) -> Result<Option<Decision>> {
        if self.rules().mode == Mode::Report || !self.decide_by(id, version, None).needs_date() {
            return self.decide(id, version).await.map(Some);
        }
        let query = self.date_query(id, version);
        let dated = self.router.owner(id).published(query, Purpose::VerdictWithoutDownload, self.deadline).await?;
        Ok(dated.date().map(|date| self.decide_by(id, version, Some(date))))
    }

    pub(super) fn decide_by(&self, id: &PackageId, version: &Version, published: Option<Timestamp>) -> Decision {
        self.rules().decide(id, version, published, self.now())
    }

    pub(super) fn date_query<'a>(&self, id: &'a PackageId, version: &'a Version) -> DateQuery<'a> {
        DateQuery { id, version, cutoff: self.rules().cutoff(self.now()) }
    }
}

async fn is_known_to_lack(feed: &impl Documents, id: &PackageId, version: &Version) -> bool {
    let Ok(list) = feed.get(&Resource::Versions(id.clone())).await else { return false };
    list.is_not_found() || list.view::<Versions>().await.is_ok_and(|listed| !listed.contains(version))
}
