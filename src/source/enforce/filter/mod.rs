//! Edits documents so that clients steer around blocked versions. The download is what enforces the policy,
//! so where a date cannot be had here, the version is left as it is and looked at again soon.

mod list;

use std::collections::HashMap;

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Enforcer, RETRY_AFTER, recalls};
use crate::{
    cache::CachedResponse,
    error::Result,
    feed::{Documents, ListedDate},
    nuget::{
        PackageId, Resource, Timestamp, Version,
        documents::{
            self,
            registration::{Outline, Release, Releases},
            search,
            versions::Versions,
        },
    },
    policy::{Decision, Mode, Rules, YoungRun},
};

const IDS_AT_ONCE: usize = 16;

/// Gathers the decisions for one document.
struct Filter<'a> {
    enforcer: &'a Enforcer<'a>,
    rules: &'a Rules,
    now: Timestamp,
    /// When the first of them may change.
    until: Mutex<Timestamp>,
}

impl Enforcer<'_> {
    pub(super) async fn filter(&self, document: CachedResponse) -> Result<CachedResponse> {
        let generation = self.policy.generation;
        if let Some(filtered) = document.filtered(generation) {
            return Ok(filtered);
        }
        let rules = self.rules();
        if document.is_not_found() || rules.mode == Mode::Report {
            return Ok(document.keep_filtered(generation, Timestamp::NEVER, None));
        }
        let filter = Filter { enforcer: self, rules, now: self.context.clock.now(), until: Timestamp::NEVER.into() };
        let edited = match document.resource() {
            Resource::Versions(id) => filter.version_list(id, &document).await?,
            Resource::Registration(_, id) | Resource::RegistrationPage(_, id, _) => {
                filter.registration(id, &document).await?
            }
            Resource::RegistrationLeaf(_, id, version) => filter.leaf(id, version, &document).await?,
            Resource::Search(_) | Resource::Autocomplete(_) => filter.search(&document).await?,
            _ => None,
        };
        Ok(document.keep_filtered(generation, filter.until.into_inner(), edited))
    }
}

impl Filter<'_> {
    /// Makes the filtered document expire at this time, or sooner.
    fn expire_at(&self, time: Timestamp) {
        let mut until = self.until.lock();
        *until = time.min(*until);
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

    /// Decides on a version, looking its date up if need be. `None` if there is none to be had.
    async fn decide(&self, id: &PackageId, version: &Version) -> Option<Decision> {
        if let Some(decision) = self.decide_by(id, version, None) {
            return Some(decision);
        }
        let query = self.enforcer.date_query(id, version);
        match self.enforcer.router.owner(id).date_for_listing(query, self.enforcer.deadline).await {
            ListedDate::Known(date) => self.decide_by(id, version, Some(date)),
            ListedDate::NotRegistered | ListedDate::Unknown => {
                self.expire_at(self.now + RETRY_AFTER);
                None
            }
        }
    }

    /// The blocked ones among these versions. Dates that are not given are looked up from the top,
    /// and only as far as the first stable version that is allowed.
    async fn blocked_among(
        &self,
        id: &PackageId,
        mut versions: Vec<(Version, Option<Timestamp>)>,
    ) -> HashMap<Version, Decision> {
        let mut blocked = HashMap::new();
        let mut run = YoungRun::default();
        versions.sort();
        for (version, published) in versions.into_iter().rev() {
            let mut decision = self.decide_by(id, &version, published);
            if decision.is_none() && run.may_hide(&version) {
                decision = self.decide(id, &version).await;
            }
            let refusal = decision.filter(Decision::is_blocked);
            run.add(&version, refusal.as_ref().is_some_and(|refusal| refusal.is_young() || refusal.is_denied()));
            if let Some(refusal) = refusal {
                blocked.insert(version, refusal);
            }
        }
        blocked
    }

    async fn registration(&self, id: &PackageId, document: &CachedResponse) -> Result<Option<Vec<u8>>> {
        if !self.rules.concerns(id) {
            return Ok(None);
        }
        // An unlisted version is not offered anyway, so its date is not looked up.
        let dated = |it: &Release| (it.version.clone(), if it.listed { it.published } else { Some(Timestamp(0)) });
        let versions = match document.resource() {
            Resource::RegistrationPage(..) => document.view::<Releases>().await?.0.iter().map(dated).collect(),
            _ => document
                .view::<Outline>()
                .await?
                .0
                .iter()
                .flat_map(|page| &page.releases)
                .flat_map(|page| &page.0)
                .map(dated)
                .collect(),
        };
        let blocked = self.blocked_among(id, versions).await;
        let id = id.clone();
        if blocked.is_empty() {
            return Ok(None);
        }
        edit(document, move |document| mark_entries(document, &id, &blocked)).await
    }

    async fn leaf(&self, id: &PackageId, version: &Version, leaf: &CachedResponse) -> Result<Option<Vec<u8>>> {
        let Some(decision) = self.decide(id, version).await.filter(Decision::is_blocked) else { return Ok(None) };
        let id = id.clone();
        let blocked = HashMap::from([(version.clone(), decision)]);
        edit(leaf, move |leaf| {
            leaf["listed"] = false.into();
            mark_entries(leaf, &id, &blocked);
        })
        .await
    }

    async fn search(&self, results: &CachedResponse) -> Result<Option<Vec<u8>>> {
        let listed_id = results
            .resource()
            .package_id()
            .filter(|_| matches!(results.resource(), Resource::Autocomplete(_)))
            .cloned();
        let id = listed_id.clone();
        let shown = results.read(move |results| search::versions_shown(results, id)).await?;
        let concerned: Vec<_> = shown.into_iter().filter(|(id, _)| self.rules.concerns(id)).collect();
        let outcomes = stream::iter(concerned).map(|(id, versions)| self.allowed_versions(id, versions));
        let outcomes: HashMap<_, _> =
            outcomes.buffer_unordered(IDS_AT_ONCE).filter_map(std::future::ready).collect().await;
        if outcomes.is_empty() {
            return Ok(None);
        }
        edit(results, move |results| {
            let Some(data) = results.get_mut("data").and_then(Value::as_array_mut) else { return };
            let before = data.len();
            data.retain_mut(|hit| {
                let id = listed_id.clone().or_else(|| hit.as_str().or(hit["id"].as_str())?.parse().ok());
                id.and_then(|id| outcomes.get(&id)).is_none_or(|allowed| match listed_id {
                    Some(_) => is_among(hit, allowed),
                    None => keep_allowed(hit, allowed),
                })
            });
            let dropped = (before - data.len()) as u64;
            if let Some(total) = results["totalHits"].as_u64() {
                results["totalHits"] = total.saturating_sub(dropped).into();
            }
        })
        .await
    }

    /// The allowed versions, if any of those shown is blocked. A completed id shows none, so they are looked up.
    async fn allowed_versions(&self, id: PackageId, mut versions: Vec<Version>) -> Option<(PackageId, Vec<Version>)> {
        if versions.is_empty() {
            let list = self
                .enforcer
                .router
                .owner(&id)
                .until(self.enforcer.deadline)
                .get(&Resource::Versions(id.clone()))
                .await;
            let listed = async { list?.view::<Versions>().await }.await;
            versions = listed.inspect_err(|_| self.expire_at(self.now + RETRY_AFTER)).ok()?.0.clone();
        }
        let blocked = self.blocked_among(&id, versions.iter().map(|version| (version.clone(), None)).collect()).await;
        versions.retain(|version| !blocked.contains_key(version));
        (!blocked.is_empty()).then_some((id, versions))
    }
}

async fn edit(found: &CachedResponse, edit: impl FnOnce(&mut Value) + Send + 'static) -> Result<Option<Vec<u8>>> {
    let edited = |document: &[u8]| {
        let mut document = documents::object(document)?;
        edit(&mut document);
        Ok(Some(document.to_string().into()))
    };
    found.read(edited).await
}

/// In an index, a page or a leaf.
fn mark_entries(parent: &mut Value, id: &PackageId, blocked: &HashMap<Version, Decision>) {
    for item in parent.get_mut("items").and_then(Value::as_array_mut).into_iter().flatten() {
        mark_entries(item, id, blocked);
    }
    let Some(entry) = parent.get_mut("catalogEntry").and_then(Value::as_object_mut) else { return };
    let version = entry.get("version").and_then(|version| version.as_str()?.parse::<Version>().ok());
    let Some(decision) = version.and_then(|version| blocked.get(&version)) else { return };
    entry.insert("listed".into(), false.into());
    if decision.is_denied() {
        let mut known = entry.get("vulnerabilities").and_then(Value::as_array).cloned().unwrap_or_default();
        known.push(json!({ "advisoryUrl": recalls::url(id), "severity": recalls::SEVERITY.to_string() }));
        entry.insert("vulnerabilities".into(), known.into());
    }
}

fn is_among(version: &Value, allowed: &[Version]) -> bool {
    version.as_str().and_then(|text| text.parse().ok()).is_none_or(|version| allowed.contains(&version))
}

/// The newest allowed version stands in. Returns whether there is one.
fn keep_allowed(hit: &mut Value, allowed: &[Version]) -> bool {
    let Some(newest) = allowed.iter().max() else { return false };
    if let Some(versions) = hit.get_mut("versions").and_then(Value::as_array_mut) {
        versions.retain(|listed| is_among(&listed["version"], allowed));
    }
    if let Some(version) = hit.get_mut("version").filter(|version| !is_among(version, allowed)) {
        *version = newest.to_string().into();
    }
    true
}
