//! Reads every feed's advisory pages.

use std::sync::Arc;

use futures_util::future::join_all;

use crate::{
    cache::{CachedResponse, Deadline, Directives},
    error::{Error, Result},
    feed::{Documents, Feed},
    nuget::{
        Resource,
        documents::advisories::{Advisories, PageLinks},
        links,
    },
    source::Source,
};

/// The advisory pages that could be had. A page that fails leaves the other pages here.
#[derive(Default)]
pub struct AdvisoryPages {
    pub pages: Vec<Arc<Advisories>>,
    /// The indexes and the pages, as the cache gave them.
    pub documents: Vec<CachedResponse>,
    /// Why some pages are missing.
    pub failure: Option<Error>,
}

impl AdvisoryPages {
    /// Reads the pages for an answer that can do without them, and so waits only until `deadline`.
    pub async fn read_until(source: &Source, deadline: Deadline) -> Self {
        Self::read(source, |_| deadline).await
    }

    /// Reads the pages for an audit or a plan, which fails unless it has them all.
    pub async fn read_all(source: &Source) -> Result<Self> {
        let all = Self::read(source, Feed::longest_wait).await;
        all.gap().map_or(Ok(all), Err)
    }

    async fn read(source: &Source, deadline_for: impl Fn(&Feed) -> Deadline) -> Self {
        let feeds = source.router().feeds().iter().map(|feed| Self::of_feed(feed, deadline_for(feed)));
        let mut all = Self::default();
        for of_feed in Directives::patient().scope(join_all(feeds)).await {
            all.add(of_feed);
        }
        all
    }

    /// Reads one feed's index, and the pages that it lists.
    pub async fn of_feed(feed: &Arc<Feed>, deadline: Deadline) -> Result<Self> {
        let lookups = feed.until(deadline);
        let index = lookups.get(&Resource::AdvisoryIndex).await?;
        if index.is_not_found() {
            if feed.offers_advisories().await? {
                return Err(index.listed_but_absent());
            }
            return Ok(Self { documents: vec![index], ..Self::default() });
        }
        let pages = Self::listed_in(&index, &lookups).await?;
        // The search for a missing page revalidates the index, which may now list the pages of a new edition.
        if pages.failure.is_some()
            && let Some(newest) = feed.cached(&Resource::AdvisoryIndex).await?
            && newest.meta()?.digest != index.meta()?.digest
        {
            return Self::listed_in(&newest, &lookups).await;
        }
        Ok(pages)
    }

    async fn listed_in(index: &CachedResponse, lookups: &impl Documents) -> Result<Self> {
        let listed: Arc<PageLinks> = index.view().await?;
        let resources: Vec<_> = listed.0.iter().map(|link| links::advisory_page(link)).collect();
        let mut all = Self::default();
        for page in join_all(resources.iter().map(|page| Self::of_page(lookups, page))).await {
            all.add(page);
        }
        all.documents.push(index.clone());
        Ok(all)
    }

    async fn of_page(lookups: &impl Documents, resource: &Resource) -> Result<Self> {
        let page = lookups.get(resource).await?;
        if page.is_not_found() {
            return Err(page.listed_but_absent());
        }
        Ok(Self { pages: vec![page.view().await?], documents: vec![page], failure: None })
    }

    fn add(&mut self, more: Result<Self>) {
        let more = more.unwrap_or_else(|error| Self { failure: Some(error), ..Self::default() });
        self.pages.extend(more.pages);
        self.documents.extend(more.documents);
        self.failure = self.failure.take().or(more.failure);
    }

    /// Why a version with no advisory on these pages cannot be called clean, if there is a reason.
    pub fn gap(&self) -> Option<Error> {
        let cause = match &self.failure {
            Some(Error::Offline(cause)) => cause,
            Some(failure) => return Some(failure.clone()),
            None if self.documents.iter().all(CachedResponse::is_not_found) => "upstream offers no vulnerability index",
            None if self.pages.is_empty() => "upstream's vulnerability index lists no pages",
            None => return None,
        };
        Some(Error::Upstream(format!("advisories are unavailable: {cause}")))
    }

    pub fn is_stale(&self) -> bool {
        self.documents.iter().any(|document| document.outcome.is_stale())
    }
}
