//! Unlists blocked versions in a registration, and gives denied ones an advisory.

use serde_json::{Value, json};

use super::{Blocked, Filter, Shown, edited};
use crate::{
    cache::{CachedResponse, Deadline, Edit},
    error::Result,
    feed::Documents,
    nuget::{
        PackageId, Version,
        documents::{
            registration::{Outline, Release, Releases},
            search::version_in,
        },
    },
    policy::{Decision, Recall},
    source::enforce::recalls,
};

/// How many pages are read to learn whether any version can be added to a project.
const MAX_PAGES_TO_SEARCH: usize = 8;

impl Filter<'_> {
    pub(super) async fn registration_index(&self, id: &PackageId, index: &CachedResponse) -> Result<Edit> {
        if !self.rules.concerns(id) {
            return Ok(Edit::default());
        }
        let outline = index.view::<Outline>().await?;
        let inlined = outline.0.iter().flat_map(|page| &page.releases).flat_map(|releases| &releases.0);
        let edit = self.mark_blocked(id, index, inlined.map(shown).collect()).await?;
        // `dotnet package add` would only say that there are no versions. It prints this, and restore never asks here.
        let warning = self.why_none_can_be_added(id, index, outline.0.len()).await.map(|decision| {
            let reason = decision.verdict.reason.unwrap_or_default();
            format!("The policy blocks every version of {id} that could be added. About the newest: {reason}")
        });
        Ok(Edit { warning, ..edit })
    }

    pub(super) async fn registration_page(&self, id: &PackageId, page: &CachedResponse) -> Result<Edit> {
        if !self.rules.concerns(id) {
            return Ok(Edit::default());
        }
        let releases = page.view::<Releases>().await?;
        self.mark_blocked(id, page, releases.0.iter().map(shown).collect()).await
    }

    pub(super) async fn leaf(&self, id: &PackageId, version: &Version, leaf: &CachedResponse) -> Result<Edit> {
        let Some(refusal) = self.decide(id, version, None).await.filter(Decision::is_blocked) else {
            return Ok(Edit::default());
        };
        let id = id.clone();
        let blocked = Blocked::from([(version.clone(), refusal)]);
        let unlist = move |leaf: &mut Value| {
            leaf["listed"] = false.into();
            mark_entries(leaf, &id, &blocked);
        };
        edited(leaf, unlist).await
    }

    async fn mark_blocked(&self, id: &PackageId, document: &CachedResponse, shown: Vec<Shown>) -> Result<Edit> {
        let blocked = self.blocked_among(id, shown).await;
        if blocked.is_empty() {
            return Ok(Edit::default());
        }
        let id = id.clone();
        edited(document, move |document| mark_entries(document, &id, &blocked)).await
    }

    /// The decision on the newest listed stable version if all are blocked, or on the newest prerelease if there are only those.
    async fn why_none_can_be_added(&self, id: &PackageId, index: &CachedResponse, pages: usize) -> Option<Decision> {
        if let Some(decision) = self.rules.against_every_version(id, self.now) {
            return Some(decision);
        }
        let documents = self.enforcer.router.owner(id).until(self.enforcer.deadline.at_most(Deadline::BRIEF));
        let mut newest_stable = None;
        let mut newest_prerelease = None;
        let mut has_allowed_prerelease = false;
        for position in (0..pages).rev().take(MAX_PAGES_TO_SEARCH) {
            let page = documents.page(index, position).await.inspect_err(|_| self.expire_soon()).ok()?;
            for release in page.releases().iter().rev().filter(|release| release.listed) {
                if release.version.is_prerelease() && has_allowed_prerelease {
                    continue;
                }
                let refusal = self.decide(id, &release.version, release.published).await.filter(Decision::is_blocked);
                if release.version.is_prerelease() {
                    has_allowed_prerelease |= refusal.is_none();
                    newest_prerelease = newest_prerelease.or(refusal);
                } else if refusal.is_none() {
                    // The usual end: a stable version is allowed.
                    return None;
                } else {
                    newest_stable = newest_stable.or(refusal);
                }
            }
        }
        if pages > MAX_PAGES_TO_SEARCH || newest_stable.is_none() && has_allowed_prerelease {
            return None;
        }
        newest_stable.or(newest_prerelease)
    }
}

fn shown(release: &Release) -> Shown {
    let published = if release.listed { release.published } else { None };
    Shown { version: release.version.clone(), published, is_listed: release.listed }
}

/// Marks the blocked versions in an index, a page or a leaf.
fn mark_entries(parent: &mut Value, id: &PackageId, blocked: &Blocked) {
    for item in parent.get_mut("items").and_then(Value::as_array_mut).into_iter().flatten() {
        mark_entries(item, id, blocked);
    }
    let Some(entry) = parent.get_mut("catalogEntry").and_then(Value::as_object_mut) else { return };
    let version = entry.get("version").and_then(version_in);
    let Some(refusal) = version.and_then(|version| blocked.get(&version)) else { return };
    entry.insert("listed".into(), false.into());
    if refusal.is_denied() {
        let mut known = entry.get("vulnerabilities").and_then(Value::as_array).cloned().unwrap_or_default();
        known.push(json!({ "advisoryUrl": recalls::url(id), "severity": Recall::SEVERITY.to_string() }));
        entry.insert("vulnerabilities".into(), known.into());
    }
}
