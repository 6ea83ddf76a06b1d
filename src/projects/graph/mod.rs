//! Dependency graphs, as REST, MCP and the pages give them.

mod driver;

use std::collections::HashSet;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::resolver::{Code, FrameworkKey, Group, IdKey, Index, MAX_NODES, NodeKey, Problem, too_large};
use crate::{
    error::{Error, Missing, Result},
    feed::Documents,
    nuget::{Framework, PackageId, Resource, Version, VersionRange, documents::versions::Versions},
    packages,
    policy::Verdict,
    sorting::Order,
    source::Source,
};
use driver::Driver;

/// How many verdicts one graph asks for at once. It must leave room upstream for restores.
const VERDICTS_AT_ONCE: usize = 96;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"framework": "net8.0", "packages": [{"id": "Newtonsoft.Json", "range": "13.*"}]}))]
pub struct GraphRequest {
    /// The project's target framework, such as `net8.0`, `net8.0-windows` or `net48`.
    pub framework: String,
    /// The project's package references.
    pub packages: Vec<Reference>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Reference {
    /// The package id, in any case.
    pub id: String,
    /// The version range, as in a project file: `1.0` (at least), `[1.0]` (exactly) or `1.*`.
    /// If it is empty, any version will do.
    #[serde(default, alias = "version")]
    pub range: String,
}

#[derive(Serialize, ToSchema)]
pub struct Graph {
    #[schema(example = "net8.0")]
    framework: String,
    /// The chosen versions, sorted by id. Null after a conflict or a cycle, when restore has no result either.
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

impl GraphRequest {
    /// The id and range of each reference.
    pub fn references(&self) -> Result<Vec<(String, VersionRange)>> {
        if self.packages.len() > MAX_NODES {
            return Err(too_large());
        }
        self.packages.iter().map(|reference| Ok((reference.id.clone(), reference.parsed_range()?))).collect()
    }
}

impl Reference {
    fn parsed_range(&self) -> Result<VersionRange> {
        let id: PackageId = self.id.parse()?;
        if self.range.trim().is_empty() {
            return Ok(VersionRange::ALL);
        }
        self.range.parse().map_err(|invalid| Error::BadInput(format!("package {id}: {invalid}")))
    }
}

pub async fn of_project(source: &Source, request: GraphRequest) -> Result<Graph> {
    resolve(source, &request.framework, request.references()?).await
}

/// The graph of a project that references one package. Without a version, the latest.
pub async fn of_package(source: &Source, id: &PackageId, version: Option<Version>, framework: &str) -> Result<Graph> {
    Framework::of_project(framework)?;
    let version = packages::version_or_latest(source, id, version).await?;
    let versions = source.get(&Resource::Versions(id.clone())).await?.view::<Versions>().await?;
    if !versions.contains(&version) {
        return Err(Error::not_found(
            Missing::Version,
            format!("version {version} is not in the version list of package {id}"),
        ));
    }
    resolve(source, framework, vec![(id.to_string(), VersionRange::exactly(&version))]).await
}

async fn resolve(source: &Source, framework: &str, references: Vec<(String, VersionRange)>) -> Result<Graph> {
    let mut driver = Driver::new(source);
    let request = driver.request(&Framework::of_project(framework)?, references);
    let resolved = driver.resolve(request.clone()).await?;
    let index = &driver.index;
    let mut graph =
        Graph { framework: framework.to_owned(), packages: None, problems: Problem::all(index, &resolved.issues) };
    graph.problems.extend(blocked_downloads(source, index, &resolved.discarded).await?);
    if resolved.has_result() {
        let direct: HashSet<_> = request.references.iter().map(|edge| index[*edge].id).collect();
        let mut winners = resolved.packages;
        winners.order_by_key(|node| &index[index[*node].id].parsed);
        let described = stream::iter(winners).map(|node| describe(source, index, request.framework, &direct, node));
        let described: Vec<_> = described.buffered(VERDICTS_AT_ONCE).try_collect().await?;
        graph.packages = Some(described.into_iter().flatten().collect());
    }
    Ok(graph)
}

/// Lists the blocked versions that lose. Restore downloads every version that competes, so those still stop it.
async fn blocked_downloads(source: &Source, index: &Index, discarded: &[NodeKey]) -> Result<Vec<Problem>> {
    let identity = |node: &NodeKey| {
        index.identity(*node).map(|(id, version)| (id.clone(), version.clone(), index[*node].name.clone()))
    };
    let mut downloads: Vec<_> = discarded.iter().filter_map(identity).collect();
    downloads.order();
    let judged = stream::iter(downloads).map(|(id, version, name)| async move {
        let verdict = source.verdict(&id, &version).await?.verdict;
        if verdict.allowed {
            return Ok::<_, Error>(None);
        }
        let reason = verdict.reason.unwrap_or_default();
        let message =
            format!("Restore downloads {name} {version} before it discards it, and the policy blocks it: {reason}");
        Ok(Some(Problem { code: Code::Blocked, id: name, message }))
    });
    let problems: Vec<_> = judged.buffered(VERDICTS_AT_ONCE).try_collect().await?;
    Ok(problems.into_iter().flatten().collect())
}

/// Describes a winner, with the policy's verdict.
async fn describe(
    source: &Source,
    index: &Index,
    framework: FrameworkKey,
    direct: &HashSet<IdKey>,
    node: NodeKey,
) -> Result<Option<GraphPackage>> {
    let Some((id, version)) = index.identity(node) else { return Ok(None) };
    let edges = index.chosen_group(node, framework).into_iter().flat_map(Group::edges).map(|edge| &index[edge]);
    Ok(Some(GraphPackage {
        id: index[node].name.clone(),
        version: version.to_string(),
        direct: direct.contains(&index[node].id),
        dependencies: edges.map(|edge| Reference { id: edge.name.clone(), range: edge.range.to_string() }).collect(),
        policy: source.verdict(id, version).await?.verdict,
    }))
}
