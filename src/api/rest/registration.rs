use actix_web::HttpResponse;

use super::parameters::{Id, IdOfFewVersions};
use crate::{
    api::{openapi::schemas, reply, request::Caller},
    error::Result,
    nuget::{Hive, Resource},
    packages,
};

/// Get a package's registration index
///
/// Lists the pages of its versions, SemVer 2 ones included. A package with few versions has its pages inlined.
#[utoipa::path(
    get, path = "/v1/{lowerid}/index-json", operation_id = "getRegistrationIndex", tag = "Raw NuGet documents",
    params(IdOfFewVersions),
    responses((status = 200, description = "The index", body = schemas::RegistrationIndex)),
)]
pub async fn index(caller: Caller) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::Registration(Hive::SemVer2, caller.path("lowerid")?)).await
}

/// Get a registration page
///
/// Take `lower` and `upper` from the index. A page that upstream only inlines is served too.
#[utoipa::path(
    get, path = "/v1/{lowerid}/page/{lower}/upper-json", operation_id = "getRegistrationPage", tag = "Raw NuGet documents",
    params(
        IdOfFewVersions,
        ("lower" = String, Path, description = "The page's lowest version.", example = "1.0.0"),
        ("upper" = Option<String>, Query, description = "Its highest version. Without it, the page that starts at `lower`."),
    ),
    responses((status = 200, description = "The page", body = schemas::RegistrationPage)),
)]
pub async fn page(caller: Caller) -> Result<HttpResponse> {
    let id = caller.path("lowerid")?;
    let lower = caller.path("lower")?;
    let upper = caller.query().optional("upper")?;
    reply::document(&caller, &packages::page(caller.source(), &id, &lower, upper).await?).await
}

/// Get one version's registration leaf
#[utoipa::path(
    get, path = "/v1/{lowerid}/version-json", operation_id = "getRegistrationLeaf", tag = "Raw NuGet documents",
    params(Id, ("version" = String, Query, description = "In any spelling that NuGet accepts.", example = "13.0.3")),
    responses((status = 200, description = "The leaf", body = schemas::RegistrationLeaf)),
)]
pub async fn leaf(caller: Caller) -> Result<HttpResponse> {
    reply::resource(
        &caller,
        Resource::RegistrationLeaf(Hive::SemVer2, caller.path("lowerid")?, caller.query().required("version")?),
    )
    .await
}
