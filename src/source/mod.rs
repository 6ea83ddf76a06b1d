//! The one feed that callers see. All that REST, `/v3` and MCP serve passes through here.

mod render;
mod service_index;

use std::sync::Arc;

use crate::{
    cache::{Cache, Fetched, Found},
    error::Result,
    feed::{Documents, Feed},
    nuget::{PackageId, Resource},
    runtime::Background,
};

pub struct Source {
    feed: Arc<Feed>,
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
    pub fn new(feed: Arc<Feed>, answers: Arc<Cache>, file_query: String, background: Background) -> Self {
        Self { feed, answers, file_query: file_query.into(), background }
    }

    pub async fn get_or_download(&self, resource: &Resource) -> Result<Fetched> {
        match resource {
            Resource::ServiceIndex => match self.answers.hit_in_memory(resource) {
                Some(found) => Ok(Fetched::Whole(found)),
                None => Box::pin(self.service_index()).await.map(Fetched::Whole),
            },
            _ => self.feed.get_or_download(resource).await,
        }
    }

    /// For a document that only adds to an answer, so that nobody waits out its full time-out.
    pub async fn get_briefly(&self, resource: &Resource) -> Result<Found> {
        self.feed.get_briefly(resource).await
    }

    /// What can be answered from memory alone.
    pub fn hit_in_memory(&self, resource: &Resource) -> Option<Found> {
        match resource {
            Resource::Summary(_) | Resource::ServiceIndex => self.answers.hit_in_memory(resource),
            _ => self.feed.hit_in_memory(resource),
        }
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
        self.feed.stores_anything_of(id).await
    }

    /// The feed whose catalog is the source's.
    pub fn default_feed(&self) -> &Arc<Feed> {
        &self.feed
    }

    pub fn memory_bytes(&self) -> u64 {
        self.answers.memory_bytes()
    }
}
