//! Runs the planner, and fetches side by side what it asks for.

use std::sync::Arc;

use futures_util::{StreamExt, stream::FuturesUnordered};

use super::{
    metadata::{Fetch, Fetched},
    model::Model,
    plan::Plan,
    planner::{Options, Planner, Progress, Step},
    releases::Registration,
};
use crate::{
    error::{Error, Result},
    nuget::{
        FileKind, Hive, Malformed, PackageId, Resource, Version, View,
        documents::{advisories::Advisories, nuspec::Manifest, versions::Versions},
    },
};

/// One plan must leave room upstream for restores.
const FETCHES_AT_ONCE: usize = 32;

pub type Parse<T> = fn(&[u8]) -> Result<T, Malformed>;

/// Where facts come from: the gateway's own source, or a gateway that a command calls.
pub trait Supplier {
    /// `None` only if upstream says that there is no such document.
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>>;

    /// The policy's reason, if it blocks this version.
    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>>;

    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>>;

    /// Runs work that would hold up other requests.
    async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T>;

    /// Whether any answer so far was a copy past its lifetime.
    fn is_stale(&self) -> bool;

    fn show(&self, _progress: Progress) {}
}

pub async fn plan(supplier: &impl Supplier, model: Model, options: Options) -> Result<Plan> {
    let advisories = supplier.advisories().await.map_err(|error| match error {
        Error::NotFound(cause) | Error::Offline(cause) => Error::Upstream(format!("advisories cannot be had: {cause}")),
        other => other,
    })?;
    let mut planner = supplier.compute(move || Ok(Box::new(Planner::new(model, advisories, options)))).await?;
    let mut supplies = Vec::new();
    loop {
        let advance = move || {
            let step = planner.step(supplies)?;
            Ok((planner, step))
        };
        let step;
        (planner, step) = supplier.compute(advance).await?;
        supplier.show(planner.progress());
        supplies = match step {
            Step::Done(plan) => return Ok(Plan { stale: supplier.is_stale(), ..plan }),
            Step::Paused => Vec::new(),
            Step::Waiting(wants) => fetch_all(supplier, wants).await?,
        };
    }
}

async fn fetch_all(supplier: &impl Supplier, mut wants: Vec<Fetch>) -> Result<Vec<Fetched>> {
    let mut running = FuturesUnordered::new();
    let mut supplies = Vec::new();
    loop {
        while running.len() < FETCHES_AT_ONCE
            && let Some(want) = wants.pop()
        {
            running.push(fetch(supplier, want));
        }
        match running.next().await {
            // To a caller, 404 would say that there is no such route or package, and not that the plan failed.
            Some(Err(Error::Offline(cause))) => return Err(Error::Unavailable(cause)),
            Some(supply) => supplies.push(supply?),
            None => return Ok(supplies),
        }
    }
}

async fn fetch(supplier: &impl Supplier, want: Fetch) -> Result<Fetched> {
    Ok(match want {
        Fetch::Package(key, id) => {
            let list = Resource::Versions(id.clone());
            let index = Resource::Registration(Hive::SemVer2, id);
            let (versions, registration) =
                tokio::try_join!(supplier.read(&list, Versions::read), supplier.read(&index, Registration::of_index))?;
            Fetched::Package(key, versions.unwrap_or(Versions(Vec::new())), registration.unwrap_or_default())
        }
        Fetch::Page(key, id, bounds) => {
            let page = listed(
                supplier,
                Resource::page(Hive::SemVer2, &id, &bounds.lower, &bounds.upper),
                Registration::of_page,
            )
            .await?;
            Fetched::Page(key, bounds, page)
        }
        Fetch::Manifest(key, id, version) => {
            let manifest =
                listed(supplier, Resource::File(FileKind::Nuspec, id, version.clone()), Manifest::read).await?;
            Fetched::Manifest(key, version, manifest)
        }
        Fetch::Verdict(node, id, version) => match supplier.refusal(&id, &version).await {
            // Only its age was in question, and upstream no longer has it.
            Err(Error::NotFound(_)) => Fetched::Verdict(node, None),
            refusal => Fetched::Verdict(node, refusal?),
        },
    })
}

/// A document that another one names.
async fn listed<T: Send + 'static>(supplier: &impl Supplier, resource: Resource, parse: Parse<T>) -> Result<T> {
    supplier.read(&resource, parse).await?.ok_or_else(|| Error::listed_but_absent(&resource))
}
