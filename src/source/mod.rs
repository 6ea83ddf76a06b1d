//! The one feed that callers see. All that REST, `/v3`, MCP and the pages serve passes through here.
//!
//! Each id has one owner. What is about no single id is joined from every feed's part of it.

mod advisories;
mod catalog;
mod policy_file;
mod recalls;
mod render;
mod screen;
mod search;
mod service_index;
mod verdicts;

use std::{future::pending, sync::Arc};

use futures_util::FutureExt;

use crate::{
    cache::{Cache, CachedResponse, Response},
    error::{Error, Result},
    feed::{Documents, Feed, Health},
    nuget::{LinkId, PackageId, PatternMap, Resource, Timestamp},
    runtime::{Background, Clock, Context},
    settings,
    telemetry::Metrics,
};

use policy_file::Policy;
pub use policy_file::PolicyFile;

const DEFAULT: usize = 0;

pub struct Source {
    /// The default one first. There is always that one.
    feeds: Vec<Arc<Feed>>,
    /// Positions in `feeds`.
    owners: PatternMap<usize>,
    /// For answers that are joined from several documents.
    answers: Arc<Cache>,
    policy_file: Option<Arc<PolicyFile>>,
    file_query: Arc<str>,
    background: Background,
    clock: Clock,
    metrics: Arc<Metrics>,
}

impl Documents for Source {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        self.get_or_download(resource).await?.into_complete()
    }
}

impl Source {
    pub fn new(
        feeds: Vec<Arc<Feed>>,
        answers: Arc<Cache>,
        policy_file: Option<Arc<PolicyFile>>,
        file_query: String,
        context: &Context,
    ) -> Self {
        let claims = |(position, feed): (usize, &Arc<Feed>)| {
            feed.settings().packages.clone().into_iter().map(move |pattern| (pattern, position))
        };
        let owners = feeds.iter().enumerate().flat_map(claims).collect();
        let Context { background, clock, metrics } = context.clone();
        Self { feeds, owners, answers, policy_file, file_query: file_query.into(), background, clock, metrics }
    }

    pub async fn get_or_download(&self, resource: &Resource) -> Result<Response> {
        match (self.policy().filter(|_| is_subject_to_policy(resource)), self.route(resource)) {
            (Some(policy), _) => Box::pin(self.get_under(&policy, resource)).await,
            (None, Some(feed)) => feed.get_or_download(resource).await,
            (None, None) => self.assembled(resource).await.map(Response::Complete),
        }
    }

    async fn get_under(&self, policy: &Policy, resource: &Resource) -> Result<Response> {
        let found = match (resource, self.route(resource)) {
            (Resource::Package(id, version), _) => return self.package_if_allowed(policy, id, version).await,
            (Resource::Versions(id), Some(feed)) if policy.rules.has_min_age() => tokio::select! {
                biased;
                list = feed.get(resource) => list?,
                never = feed.prefetch_dates(id, screen::DATE_WAIT).then(|()| pending()) => never,
            },
            (_, Some(feed)) => feed.get(resource).await?,
            (_, None) => match self.hit_in_memory(resource) {
                Some(edition) => return Ok(Response::Complete(edition)),
                None => self.assemble(resource).await?,
            },
        };
        self.screen(policy, found).await.map(Response::Complete)
    }

    async fn assembled(&self, resource: &Resource) -> Result<CachedResponse> {
        match self.answers.hit_in_memory(resource) {
            Some(found) => Ok(found),
            None => Box::pin(self.assemble(resource)).await,
        }
    }

    /// What can be answered from memory alone, because the rules in force have already been applied to it.
    pub fn hit_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        let found = match self.route(resource) {
            Some(feed) => feed.hit_in_memory(resource),
            None => self.answers.hit_in_memory(resource),
        }?;
        match self.policy_generation().filter(|_| is_subject_to_policy(resource)) {
            Some(generation) => found.edition(generation),
            None => Some(found),
        }
    }

    /// Names the rules in force. An answer that is joined from screened documents is an edition under these.
    pub fn policy_generation(&self) -> Option<u64> {
        self.policy_file.as_ref().map(|file| file.generation())
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// The feed that has all of a resource, or `None` if the source must assemble it.
    fn route(&self, resource: &Resource) -> Option<&Arc<Feed>> {
        use Resource::*;
        match (resource, resource.package_id()) {
            (ServiceIndex | Summary(_), _) => None,
            (_, Some(id)) => Some(self.owner(id)),
            (AdvisoryIndex | AdvisoryPage(LinkId::RECALLS), _) if self.policy_file.is_some() => None,
            (AdvisoryIndex | AdvisoryPage(_), _) if self.feeds.len() > 1 => None,
            (Search(_) | Autocomplete(_) | Signatures(_) | CatalogPage(_) | CatalogLeaf(_), _)
                if self.has_several_owners() =>
            {
                None
            }
            _ => Some(self.default_feed()),
        }
    }

    async fn assemble(&self, resource: &Resource) -> Result<CachedResponse> {
        match resource {
            Resource::Search(query) => self.merged_search(query, Resource::Search).await,
            Resource::Autocomplete(query) => self.merged_search(query, Resource::Autocomplete).await,
            Resource::AdvisoryIndex => self.merged_advisories().await,
            Resource::AdvisoryPage(LinkId::RECALLS) => self.recall_page().await,
            Resource::AdvisoryPage(link) => self.advisory_page(*link).await,
            Resource::Signatures(_) => self.signatures(resource).await,
            Resource::CatalogPage(name) | Resource::CatalogLeaf(name) => self.without_claimed_ids(resource, name).await,
            Resource::ServiceIndex => self.service_index().await,
            _ => Err(Error::absent(resource)),
        }
    }

    /// For a document of `id`'s owner that only adds to an answer, so that nobody waits out its full time-out.
    pub async fn get_briefly(&self, id: &PackageId, resource: &Resource) -> Result<CachedResponse> {
        self.owner(id).get_briefly(resource).await
    }

    /// Writes an answer off the request threads, and caches it for as long as its parts last, if it has them all.
    pub async fn join(
        &self,
        resource: Resource,
        parts: &[CachedResponse],
        is_complete: bool,
        write: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
    ) -> Result<CachedResponse> {
        Ok(self.answers.join(resource, self.background.compute(write).await?, parts, is_complete))
    }

    /// Runs work that would hold up a request thread.
    pub async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        self.background.compute(work).await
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

    /// What comes from it directly has not been screened by the policy.
    pub fn owner(&self, id: &PackageId) -> &Arc<Feed> {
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

fn is_subject_to_policy(resource: &Resource) -> bool {
    use Resource::*;
    !matches!(
        resource,
        File(..) | AdvisoryPage(_) | Signatures(_) | Certificate(..) | CatalogIndex | CatalogPage(_) | CatalogLeaf(_)
    )
}
