use actix_web::{HttpResponse, web::Payload};

use super::parameters::Id;
use crate::{
    api::{
        reply,
        request::{Caller, params::missing},
    },
    error::{Error, Result},
    nuget::text,
    projects::{
        audit::{self, Audit, request::AuditRequest},
        graph::{self, Graph, GraphRequest},
    },
};

/// Resolve a project's dependency graph
///
/// Gives the versions that restore would choose, and the problems that it would report, for up to 5,000 nodes.
/// It adds no implicit references and prunes nothing.
#[utoipa::path(
    post, path = "/v1/-/graph", operation_id = "resolveDependencies", tag = "Check a project",
    request_body = GraphRequest,
    responses((status = 200, description = "The graph", body = Graph)),
)]
pub async fn project_graph(caller: Caller, payload: Payload) -> Result<HttpResponse> {
    let (body, _room) = caller.state.bodies.read(caller.request.headers(), payload.into_inner()).await?;
    let parse = move || {
        let wrong = |error: serde_json::Error| {
            Error::BadInput(format!("the body is not a graph request: {:.200}", error.to_string()))
        };
        serde_json::from_str(&text::decode(&body)).map_err(wrong)
    };
    let request = caller.source().compute(parse).await?;
    let graph = graph::of_project(caller.source(), request).await?;
    reply::passing_answer(&caller, graph).await
}

/// See what a package brings in
///
/// The graph of a project that references only this package.
#[utoipa::path(
    get, path = "/v1/{lowerid}/graph-json", operation_id = "getPackageGraph", tag = "Check a project",
    params(
        Id,
        ("framework" = String, Query, description = "The project's target framework.", example = "net8.0"),
        ("version" = Option<String>, Query, description = "Without it: the latest listed stable version."),
    ),
    responses((status = 200, description = "The graph", body = Graph)),
    extensions(("x-shared-replies" = json!({"uncached": true, "with": ["413"]}))),
)]
pub async fn package_graph(caller: Caller) -> Result<HttpResponse> {
    let id = caller.path("lowerid")?;
    let query = caller.query();
    let framework = query.text("framework").ok_or_else(|| missing("framework"))?;
    let graph = graph::of_package(caller.source(), &id, query.optional("version")?, &framework).await?;
    reply::tagged_answer(&caller, graph).await
}

/// Audit packages
///
/// Takes a list, or a dependency file as it is: `packages.lock.json`, `project.assets.json`, `packages.config`,
/// `*.deps.json`, `dotnet-tools.json` or `paket.lock`. The limits are 5,000 packages and 8 MiB.
/// If advisories are unavailable, or the file is that of a failed restore, the reply is an error and never clean.
#[utoipa::path(
    post, path = "/v1/-/audit", operation_id = "auditPackages", tag = "Check a project",
    request_body = AuditRequest,
    responses((status = 200, description = "One result for each package", body = Audit)),
    extensions(("x-shared-replies" = json!({"without": ["404"]}))),
)]
pub async fn audit(caller: Caller, payload: Payload) -> Result<HttpResponse> {
    let (body, _room) = caller.state.bodies.read(caller.request.headers(), payload.into_inner()).await?;
    let asked = caller.source().compute(move || audit::request::from_bytes(&body)).await?;
    let mut audit = audit::audit(caller.source(), asked.packages, &caller.base).await?;
    audit.suppress(&asked.suppressions);
    reply::passing_answer(&caller, audit).await
}
