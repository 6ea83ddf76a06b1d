//! Dependency graphs: fetches side by side what the resolver asks for.

use std::{
    collections::{HashSet, VecDeque},
    sync::Arc,
};

use futures_util::{
    FutureExt, StreamExt, TryStreamExt,
    stream::{self, FuturesUnordered},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::resolver::{MAX_NODES, Need, Package, Problem, Resolved, Resolver, Step};
use crate::{
    error::{Error, Result},
    feed::Documents,
    nuget::{
        FileKind, Framework, PackageId, Resource, Version, VersionRange,
        documents::{nuspec::Manifest, versions::Versions},
    },
    packages,
    policy::Verdict,
    source::Source,
};

/// One graph must leave room upstream for restores.
const FETCHES_AT_ONCE: usize = 96;
/// A larger graph is worked on away from the request threads.
const SMALL_GRAPH: usize = 500;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"framework": "net8.0", "packages": [{"id": "Newtonsoft.Json", "range": "13.*"}]}))]
pub struct GraphRequest {
    /// The project's target framework, such as `net8.0`, `net8.0-windows` or `net48`.
    framework: String,
    /// The project's package references.
    packages: Vec<Reference>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Reference {
    /// The package id, in any case.
    pub id: String,
    /// As in a project file: `1.0` (at least), `[1.0]` (exactly) or `1.*`. If it is empty, any version will do.
    #[serde(default, alias = "version")]
    pub range: String,
}

#[derive(Serialize, ToSchema)]
pub struct Graph {
    #[schema(example = "net8.0")]
    framework: String,
    /// By id. Null after a conflict or a cycle, when restore has no result either.
    pub packages: Option<Vec<GraphPackage>>,
    pub problems: Vec<Problem>,
}

#[derive(Serialize, ToSchema)]
pub struct GraphPackage {
    #[schema(example = "Newtonsoft.Json")]
    pub id: String,
    #[schema(example = "13.0.3")]
    pub version: String,
    /// Whether the project itself references it.
    direct: bool,
    /// What it asks for on this framework.
    pub dependencies: Vec<Reference>,
    pub policy: Verdict,
}

enum Supply {
    Versions(PackageId, Arc<Versions>),
    Manifest(PackageId, Version, Arc<Manifest>),
}

pub async fn of_project(source: &Source, request: GraphRequest) -> Result<Graph> {
    let reference = |Reference { id, range }| {
        let parsed: PackageId = id.parse()?;
        let range = if range.trim().is_empty() { Ok(VersionRange::ALL) } else { range.parse() };
        Ok((id, range.map_err(|invalid| Error::BadInput(format!("package {parsed}: {invalid}")))?))
    };
    if request.packages.len() > MAX_NODES {
        return Err(too_large());
    }
    resolve(source, &request.framework, request.packages.into_iter().map(reference).collect::<Result<_>>()?).await
}

/// The graph of a project that references one package. Without a version, the latest.
pub async fn of_package(source: &Source, id: &PackageId, version: Option<Version>, framework: &str) -> Result<Graph> {
    Framework::of_project(framework)?;
    let version = packages::version_or_latest(source, id, version).await?;
    if !source.get(&Resource::Versions(id.clone())).await?.view::<Versions>().await?.contains(&version) {
        return Err(Error::NotFound(format!("version {version} is not in the version list of package {id}")));
    }
    resolve(source, framework, vec![(id.to_string(), VersionRange::exactly(&version))]).await
}

async fn resolve(source: &Source, framework: &str, references: Vec<(String, VersionRange)>) -> Result<Graph> {
    let parsed = Framework::of_project(framework)?;
    let Resolved { packages, problems } = drive(source, Resolver::new(parsed, references)).await?;
    let describe = |package: Package| async move {
        let dependency = |(id, range): (String, VersionRange)| Reference { id, range: range.to_string() };
        Ok::<_, Error>(GraphPackage {
            policy: source.verdict(&package.id, &package.version).await?.verdict,
            id: package.name,
            version: package.version.to_string(),
            direct: package.is_direct,
            dependencies: package.dependencies.into_iter().map(dependency).collect(),
        })
    };
    let packages = match packages {
        Some(packages) => Some(stream::iter(packages).map(describe).buffered(FETCHES_AT_ONCE).try_collect().await?),
        None => None,
    };
    Ok(Graph { framework: framework.to_owned(), packages, problems })
}

async fn drive(source: &Source, mut resolver: Resolver) -> Result<Resolved> {
    // Each need comes with whether it is only foreseen. A manifest that is fetched beside its version list saves a round trip.
    let (mut waiting, mut running, mut foreseen) = (VecDeque::new(), FuturesUnordered::new(), HashSet::new());
    loop {
        let is_small = resolver.size() <= SMALL_GRAPH;
        let advance = move || {
            let mut likely = Vec::new();
            let step = resolver.step(|id, version| likely.push(Need::Manifest(id.clone(), version.clone())));
            Ok((resolver, step, likely))
        };
        let (step, likely);
        (resolver, step, likely) = if is_small { advance() } else { source.compute(advance).await }?;
        match step {
            Step::Done(resolved) => return Ok(resolved),
            Step::TooLarge => return Err(too_large()),
            Step::Waiting(needs) => waiting.extend(needs.into_iter().map(|need| (need, false))),
        }
        waiting.extend(
            likely
                .into_iter()
                .filter(|need| foreseen.len() < MAX_NODES && foreseen.insert(need.clone()))
                .map(|need| (need, true)),
        );
        let mut is_supplied = false;
        loop {
            while running.len() < FETCHES_AT_ONCE
                && let Some((need, is_foreseen)) = waiting.pop_front()
            {
                running.push(fetch(source, need).map(move |supply| (!is_foreseen).then_some(supply)));
            }
            // All that has arrived is handed over before the next step.
            let arrived = if is_supplied { running.next().now_or_never().flatten() } else { running.next().await };
            match arrived {
                Some(Some(supply)) => match supply? {
                    Supply::Versions(id, versions) => resolver.supply_versions(&id, versions),
                    Supply::Manifest(id, version, manifest) => resolver.supply_manifest(&id, &version, &manifest),
                },
                Some(None) => continue,
                None if is_supplied => break,
                None => return Err(Error::internal("the resolver waits for nothing")),
            }
            is_supplied = true;
        }
    }
}

async fn fetch(source: &Source, need: Need) -> Result<Supply> {
    match need {
        Need::Versions(id) => {
            let list = source.get(&Resource::Versions(id.clone())).await?;
            Ok(Supply::Versions(
                id,
                if list.is_not_found() { Arc::new(Versions(Vec::new())) } else { list.view().await? },
            ))
        }
        Need::Manifest(id, version) => {
            match source.get(&Resource::File(FileKind::Nuspec, id.clone(), version.clone())).await? {
                nuspec if nuspec.is_not_found() => Err(Error::listed_but_absent(nuspec.resource())),
                nuspec => Ok(Supply::Manifest(id, version, nuspec.view().await?)),
            }
        }
    }
}

fn too_large() -> Error {
    Error::TooLarge(format!("a dependency graph can have at most {MAX_NODES} nodes"))
}
