use actix_web::HttpResponse;

use super::parameters::{Id, Version};
use crate::{
    api::{openapi::schemas::Binary, reply, request::Caller},
    error::Result,
    nuget::{FileKind, Resource, documents::versions::VersionList},
};

/// List a package's versions
///
/// Unlisted versions are included.
#[utoipa::path(
    get, path = "/v1/{lowerid}/versions-json", operation_id = "listVersions", tag = "Look up packages",
    params(Id),
    responses((status = 200, description = "The versions", body = VersionList)),
)]
pub async fn versions(caller: Caller) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::Versions(caller.path("lowerid")?)).await
}

/// Download a package
///
/// A package that fails its check ends in a cut transfer or a 502, never in a complete body.
#[utoipa::path(
    get, path = "/v1/{lowerid}/{version}/nupkg", operation_id = "getPackageContent", tag = "Download",
    params(Id, Version),
    responses(
        (status = 200, description = "The .nupkg file", body = Binary, content_type = "application/octet-stream"),
        (status = 206, description = "The `Range` asked for", body = Binary, content_type = "application/octet-stream"),
    ),
    extensions(("x-shared-replies" = json!({"with": ["416", "451"]}))),
)]
pub async fn nupkg(caller: Caller) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::Package(caller.path("lowerid")?, caller.path("version")?)).await
}

/// Get a package's manifest
#[utoipa::path(
    get, path = "/v1/{lowerid}/{version}/nuspec", operation_id = "getPackageManifest", tag = "Download",
    params(Id, Version),
    responses((status = 200, description = "The .nuspec file", body = Binary, content_type = "application/xml")),
)]
pub async fn nuspec(caller: Caller) -> Result<HttpResponse> {
    file(caller, FileKind::Nuspec).await
}

/// Get a package's embedded readme
#[utoipa::path(
    get, path = "/v1/{lowerid}/{version}/readme", operation_id = "getPackageReadme", tag = "Download",
    params(Id, Version),
    responses((status = 200, description = "The readme", body = Binary, content_type = "text/markdown")),
)]
pub async fn readme(caller: Caller) -> Result<HttpResponse> {
    file(caller, FileKind::Readme).await
}

/// Get a package's icon
#[utoipa::path(
    get, path = "/v1/{lowerid}/{version}/icon", operation_id = "getPackageIcon", tag = "Download",
    params(Id, Version),
    responses((
        status = 200, description = "The icon",
        content((Binary = "image/png"), (Binary = "image/jpeg"), (Binary = "application/octet-stream")),
    )),
)]
pub async fn icon(caller: Caller) -> Result<HttpResponse> {
    file(caller, FileKind::Icon).await
}

async fn file(caller: Caller, kind: FileKind) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::File(kind, caller.path("lowerid")?, caller.path("version")?)).await
}
