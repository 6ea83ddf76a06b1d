use actix_web::{HttpResponse, web::Payload};

use super::parameters::Id;
use crate::{
    api::{
        reply::{self, batch::BatchResults},
        request::{Caller, params::missing},
    },
    error::{Error, Result},
    nuget::{Shape, SummaryKey, text},
    packages::{
        self, Check, ReleaseList, Resolution,
        batch::{self, BatchRequest},
        model::Package,
    },
};

/// Get a package's details in one call
///
/// Joins the registration, the catalog leaf, search and the advisory pages. If one of the last three cannot answer,
/// what it would have given is left out, and `missingSources` names it.
#[utoipa::path(
    get, path = "/v1/{lowerid}/package-json", operation_id = "getPackage", tag = "Look up packages",
    params(
        Id,
        ("version" = Option<String>, Query,
            description = "Without it: the latest listed stable version, or prerelease if there is no stable one."),
        ("prerelease" = Option<bool>, Query, description = "Whether a prerelease can be the latest version."),
    ),
    responses((status = 200, description = "The package", body = Package)),
)]
pub async fn package(caller: Caller) -> Result<HttpResponse> {
    let query = caller.query();
    let key =
        SummaryKey::new(caller.path("lowerid")?, query.optional("version")?, query.flag("prerelease")?, caller.site());
    reply::joined(&caller, Shape::Full, packages::summary(caller.source(), key).await).await
}

/// Get many packages in one call
///
/// Takes up to 1,000 packages, by id or by package URL, and answers in the same order. A failure costs only its own
/// entry, which then has a `problem` in place of a `package`.
#[utoipa::path(
    post, path = "/v1/-/packages", operation_id = "getPackages", tag = "Look up packages",
    request_body = BatchRequest,
    responses((status = 200, description = "One result for each entry", body = BatchResults)),
    extensions(("x-shared-replies" = json!({"without": ["404", "502", "504"]}))),
)]
pub async fn packages(caller: Caller, payload: Payload) -> Result<HttpResponse> {
    let (body, _room) = caller.state.bodies.read(caller.request.headers(), payload.into_inner()).await?;
    let parse = move || {
        let wrong =
            |error: serde_json::Error| Error::BadInput(format!("the body is not a batch: {:.200}", error.to_string()));
        serde_json::from_str(&text::decode(&body)).map_err(wrong)
    };
    let request = caller.source().compute(parse).await?;
    let answers = batch::batch(caller.source(), request, caller.site()).await?;
    reply::batch::send(&caller, answers).await
}

/// List a package's versions with their dates, advisories and verdicts
///
/// Every version is there, lowest first, also those that are unlisted or that the policy blocks. To hear of new
/// releases, ask again with `If-None-Match`.
#[utoipa::path(
    get, path = "/v1/{lowerid}/releases-json", operation_id = "listReleases", tag = "Look up packages",
    params(Id),
    responses((status = 200, description = "The releases", body = ReleaseList)),
)]
pub async fn releases(caller: Caller) -> Result<HttpResponse> {
    let found = packages::releases(caller.source(), caller.path("lowerid")?, caller.site()).await;
    reply::joined(&caller, Shape::Releases, found).await
}

/// Resolve a version range
///
/// Picks as restore does: the lowest version in range, or the highest that matches a floating pattern.
#[utoipa::path(
    get, path = "/v1/{lowerid}/resolve-json", operation_id = "resolveVersion", tag = "Look up packages",
    params(Id, ("range" = String, Query, description = "Such as `1.0`, `[1.0,2.0)` or `1.*`.", example = "13.*")),
    responses((status = 200, description = "The version", body = Resolution)),
)]
pub async fn resolve(caller: Caller) -> Result<HttpResponse> {
    let id = caller.path("lowerid")?;
    let range = caller.query().text("range").ok_or_else(|| missing("range"))?;
    let (resolution, versions) = packages::resolve(caller.source(), &id, &range).await?;
    reply::answer(&caller, &resolution, &versions)
}

/// Check a version against the policy
///
/// It says whether the policy allows the version, and not whether the version exists. With no policy, every version
/// is allowed.
#[utoipa::path(
    get, path = "/v1/{lowerid}/policy-json", operation_id = "checkPackage", tag = "Look up packages",
    params(Id, ("version" = Option<String>, Query, description = "Without it: the latest listed stable version that is allowed, or the latest one if none is.")),
    responses((status = 200, description = "The verdict", body = Check)),
    extensions(("x-shared-replies" = json!({"uncached": true}))),
)]
pub async fn policy(caller: Caller) -> Result<HttpResponse> {
    let id = caller.path("lowerid")?;
    let version = caller.query().optional("version")?;
    reply::tagged_answer(&caller, packages::check(caller.source(), &id, version).await?).await
}
