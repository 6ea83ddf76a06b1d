//! Edits documents so that clients steer around blocked versions. The download is what enforces the policy,
//! so where a date cannot be had here, the version is left as it is and looked at again soon.

use std::{collections::HashMap, time::Duration};

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Source, policy_file::Policy, recalls};
use crate::{
    cache::CachedResponse,
    error::Result,
    nuget::{
        PackageId, Resource, Timestamp, Version,
        documents::{
            self,
            registration::{Outline, Release, Releases},
            search,
            versions::{self, Versions},
        },
    },
    policy::{Judgement, Rules, Ruling, YoungRun},
};

pub(super) const DATE_WAIT: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_secs(1);
const IDS_AT_ONCE: usize = 16;

/// Gathers the rulings for one document.
struct Screening<'a> {
    source: &'a Source,
    rules: &'a Rules,
    now: Timestamp,
    /// When the first of them may change.
    until: Mutex<Timestamp>,
}

impl Source {
    pub(super) async fn screen(&self, policy: &Policy, found: CachedResponse) -> Result<CachedResponse> {
        if let Some(edition) = found.edition(policy.generation) {
            return Ok(edition);
        }
        let screening =
            Screening { source: self, rules: &policy.rules, now: self.clock.now(), until: Timestamp::NEVER.into() };
        let edited = match found.resource() {
            _ if found.is_not_found() || !policy.rules.is_enforced => None,
            Resource::Versions(id) => screening.version_list(id, &found).await?,
            Resource::Registration(_, id) | Resource::RegistrationPage(_, id, _) => {
                screening.registration(id, &found).await?
            }
            Resource::RegistrationLeaf(_, id, version) => screening.leaf(id, version, &found).await?,
            Resource::Search(_) | Resource::Autocomplete(_) => screening.search(&found).await?,
            _ => None,
        };
        Ok(found.with_edition(policy.generation, screening.until.into_inner(), edited))
    }
}

impl Screening<'_> {
    /// The ruling, if it blocks.
    fn note(&self, ruling: Result<Ruling>) -> Option<Ruling> {
        let mut until = self.until.lock();
        *until = (*until).min(ruling.as_ref().map_or(self.now + RETRY_AFTER, |ruling| ruling.holds_until));
        ruling.ok().filter(|ruling| !ruling.verdict.allowed)
    }

    async fn blocks(&self, id: &PackageId, version: &Version) -> Option<Ruling> {
        self.note(self.source.ruling(self.rules, id, version, DATE_WAIT).await)
    }

    /// The blocked ones among these versions. Dates that are not given are looked up from the top,
    /// and only as far as the first stable version that is allowed.
    async fn blocked(
        &self,
        id: &PackageId,
        mut versions: Vec<(Version, Option<Timestamp>)>,
    ) -> HashMap<Version, Ruling> {
        let (mut blocked, mut run) = (HashMap::new(), YoungRun::default());
        versions.sort();
        for (version, date) in versions.into_iter().rev() {
            let ruling = match (self.rules.judge(id, &version, self.now), date) {
                (Judgement::Decided(ruling), _) => self.note(Ok(ruling)),
                (Judgement::NeedsDate, Some(_)) => self.note(Ok(self.rules.judge_date(date, self.now))),
                (Judgement::NeedsDate, None) if run.may_hide(&version) => self.blocks(id, &version).await,
                (Judgement::NeedsDate, None) => None,
            };
            run.add(&version, ruling.as_ref().is_some_and(|ruling| ruling.is_young() || ruling.is_denied()));
            blocked.extend(ruling.map(|ruling| (version, ruling)));
        }
        blocked
    }

    async fn version_list(&self, id: &PackageId, list: &CachedResponse) -> Result<Option<Vec<u8>>> {
        if !self.rules.hides_young || !self.rules.has_min_age() {
            return Ok(None);
        }
        let (listed, mut run) = (list.view::<Versions>().await?, YoungRun::default());
        for version in listed.0.iter().rev() {
            let is_young =
                run.may_hide(version) && self.blocks(id, version).await.is_some_and(|ruling| ruling.is_young());
            run.add(version, is_young);
        }
        let hidden = run.hidden();
        Ok((!hidden.is_empty())
            .then(|| versions::write(listed.0.iter().filter(|it| !hidden.contains(it)).cloned().collect())))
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
        let (blocked, id) = (self.blocked(id, versions).await, id.clone());
        if blocked.is_empty() {
            return Ok(None);
        }
        edit(document, move |document| mark_entries(document, &id, &blocked)).await
    }

    async fn leaf(&self, id: &PackageId, version: &Version, leaf: &CachedResponse) -> Result<Option<Vec<u8>>> {
        let Some(ruling) = self.blocks(id, version).await else { return Ok(None) };
        let (id, blocked) = (id.clone(), HashMap::from([(version.clone(), ruling)]));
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
        let outcomes = stream::iter(concerned).map(|(id, versions)| self.hit(id, versions));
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
    async fn hit(&self, id: PackageId, mut versions: Vec<Version>) -> Option<(PackageId, Vec<Version>)> {
        if versions.is_empty() {
            let list = self.source.owner(&id).get_within(&Resource::Versions(id.clone()), DATE_WAIT).await;
            let listed = async { list?.view::<Versions>().await }.await;
            versions = listed.map_err(|error| self.note(Err(error))).ok()?.0.clone();
        }
        let blocked = self.blocked(&id, versions.iter().map(|version| (version.clone(), None)).collect()).await;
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
fn mark_entries(parent: &mut Value, id: &PackageId, blocked: &HashMap<Version, Ruling>) {
    for item in parent.get_mut("items").and_then(Value::as_array_mut).into_iter().flatten() {
        mark_entries(item, id, blocked);
    }
    let Some(entry) = parent.get_mut("catalogEntry").and_then(Value::as_object_mut) else { return };
    let version = entry.get("version").and_then(|version| version.as_str()?.parse::<Version>().ok());
    let Some(ruling) = version.and_then(|version| blocked.get(&version)) else { return };
    entry.insert("listed".into(), false.into());
    if ruling.is_denied() {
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
