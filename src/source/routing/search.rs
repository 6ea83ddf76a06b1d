//! Search and autocomplete over several feeds: the named upstreams' hits first, and each hit only from its id's owner.

use std::sync::Arc;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{Router, audience::FeedQuery};
use crate::{
    cache::{CachedResponse, Deadline},
    error::{Error, Result},
    feed::Documents,
    nuget::{Pager, Resource, SearchQuery, documents::search::ParsedResults, links},
    runtime::yield_if_due,
};

/// Makes a search or an autocompletion of a query.
type Kind = fn(Arc<SearchQuery>) -> Resource;

/// The hits of one feed that are its own, from the first on.
#[derive(Default)]
struct FeedHits {
    owned: Vec<Value>,
    unread: u64,
    parts: Vec<CachedResponse>,
    /// Why there may be more that were not read.
    failure: Option<Error>,
}

impl Router {
    pub(super) async fn merged_search(
        &self,
        query: &Arc<SearchQuery>,
        kind: Kind,
        deadline: Deadline,
    ) -> Result<CachedResponse> {
        let page = query.page();
        let asked = self.queries_by_feed(query, deadline).await;
        // Only the hits before a page tell where it begins, so every feed is read from its first.
        let answers = join_all(asked.iter().map(|asked| self.hits_of(asked, kind, page.end, deadline))).await;
        if answers.iter().all(|answer| answer.parts.is_empty())
            && let Some(error) = answers.iter().find_map(|answer| answer.failure.clone())
        {
            return Err(error);
        }
        let mut hits = Vec::new();
        let mut parts = Vec::new();
        let mut total = 0_u64;
        let mut failures = Vec::new();
        for (asked, answer) in asked.iter().zip(answers) {
            total = total.saturating_add(answer.unread).saturating_add(answer.owned.len() as u64);
            hits.extend(answer.owned);
            parts.extend(answer.parts);
            if let Some(error) = answer.failure {
                failures.push(format!("results from {} are missing: {error}", self.feeds[asked.position].name()));
            }
        }
        let write = move || {
            let data: Value = hits.into_iter().take(page.end).skip(page.start).collect();
            Ok(json!({ "totalHits": total, "data": data }).to_string().into())
        };
        let merged = self.join(kind(query.clone()), &parts, failures.is_empty(), write).await?;
        Ok(if failures.is_empty() { merged } else { merged.with_warning(failures.join("; ")) })
    }

    async fn hits_of(&self, asked: &FeedQuery, kind: Kind, wanted: usize, deadline: Deadline) -> FeedHits {
        let mut hits = FeedHits::default();
        let mut pager = Pager::default();
        while let Some(window) = pager.next_window(&asked.query, wanted.saturating_sub(hits.owned.len())) {
            let resource = kind(Arc::new(window.clone()));
            let (document, results) = match self.window(asked.position, &resource, deadline).await {
                Ok(window) => window,
                Err(error) => return FeedHits { failure: Some(error), ..hits },
            };
            hits.parts.push(document);
            for hit in pager.advance(&window, results) {
                if hit.id.is_some_and(|id| self.owner_position(&id) == asked.position) {
                    hits.owned.push(hit.json);
                }
            }
            hits.unread = pager.unread;
        }
        hits
    }

    /// A feed's results, with links that no longer depend on which feed they came from.
    async fn window(
        &self,
        position: usize,
        resource: &Resource,
        deadline: Deadline,
    ) -> Result<(CachedResponse, ParsedResults)> {
        let document = self.feeds[position].until(deadline).get(resource).await?;
        if document.is_not_found() {
            return Ok((document, ParsedResults::default()));
        }
        let resource = resource.clone();
        let meta = document.meta()?.clone();
        let read = move |results: &[u8]| {
            let from = links::Provenance { url: &meta.url, prefixes: &meta.prefixes };
            let site = links::Site { base: links::OWN_BASE, file_query: "" };
            ParsedResults::read(&links::rewrite(&resource, results, from, site, yield_if_due)?)
        };
        let results = document.read(read).await?;
        Ok((document, results))
    }
}
