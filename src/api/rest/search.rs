use std::sync::Arc;

use actix_web::HttpResponse;

use super::parameters::Search;
use crate::{
    api::{openapi::schemas, reply, request::Caller},
    error::Result,
    nuget::Resource,
};

/// Search for packages
///
/// SemVer 2 packages are included; unlisted ones are not.
#[utoipa::path(
    get, path = "/v1/-/search", operation_id = "searchPackages", tag = "Search",
    params(Search),
    responses((status = 200, description = "The results", body = schemas::SearchResults)),
)]
pub async fn search(caller: Caller) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::Search(Arc::new(caller.query().search_query()?))).await
}

/// Complete a package id
#[utoipa::path(
    get, path = "/v1/-/autocomplete", operation_id = "autocompletePackageIds", tag = "Search",
    params(Search),
    responses((status = 200, description = "Matching ids", body = schemas::Completions)),
)]
pub async fn autocomplete(caller: Caller) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::Autocomplete(Arc::new(caller.query().search_query()?))).await
}
