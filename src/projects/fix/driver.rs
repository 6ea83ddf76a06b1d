//! Runs the planner on a thread of its own, and fetches side by side what it asks for.

use std::thread;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};

use super::{
    metadata::{Fetch, Fetched, Metadata},
    model::Model,
    plan::Plan,
    planner::{self, Options, Progress},
    releases::Registration,
};
use crate::{
    error::{Error, Result},
    nuget::{
        FileKind, Hive, Resource, View,
        documents::{nuspec::Manifest, versions::Versions},
    },
    projects::provider::{Parse, Provider},
};

/// How many fetches one plan has running. It must leave room upstream for restores.
const FETCHES_AT_ONCE: usize = 32;

/// What the planner waits for, and where the responses go.
type Batch = (Vec<Fetch>, oneshot::Sender<Vec<Fetched>>);

/// The planner thread's way to fetch. It fails once nobody waits for the plan.
pub struct Fetcher(mpsc::Sender<Batch>);

impl Fetcher {
    /// Fetches a batch, and blocks until all of it is there.
    pub fn fetch_all(&self, requests: Vec<Fetch>) -> Result<Vec<Fetched>> {
        let (sender, responses) = oneshot::channel();
        self.0.blocking_send((requests, sender)).map_err(|_| Error::Stopping)?;
        responses.blocking_recv().map_err(|_| Error::Stopping)
    }

    /// Fails if the plan's caller has left, or its deadline has passed.
    pub fn check_awaited(&self) -> Result<()> {
        if self.0.is_closed() { Err(Error::Stopping) } else { Ok(()) }
    }
}

/// Makes a plan, and shows its progress. If this future is dropped, the planner stops before its next graph.
pub async fn plan(
    provider: &impl Provider,
    model: Model,
    options: Options,
    show: impl Fn(Progress) + Send + 'static,
) -> Result<Plan> {
    plan_with_permit(provider, model, options, show, None).await
}

/// Makes a plan, and keeps a server's permit until the planner's thread has ended.
pub(super) async fn plan_with_permit(
    provider: &impl Provider,
    mut model: Model,
    options: Options,
    show: impl Fn(Progress) + Send + 'static,
    permit: Option<OwnedSemaphorePermit>,
) -> Result<Plan> {
    let advisories = provider.advisories().await?;
    let (batch_sender, mut batches) = mpsc::channel::<Batch>(1);
    let (plan_sender, plan) = oneshot::channel();
    let span = tracing::Span::current();
    let run = move || {
        let _permit = permit;
        let _span = span.entered();
        let metadata = Metadata::new(std::mem::take(&mut model.index), advisories, Fetcher(batch_sender));
        let plan = planner::run(&model, metadata, options, &show);
        let _ = plan_sender.send(plan);
    };
    thread::Builder::new().name("planner".to_owned()).spawn(run).map_err(Error::internal)?;
    while let Some((requests, responses)) = batches.recv().await {
        let _ = responses.send(fetch_all(provider, requests).await?);
    }
    let plan = plan.await.map_err(|_| Error::internal("the planner ended without a plan"))??;
    Ok(Plan { stale: provider.is_stale(), ..plan })
}

async fn fetch_all(provider: &impl Provider, requests: Vec<Fetch>) -> Result<Vec<Fetched>> {
    let responses = stream::iter(requests).map(|request| fetch(provider, request)).buffer_unordered(FETCHES_AT_ONCE);
    match responses.try_collect().await {
        // To a caller, 404 would say that there is no such route or package, and not that the plan failed.
        Err(Error::Offline(cause)) => Err(Error::Unavailable(cause)),
        responses => responses,
    }
}

async fn fetch(provider: &impl Provider, request: Fetch) -> Result<Fetched> {
    Ok(match request {
        Fetch::Package(key, id) => {
            let list = Resource::Versions(id.clone());
            let index = Resource::Registration(Hive::SemVer2, id);
            let (versions, registration) =
                tokio::try_join!(provider.read(&list, Versions::read), provider.read(&index, Registration::of_index))?;
            Fetched::Package(key, versions.unwrap_or(Versions(Vec::new())), registration.unwrap_or_default())
        }
        Fetch::Page(key, id, bounds) => {
            let page = Resource::page(Hive::SemVer2, &id, &bounds.lower, &bounds.upper);
            Fetched::Page(key, bounds, listed(provider, page, Registration::of_page).await?)
        }
        Fetch::Manifest(key, id, version) => {
            let manifest =
                listed(provider, Resource::File(FileKind::Nuspec, id, version.clone()), Manifest::read).await?;
            Fetched::Manifest(key, version, manifest)
        }
        Fetch::Verdict(node, id, version) => match provider.refusal(&id, &version).await {
            // Only its age was in question, and upstream no longer has it.
            Err(Error::NotFound(_)) => Fetched::Verdict(node, None),
            refusal => Fetched::Verdict(node, refusal?),
        },
    })
}

/// Reads a document that another one names, and that therefore has to exist.
async fn listed<T: Send + 'static>(provider: &impl Provider, resource: Resource, parse: Parse<T>) -> Result<T> {
    provider.read(&resource, parse).await?.ok_or_else(|| Error::listed_but_absent(&resource))
}
