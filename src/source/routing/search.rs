//! Search and autocomplete over several feeds: the named upstreams' hits first, and each hit only from its id's owner.

use std::{collections::HashSet, sync::Arc};

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{DEFAULT, Router};
use crate::{
    cache::{CachedResponse, Deadline},
    error::Result,
    feed::Documents,
    nuget::{PackageId, Resource, SearchQuery, documents, links},
    runtime::yield_if_due,
};

/// For one feed in one search.
const MAX_REQUESTS: usize = 48;

type Kind = fn(Arc<SearchQuery>) -> Resource;

/// The hits of one feed that are its own, from the first on.
#[derive(Default)]
struct Hits {
    owned: Vec<Value>,
    total: u64,
    parts: Vec<CachedResponse>,
}

impl Router {
    pub(super) async fn merged_search(
        &self,
        query: &Arc<SearchQuery>,
        kind: Kind,
        deadline: Deadline,
    ) -> Result<CachedResponse> {
        let skip = query.skip.unwrap_or(0);
        let take = query.take.unwrap_or(SearchQuery::DEFAULT_TAKE).min(SearchQuery::MAX_TAKE);
        let asked = self.queries_by_feed(query);
        // Only the hits before a page tell where it begins, so every feed is read from its first.
        let wanted = skip.min(SearchQuery::MAX_SKIP + SearchQuery::MAX_TAKE) + take;
        let results =
            join_all(asked.iter().map(|(position, query)| self.hits_of(*position, query, kind, wanted, deadline)))
                .await;
        if let Some(Err(error)) = results.first().filter(|_| results.iter().all(Result::is_err)) {
            return Err(error.clone());
        }
        let mut all = Hits::default();
        let mut failures = Vec::new();
        for ((position, _), result) in asked.iter().zip(results) {
            match result {
                Ok(hits) => {
                    all.owned.extend(hits.owned);
                    all.parts.extend(hits.parts);
                    all.total = all.total.saturating_add(hits.total);
                }
                Err(error) => {
                    failures.push(format!("results from {} are missing: {error}", self.feeds[*position].name()))
                }
            }
        }
        let write = move || {
            let page: Value = all.owned.into_iter().skip(skip as usize).take(take as usize).collect();
            Ok(json!({ "totalHits": all.total, "data": page }).to_string().into())
        };
        let found = self.join(kind(query.clone()), &all.parts, failures.is_empty(), write).await?;
        Ok(if failures.is_empty() { found } else { found.with_warning(failures.join("; ")) })
    }

    /// Which feeds are asked, and what. A word that names a claimed id or prefix goes to its owner alone.
    fn queries_by_feed(&self, query: &SearchQuery) -> Vec<(usize, SearchQuery)> {
        let text = query.q.as_deref().unwrap_or_default();
        let claims = |word: &str| -> Vec<usize> {
            let is_separator = |c: char| !c.is_alphanumeric() && !"._-".contains(c) && c.is_ascii();
            word.split(is_separator).filter_map(|name| self.claimant(name)).collect()
        };
        let claimants: Vec<_> = text.split_whitespace().flat_map(claims).collect();
        let owners = (1..self.feeds.len()).filter(|position| !self.feeds[*position].settings().packages.is_empty());
        if claimants.is_empty() {
            return owners.chain([DEFAULT]).map(|position| (position, query.clone())).collect();
        }
        let for_owner = |position| {
            let words = text.split_whitespace().filter(|word| claims(word).iter().all(|owner| *owner == position));
            (position, SearchQuery { q: Some(words.collect::<Vec<_>>().join(" ")), ..query.clone() })
        };
        owners.filter(|position| claimants.contains(position)).map(for_owner).collect()
    }

    /// The named upstream that a word belongs to. `Contoso` names the prefix `Contoso.*`, though it does not match it.
    fn claimant(&self, word: &str) -> Option<usize> {
        let id: PackageId = word.trim_matches(['.', '-']).parse().ok()?;
        ["", ".", "-"].into_iter().find_map(|end| self.owners.closest(&format!("{id}{end}")).copied())
    }

    async fn hits_of(
        &self,
        position: usize,
        query: &SearchQuery,
        kind: Kind,
        wanted: u32,
        deadline: Deadline,
    ) -> Result<Hits> {
        let mut hits = Hits::default();
        let mut seen = HashSet::new();
        let mut offset = 0;
        for _ in 0..MAX_REQUESTS {
            let missing = wanted.saturating_sub(hits.owned.len() as u32);
            let take =
                if offset == 0 { missing } else { missing.max(SearchQuery::DEFAULT_TAKE) }.min(SearchQuery::MAX_TAKE);
            let window = SearchQuery { skip: Some(offset), take: Some(take), ..query.clone() };
            let found = self.feeds[position].until(deadline).get(&kind(Arc::new(window))).await?;
            hits.parts.push(found.clone());
            if found.is_not_found() {
                break;
            }
            let mut results = with_own_links(&found).await?;
            let data = results.get_mut("data").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default();
            let count = data.len() as u32;
            let seen_before = seen.len();
            for hit in data {
                let Some(id) = hit.as_str().or(hit["id"].as_str()).and_then(|id| id.parse::<PackageId>().ok()) else {
                    continue;
                };
                if self.owner_position(&id) == position && !seen.contains(&id) {
                    hits.owned.push(hit);
                }
                seen.insert(id);
            }
            offset += count;
            // Some feeds give a page's size as the total, so a full page is never taken for the last.
            let unread = results["totalHits"].as_u64().unwrap_or(0).saturating_sub(offset.into());
            hits.total = unread.saturating_add(hits.owned.len() as u64);
            // A feed that ignores `skip` shows nothing new.
            let is_exhausted = seen.len() == seen_before || unread == 0 && count < take;
            if is_exhausted || hits.owned.len() as u32 >= wanted || offset > SearchQuery::MAX_SKIP {
                break;
            }
        }
        Ok(hits)
    }
}

/// A feed's results, with links that no longer depend on which feed they came from.
async fn with_own_links(results: &CachedResponse) -> Result<Value> {
    let resource = results.resource().clone();
    let meta = results.meta()?.clone();
    let rewrite = move |document: &[u8]| {
        let from = links::Provenance { url: &meta.url, prefixes: &meta.prefixes };
        let site = links::Site { base: links::OWN_BASE, file_query: "" };
        documents::parse(&links::rewrite(&resource, document, from, site, yield_if_due)?)
    };
    results.read(rewrite).await
}
