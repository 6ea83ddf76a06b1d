//! Fetches side by side what the resolver asks for, and keeps it for the next graph.

use std::{
    collections::{HashSet, VecDeque},
    sync::Arc,
};

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};

use crate::{
    error::{Error, Result},
    feed::Documents,
    nuget::{
        FileKind, Framework, PackageId, Resource, Version, VersionRange,
        documents::{nuspec::Manifest, versions::Versions},
    },
    projects::resolver::{
        EdgeKey, IdKey, Index, MAX_NODES, Need, NodeKey, Request, Resolved, Resolver, Step, too_large,
    },
    source::Source,
};

/// How many fetches one graph has running. It must leave room upstream for restores.
const FETCHES_AT_ONCE: usize = 96;
/// The most nodes that are worked on without leaving the request thread.
const SMALL_GRAPH: usize = 500;

pub struct Driver<'a> {
    source: &'a Source,
    pub index: Index,
    waiting: VecDeque<BoxFuture<'a, Result<Arrival>>>,
    running: FuturesUnordered<BoxFuture<'a, Result<Arrival>>>,
    prefetched: HashSet<(PackageId, Version)>,
}

enum Arrival {
    Versions(IdKey, Arc<Versions>),
    Manifest(NodeKey, Arc<Manifest>),
    /// A manifest that is in the cache now, if it could be had.
    Prefetched,
}

impl<'a> Driver<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self {
            source,
            index: Index::default(),
            waiting: VecDeque::new(),
            running: FuturesUnordered::new(),
            prefetched: HashSet::new(),
        }
    }

    /// The request of a project that has only these references. If an id is given twice, the first counts.
    pub fn request(&mut self, framework: &Framework, references: Vec<(String, VersionRange)>) -> Request {
        let mut seen = HashSet::new();
        let mut edges: Vec<_> = references.into_iter().map(|(name, range)| self.index.edge(&name, range)).collect();
        edges.retain(|edge| seen.insert(self.index[*edge].id));
        let framework = self.index.framework(framework);
        Request { framework, references: edges.into(), projects: Vec::new(), pruned: Arc::default() }
    }

    pub async fn resolve(&mut self, request: Request) -> Result<Resolved> {
        let mut resolver = Resolver::new(request);
        loop {
            let step;
            (resolver, step) = self.step(resolver).await?;
            match step {
                Step::Done(resolved) => return Ok(resolved),
                Step::TooLarge => return Err(too_large()),
                Step::Waiting { needs, prefetch } => {
                    needs.into_iter().for_each(|need| self.ask_for(need));
                    prefetch.into_iter().for_each(|edge| self.prefetch(edge));
                    self.receive().await?;
                }
            }
        }
    }

    async fn step(&mut self, mut resolver: Resolver) -> Result<(Resolver, Step)> {
        let is_small = self.index.size() <= SMALL_GRAPH;
        let mut index = std::mem::take(&mut self.index);
        let advance = move || {
            let step = resolver.step(&mut index, &mut |_, _| None);
            Ok((index, resolver, step))
        };
        let (index, resolver, step) = if is_small { advance() } else { self.source.compute(advance).await }?;
        self.index = index;
        Ok((resolver, step))
    }

    fn ask_for(&mut self, need: Need) {
        let fetch = match need {
            Need::Versions(key) => self.index[key]
                .parsed
                .clone()
                .map(|id| versions(self.source, id).map(move |versions| Ok(Arrival::Versions(key, versions?))).boxed()),
            Need::Manifest(key) => self.index.identity(key).map(|(id, version)| {
                let fetch = manifest(self.source, id.clone(), version.clone());
                fetch.map(move |manifest| Ok(Arrival::Manifest(key, manifest?))).boxed()
            }),
        };
        self.waiting.extend(fetch);
    }

    /// Fetches the manifest that an edge will probably pick beside its version list, which saves a round trip.
    fn prefetch(&mut self, edge: EdgeKey) {
        let edge = &self.index[edge];
        let Some(id) = &self.index[edge.id].parsed else { return };
        let Some(version) = edge.range.expected() else { return };
        if self.prefetched.len() < MAX_NODES && self.prefetched.insert((id.clone(), version.clone())) {
            let fetch = manifest(self.source, id.clone(), version.clone());
            self.waiting.push_back(fetch.map(|_| Ok(Arrival::Prefetched)).boxed());
        }
    }

    /// Waits for something that the resolver needs, and then takes all else that has arrived.
    async fn receive(&mut self) -> Result<()> {
        loop {
            let arrival =
                self.next_arrival().await.ok_or_else(|| Error::internal("the resolver waits for nothing"))??;
            if !matches!(arrival, Arrival::Prefetched) {
                self.keep(arrival);
                break;
            }
        }
        while let Some(arrival) = self.next_arrival().now_or_never().flatten() {
            self.keep(arrival?);
        }
        Ok(())
    }

    async fn next_arrival(&mut self) -> Option<Result<Arrival>> {
        let room = FETCHES_AT_ONCE - self.running.len();
        self.running.extend(self.waiting.drain(..room.min(self.waiting.len())));
        self.running.next().await
    }

    fn keep(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Versions(id, versions) => self.index.supply_versions(id, versions),
            Arrival::Manifest(node, manifest) => {
                let version = manifest.field("version").parse().ok();
                self.index.supply_manifest(node, manifest.field("id"), version, manifest.clone());
            }
            Arrival::Prefetched => {}
        }
    }
}

async fn versions(source: &Source, id: PackageId) -> Result<Arc<Versions>> {
    // A deep graph takes longer than one request may wait for the dates that filter a list.
    let list = source.renewed().get(&Resource::Versions(id)).await?;
    if list.is_not_found() { Ok(Arc::new(Versions(Vec::new()))) } else { list.view().await }
}

async fn manifest(source: &Source, id: PackageId, version: Version) -> Result<Arc<Manifest>> {
    let nuspec = source.get(&Resource::File(FileKind::Nuspec, id, version)).await?;
    if nuspec.is_not_found() {
        return Err(Error::listed_but_absent(nuspec.resource()));
    }
    nuspec.view().await
}
