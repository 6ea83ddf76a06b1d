//! Edits documents so that clients steer around blocked versions. The download is what enforces the policy,
//! so where a date cannot be had here, the version is left as it is and looked at again soon.

mod list;
mod registration;
mod search;
mod stand_in;

use std::collections::HashMap;

use parking_lot::Mutex;
use serde_json::Value;

use super::{Enforcer, RETRY_AFTER};
use crate::{
    cache::{CachedResponse, Edit},
    error::Result,
    feed::{Dated, Purpose},
    nuget::{PackageId, Resource, Timestamp, Version, documents},
    policy::{Decision, Mode, Rules, YoungRun},
    sorting::Order,
};

/// Gathers the decisions for one document.
struct Filter<'a> {
    enforcer: &'a Enforcer<'a>,
    rules: &'a Rules,
    now: Timestamp,
    /// When the first of them may change.
    until: Mutex<Timestamp>,
}

/// A version as a document shows it.
struct Shown {
    version: Version,
    published: Option<Timestamp>,
    /// One that is not is offered to nobody, so its date is not looked up.
    is_listed: bool,
}

type Blocked = HashMap<Version, Decision>;

impl Enforcer<'_> {
    pub async fn filter(&self, document: CachedResponse) -> Result<CachedResponse> {
        let generation = self.policy.generation;
        if let Some(filtered) = document.filtered(generation) {
            return Ok(filtered);
        }
        let rules = self.rules();
        if document.is_not_found() || rules.mode == Mode::Report {
            return Ok(document.keep_filtered(generation, Timestamp::NEVER, Edit::default()));
        }
        let filter = Filter { enforcer: self, rules, now: self.now(), until: Timestamp::NEVER.into() };
        let edit = match document.resource() {
            Resource::Versions(id) => Edit { json: filter.version_list(id, &document).await?, warning: None },
            Resource::Registration(_, id) => filter.registration_index(id, &document).await?,
            Resource::RegistrationPage(_, id, _) => filter.registration_page(id, &document).await?,
            Resource::RegistrationLeaf(_, id, version) => filter.leaf(id, version, &document).await?,
            Resource::Search(query) => filter.search(query, Resource::Search, &document).await?,
            Resource::Autocomplete(query) => match &query.id {
                Some(id) => filter.completed_versions(id, &document).await?,
                None => filter.search(query, Resource::Autocomplete, &document).await?,
            },
            _ => Edit::default(),
        };
        Ok(document.keep_filtered(generation, filter.until.into_inner(), edit))
    }
}

impl Filter<'_> {
    /// Makes the filtered document expire at this time, or sooner.
    fn expire_at(&self, time: Timestamp) {
        let mut until = self.until.lock();
        *until = time.min(*until);
    }

    /// For when something could not be had.
    fn expire_soon(&self) {
        self.expire_at(self.now + RETRY_AFTER);
    }

    /// Decides by a date that is at hand. `None` if a date is needed and none is given.
    fn decide_by(&self, id: &PackageId, version: &Version, published: Option<Timestamp>) -> Option<Decision> {
        let decision = self.rules.decide(id, version, published, self.now);
        if decision.needs_date() {
            return None;
        }
        self.expire_at(decision.holds_until);
        Some(decision)
    }

    /// Decides on a version, looking its date up if it is needed and not given. `None` if there is none to be had.
    async fn decide(&self, id: &PackageId, version: &Version, published: Option<Timestamp>) -> Option<Decision> {
        if let Some(decision) = self.decide_by(id, version, published) {
            return Some(decision);
        }
        let query = self.enforcer.date_query(id, version);
        match self.enforcer.router.owner(id).published(query, Purpose::Listing, self.enforcer.deadline).await {
            Ok(Dated::At { date, .. }) => self.decide_by(id, version, Some(date)),
            Ok(Dated::NotRegistered | Dated::Unknown) | Err(_) => {
                self.expire_soon();
                None
            }
        }
    }

    /// The blocked ones among these versions. Dates that are not given are looked up from the top,
    /// and only as far as the first stable version that is allowed.
    async fn blocked_among(&self, id: &PackageId, mut shown: Vec<Shown>) -> Blocked {
        let mut blocked = Blocked::new();
        let mut run = YoungRun::default();
        shown.order_by(|a, b| b.version.cmp(&a.version));
        for Shown { version, published, is_listed } in shown {
            let decision = if is_listed && run.may_hide(&version) {
                self.decide(id, &version, published).await
            } else {
                self.decide_by(id, &version, published)
            };
            let refusal = decision.filter(Decision::is_blocked);
            run.add(&version, refusal.is_some() || !is_listed);
            if let Some(refusal) = refusal {
                blocked.insert(version, refusal);
            }
        }
        blocked
    }
}

/// A document after a change that is made off the request threads.
async fn edited(document: &CachedResponse, change: impl FnOnce(&mut Value) + Send + 'static) -> Result<Edit> {
    let edit = |json: &[u8]| {
        let mut value = documents::object(json)?;
        change(&mut value);
        Ok(Edit { json: Some(value.to_string().into()), warning: None })
    };
    document.read(edit).await
}
