//! Drops the hits that have no allowed version, and fills the page with later ones.
//!
//! Visual Studio takes a short page for the last. `skip` counts only the hits that callers see.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use serde_json::Value;

use super::{Blocked, Filter, Shown, edited};
use crate::{
    cache::{CachedResponse, Deadline, Edit},
    error::{Error, Result},
    feed::Documents,
    nuget::{
        PackageId, Pager, Resource, SearchQuery, Version,
        documents::{
            search::{ParsedHit, ParsedResults, version_in},
            versions::Versions,
        },
    },
    policy::Decision,
};

const HITS_AT_ONCE: usize = 16;

/// Makes a search or an autocompletion of a query.
type Kind = fn(Arc<SearchQuery>) -> Resource;

/// The hits that callers see, from the first that was read.
#[derive(Default)]
struct Kept {
    hits: Vec<Value>,
    dropped: u64,
    has_edits: bool,
    /// What a window lacked.
    warning: Option<String>,
}

enum FilteredHit {
    Unchanged(Value),
    Edited(Value),
    Dropped,
}

impl Filter<'_> {
    pub(super) async fn search(&self, query: &SearchQuery, kind: Kind, page: &CachedResponse) -> Result<Edit> {
        let results = page.read(ParsedResults::read).await?;
        let total = results.total;
        let wanted = query.page();
        let mut pager = Pager::default();
        let mut kept = Kept { warning: page.warning().map(str::to_owned), ..Kept::default() };
        let filled = if wanted.start == 0 {
            // The page that was asked for is the first window. A feed may have made it shorter than `take`.
            let length = results.hits.len();
            self.keep(pager.advance(query, results), length, &mut kept).await;
            self.fill(query, kind, length, pager, &mut kept).await
        } else {
            let filled = self.fill(query, kind, wanted.end, pager, &mut kept).await;
            if kept.hits.len() <= wanted.start && filled.is_err() {
                // Where the page begins is not known, so the feed's own is the best there is.
                kept = Kept::default();
                self.keep(results.hits, usize::MAX, &mut kept).await;
            } else {
                kept.hits.drain(..wanted.start.min(kept.hits.len()));
            }
            filled
        };
        let Kept { hits, dropped, has_edits, mut warning } = kept;
        if let Err(error) = filled {
            warning = Some(format!("this page may lack some results: {error}"));
        }
        if warning.is_some() {
            self.expire_at(self.now);
        }
        if dropped == 0 && !has_edits {
            return Ok(Edit { json: None, warning });
        }
        let replace = move |results: &mut Value| {
            results["data"] = hits.into();
            if results.get("totalHits").is_some() {
                results["totalHits"] = total.saturating_sub(dropped).into();
            }
        };
        Ok(Edit { warning, ..edited(page, replace).await? })
    }

    /// Reads further windows until so many hits are kept, or there are no more.
    async fn fill(
        &self,
        query: &SearchQuery,
        kind: Kind,
        wanted: usize,
        mut pager: Pager,
        kept: &mut Kept,
    ) -> Result<()> {
        if query.about.is_some() {
            return Ok(());
        }
        let deadline = self.enforcer.deadline;
        while let Some(window) = pager.next_window(query, wanted.saturating_sub(kept.hits.len())) {
            let resource = kind(Arc::new(window.clone()));
            // A feed whose hits are already missing is not waited for all over again.
            let for_each_feed = if kept.warning.is_some() { deadline.at_most(Deadline::SECOND_TRY) } else { deadline };
            let response = deadline.wait_for(self.enforcer.router.get(&resource, for_each_feed)).await;
            let document = response.unwrap_or_else(|| Err(Error::too_slow(&resource)))?.into_complete()?;
            self.expire_at(self.now + document.fresh_for);
            kept.warning = kept.warning.take().or(document.warning().map(str::to_owned));
            let results = document.read(ParsedResults::read).await?;
            self.keep(pager.advance(&window, results), wanted, kept).await;
        }
        Ok(())
    }

    async fn keep(&self, hits: Vec<ParsedHit>, wanted: usize, kept: &mut Kept) {
        let mut filtered = stream::iter(hits).map(|hit| self.hit(hit)).buffered(HITS_AT_ONCE);
        while kept.hits.len() < wanted
            && let Some(hit) = filtered.next().await
        {
            match hit {
                FilteredHit::Unchanged(json) => kept.hits.push(json),
                FilteredHit::Edited(json) => {
                    kept.hits.push(json);
                    kept.has_edits = true;
                }
                FilteredHit::Dropped => kept.dropped += 1,
            }
        }
    }

    async fn hit(&self, ParsedHit { mut json, id, mut versions }: ParsedHit) -> FilteredHit {
        let Some(id) = id.filter(|id| self.rules.concerns(id)) else { return FilteredHit::Unchanged(json) };
        if self.rules.against_every_version(&id, self.now).is_some() {
            return FilteredHit::Dropped;
        }
        if versions.is_empty() {
            versions = self.listed_versions(&id).await;
        }
        let blocked = self.blocked_versions(&id, &versions).await;
        let Some(newest_allowed) = versions.iter().filter(|version| !blocked.contains_key(version)).max() else {
            return if blocked.is_empty() { FilteredHit::Unchanged(json) } else { FilteredHit::Dropped };
        };
        if blocked.is_empty() || json.is_string() {
            return FilteredHit::Unchanged(json);
        }
        if let Some(listed) = json.get_mut("versions").and_then(Value::as_array_mut) {
            listed.retain(|listed| !is_blocked(&listed["version"], &blocked));
        }
        if is_blocked(&json["version"], &blocked) {
            self.stand_in(&mut json, &id, newest_allowed).await;
        }
        FilteredHit::Edited(json)
    }

    /// For a completed id, which shows none. Empty if they cannot be had.
    async fn listed_versions(&self, id: &PackageId) -> Vec<Version> {
        let documents = self.enforcer.router.owner(id).until(self.enforcer.deadline);
        let listed = async { documents.get(&Resource::Versions(id.clone())).await?.view::<Versions>().await };
        listed.await.inspect_err(|_| self.expire_soon()).map(|listed| listed.0.clone()).unwrap_or_default()
    }

    /// The blocked ones among versions that come with no dates.
    async fn blocked_versions(&self, id: &PackageId, versions: &[Version]) -> Blocked {
        let shown = |version: &Version| Shown { version: version.clone(), published: None, is_listed: true };
        let mut blocked = self.blocked_among(id, versions.iter().map(shown).collect()).await;
        // The registration has been read for the newest, and also tells of a young patch of an older line.
        if versions.iter().any(|version| self.rules.decide(id, version, None, self.now).needs_date()) {
            let dates = self.enforcer.router.owner(id).cached_dates(id).await;
            for version in versions {
                let decision = self.decide_by(id, version, dates.get(version).copied());
                blocked.extend(decision.filter(Decision::is_blocked).map(|refusal| (version.clone(), refusal)));
            }
        }
        blocked
    }

    /// An autocompletion of one id's versions.
    pub(super) async fn completed_versions(&self, id: &PackageId, completion: &CachedResponse) -> Result<Edit> {
        let results = completion.read(ParsedResults::read).await?;
        let versions: Vec<_> = results.hits.iter().filter_map(|hit| version_in(&hit.json)).collect();
        let blocked = self.blocked_versions(id, &versions).await;
        if blocked.is_empty() {
            return Ok(Edit::default());
        }
        let drop_blocked = move |completion: &mut Value| {
            if let Some(data) = completion.get_mut("data").and_then(Value::as_array_mut) {
                data.retain(|version| !is_blocked(version, &blocked));
            }
            if completion.get("totalHits").is_some() {
                completion["totalHits"] = results.total.saturating_sub(blocked.len() as u64).into();
            }
        };
        edited(completion, drop_blocked).await
    }
}

fn is_blocked(version: &Value, blocked: &Blocked) -> bool {
    version_in(version).is_some_and(|version| blocked.contains_key(&version))
}
