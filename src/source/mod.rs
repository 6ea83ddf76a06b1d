//! The one feed that callers see. All that REST, `/v3`, MCP and the pages serve passes through here.
//!
//! Each id has one owner. What is about no single id is joined from every feed's part of it.

mod advisories;
mod catalog;
mod render;
mod search;
mod service_index;

use std::sync::Arc;

use crate::{
    cache::{Cache, Fetched, Found},
    error::{Error, Result},
    feed::{Documents, Feed, Health},
    nuget::{PackageId, PatternMap, Resource},
    runtime::{Background, Context},
    settings,
};

const DEFAULT: usize = 0;

pub struct Source {
    /// The default one first. There is always that one.
    feeds: Vec<Arc<Feed>>,
    /// Positions in `feeds`.
    owners: PatternMap<usize>,
    /// For answers that are joined from several documents.
    answers: Arc<Cache>,
    file_query: Arc<str>,
    background: Background,
}

impl Documents for Source {
    async fn get(&self, resource: &Resource) -> Result<Found> {
        self.get_or_download(resource).await?.whole()
    }
}

impl Source {
    pub fn new(feeds: Vec<Arc<Feed>>, answers: Arc<Cache>, file_query: String, context: &Context) -> Self {
        let claims = |(position, feed): (usize, &Arc<Feed>)| {
            feed.settings().packages.clone().into_iter().map(move |pattern| (pattern, position))
        };
        let owners = feeds.iter().enumerate().flat_map(claims).collect();
        Self { feeds, owners, answers, file_query: file_query.into(), background: context.background.clone() }
    }

    pub async fn get_or_download(&self, resource: &Resource) -> Result<Fetched> {
        if let Some(feed) = self.route(resource) {
            return feed.get_or_download(resource).await;
        }
        match self.answers.hit_in_memory(resource) {
            Some(found) => Ok(Fetched::Whole(found)),
            None => Box::pin(self.assemble(resource)).await.map(Fetched::Whole),
        }
    }

    /// What can be answered from memory alone.
    pub fn hit_in_memory(&self, resource: &Resource) -> Option<Found> {
        match self.route(resource) {
            Some(feed) => feed.hit_in_memory(resource),
            None => self.answers.hit_in_memory(resource),
        }
    }

    /// The feed that has all of a resource, or `None` if the source must assemble it.
    fn route(&self, resource: &Resource) -> Option<&Arc<Feed>> {
        use Resource::*;
        match (resource, resource.package_id()) {
            (ServiceIndex | Summary(_), _) => None,
            (_, Some(id)) => Some(self.owner(id)),
            (AdvisoryIndex | AdvisoryPage(_), _) if self.feeds.len() > 1 => None,
            (Search(_) | Autocomplete(_) | Signatures(_) | CatalogPage(_) | CatalogLeaf(_), _)
                if self.has_several_owners() =>
            {
                None
            }
            _ => Some(self.default_feed()),
        }
    }

    async fn assemble(&self, resource: &Resource) -> Result<Found> {
        match resource {
            Resource::Search(query) => self.merged_search(query, Resource::Search).await,
            Resource::Autocomplete(query) => self.merged_search(query, Resource::Autocomplete).await,
            Resource::AdvisoryIndex => self.merged_advisories().await,
            Resource::AdvisoryPage(link) => self.advisory_page(*link).await,
            Resource::Signatures(_) => self.signatures(resource).await,
            Resource::CatalogPage(name) | Resource::CatalogLeaf(name) => self.without_claimed_ids(resource, name).await,
            Resource::ServiceIndex => self.service_index().await,
            _ => Err(Error::absent(resource)),
        }
    }

    /// For a document of `id`'s owner that only adds to an answer, so that nobody waits out its full time-out.
    pub async fn get_briefly(&self, id: &PackageId, resource: &Resource) -> Result<Found> {
        self.owner(id).get_briefly(resource).await
    }

    /// Writes an answer off the request threads, and caches it for as long as its parts last, if it has them all.
    pub async fn join(
        &self,
        resource: Resource,
        parts: &[Found],
        is_complete: bool,
        write: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
    ) -> Result<Found> {
        Ok(self.answers.join(resource, self.background.compute(write).await?, parts, is_complete))
    }

    /// For a gateway that is offline.
    pub async fn stores_anything_of(&self, id: &PackageId) -> bool {
        self.owner(id).stores_anything_of(id).await
    }

    /// The name of the upstream that owns an id.
    pub fn owner_name(&self, id: &PackageId) -> &str {
        self.owner(id).name()
    }

    /// Whether a named upstream owns an id, so that the default one has no say about it.
    pub fn is_claimed(&self, id: &PackageId) -> bool {
        self.owner_position(id.as_str()) != DEFAULT
    }

    fn owner(&self, id: &PackageId) -> &Arc<Feed> {
        &self.feeds[self.owner_position(id.as_str())]
    }

    fn owner_position(&self, lower_id: &str) -> usize {
        self.owners.closest(lower_id).copied().unwrap_or(DEFAULT)
    }

    fn has_several_owners(&self) -> bool {
        !self.owners.is_empty()
    }

    /// The feed whose catalog is the source's.
    pub fn default_feed(&self) -> &Arc<Feed> {
        &self.feeds[DEFAULT]
    }

    pub fn upstreams(&self) -> impl Iterator<Item = (&settings::Upstream, Health)> {
        self.feeds.iter().map(|feed| (feed.settings(), feed.health()))
    }

    pub fn memory_bytes(&self) -> u64 {
        self.answers.memory_bytes()
    }
}
