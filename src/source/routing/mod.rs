//! Sends each id to its one owner. What is about no single id is joined from every feed's part of it.

mod advisories;
mod audience;
mod catalog;
mod search;
mod service_index;

use std::sync::Arc;

use serde_json::Value;

use crate::{
    cache::{Cache, CacheMode, CachedResponse, Deadline, Response},
    error::{Error, Result},
    feed::{Documents, Feed, Health},
    nuget::{PackageId, PatternMap, Resource},
    runtime::Background,
    settings,
};

/// The position of the default feed.
const DEFAULT: usize = 0;

pub struct Router {
    /// The default one first. There is always that one.
    feeds: Vec<Arc<Feed>>,
    /// Positions in `feeds`.
    owners: PatternMap<usize>,
    /// For answers that are joined from several documents.
    answers: Arc<Cache>,
    background: Background,
}

/// The entry in the advisory index of a page that the gateway makes itself.
pub struct OwnAdvisories {
    pub entry: Value,
    pub is_empty: bool,
}

impl Router {
    pub fn new(feeds: Vec<Arc<Feed>>, answers: Arc<Cache>, background: Background) -> Self {
        let mut claims = Vec::new();
        for (position, feed) in feeds.iter().enumerate() {
            claims.extend(feed.settings().packages.iter().map(|pattern| (pattern.clone(), position)));
        }
        Self { feeds, owners: claims.into_iter().collect(), answers, background }
    }

    /// `deadline` is for what the answer can do without, such as one feed's search hits.
    pub async fn get(&self, resource: &Resource, deadline: Deadline) -> Result<Response> {
        if let Some(feed) = self.route(resource) {
            return feed.look_up(resource, CacheMode::Default, feed.longest_wait()).await;
        }
        if let Some(joined) = self.joined_in_memory(resource) {
            return Ok(Response::Complete(joined));
        }
        Box::pin(self.assemble(resource, deadline)).await.map(Response::Complete)
    }

    pub fn hit_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        match self.route(resource) {
            Some(feed) => feed.hit_in_memory(resource),
            None => self.joined_in_memory(resource),
        }
    }

    /// An answer from `join`, while all its parts are fresh.
    pub fn joined_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        self.answers.hit_in_memory(resource)
    }

    /// The feed that has all of a resource, or `None` if it must be assembled.
    fn route(&self, resource: &Resource) -> Option<&Arc<Feed>> {
        use Resource::*;
        if matches!(resource, ServiceIndex | Summary(_)) {
            return None;
        }
        if let Some(id) = resource.package_id() {
            return Some(self.owner(id));
        }
        let is_assembled = match resource {
            AdvisoryIndex | AdvisoryPage(_) => self.feeds.len() > 1,
            Search(_) | Autocomplete(_) | Signatures(_) | CatalogPage(_) | CatalogLeaf(_) => self.has_several_owners(),
            _ => false,
        };
        if is_assembled { None } else { Some(self.default_feed()) }
    }

    async fn assemble(&self, resource: &Resource, deadline: Deadline) -> Result<CachedResponse> {
        match resource {
            Resource::Search(query) => self.merged_search(query, Resource::Search, deadline).await,
            Resource::Autocomplete(query) => self.merged_search(query, Resource::Autocomplete, deadline).await,
            Resource::AdvisoryIndex => self.advisory_index(None).await,
            Resource::AdvisoryPage(link) => self.advisory_page(*link).await,
            Resource::Signatures(_) => self.signatures(resource).await,
            Resource::CatalogPage(name) | Resource::CatalogLeaf(name) => self.without_claimed_ids(resource, name).await,
            Resource::ServiceIndex => self.service_index(false, deadline).await,
            _ => Err(Error::absent(resource)),
        }
    }

    /// Writes an answer off the request threads, and caches it for as long as its parts last, if it has them all.
    pub async fn join(
        &self,
        resource: Resource,
        parts: &[CachedResponse],
        is_complete: bool,
        write: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
    ) -> Result<CachedResponse> {
        let json = self.background.compute(write).await?;
        Ok(self.answers.join(resource, json, parts, is_complete))
    }

    pub fn owner(&self, id: &PackageId) -> &Arc<Feed> {
        &self.feeds[self.owner_position(id)]
    }

    /// Whether a named upstream owns an id, so that the default one has no say about it.
    pub fn is_claimed(&self, id: &PackageId) -> bool {
        self.owner_position(id) != DEFAULT
    }

    fn owner_position(&self, id: &PackageId) -> usize {
        self.owners.closest_to_any_spelling(id.as_str()).copied().unwrap_or(DEFAULT)
    }

    pub fn has_several_owners(&self) -> bool {
        !self.owners.is_empty()
    }

    /// The feed whose catalog is the source's.
    pub fn default_feed(&self) -> &Arc<Feed> {
        &self.feeds[DEFAULT]
    }

    /// The default one first.
    pub fn feeds(&self) -> &[Arc<Feed>] {
        &self.feeds
    }

    pub fn upstreams(&self) -> impl Iterator<Item = (&settings::Upstream, Health)> {
        self.feeds.iter().map(|feed| (feed.settings(), feed.health()))
    }

    /// The feeds' caches share one bound with that of the answers.
    pub fn memory_bytes(&self) -> u64 {
        self.answers.memory_bytes()
    }

    pub fn memory_entries(&self) -> u64 {
        self.answers.memory_entries()
    }
}

/// Gets a document that the answer cannot do without.
async fn needed(feed: &Arc<Feed>, resource: &Resource) -> Result<CachedResponse> {
    feed.until(feed.longest_wait()).get(resource).await
}
