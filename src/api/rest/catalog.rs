use actix_web::HttpResponse;

use crate::{
    api::{openapi::schemas, reply, request::Caller},
    catalog::events::{self, DEFAULT_LIMIT, EventBatch, IdFilter},
    error::{Error, Missing, Result},
    feed::Documents,
    nuget::{self, CatalogName, PackageId, Resource},
};

/// List catalog events after a cursor
///
/// Pass each reply's `cursor` as the next `after`, and no event is lost or repeated. A batch can be empty while
/// `more` is true, since each call reads only a few pages.
#[utoipa::path(
    get, path = "/v1/-/catalog/events", operation_id = "listCatalogEvents", tag = "Follow changes",
    params(
        ("after" = Option<String>, Query, description = "A cursor or any timestamp. Without it: no events, and the newest cursor."),
        ("id" = Option<String>, Query, description = "Ids, or prefixes such as `Contoso.*`, separated by commas."),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000,
            description = "The batch ends with the commit that holds this many events. The default is 100."),
    ),
    responses((status = 200, description = "A batch", body = EventBatch)),
    extensions(("x-shared-replies" = json!({"uncached": true, "untagged": true}))),
)]
pub async fn events(caller: Caller) -> Result<HttpResponse> {
    let query = caller.query();
    let patterns: Vec<_> = query.all("id").collect();
    let filter = if patterns.is_empty() { IdFilter::default() } else { patterns.join(",").parse()? };
    let limit = query.number("limit")?.unwrap_or(DEFAULT_LIMIT);
    reply::passing_answer(
        &caller,
        events::list(caller.source(), query.optional("after")?, &filter, limit, &caller.base).await?,
    )
    .await
}

/// Get the catalog's index
///
/// On nuget.org this is several megabytes.
#[utoipa::path(
    get, path = "/v1/-/catalog/index-json", operation_id = "getCatalogIndex", tag = "Raw NuGet documents",
    responses((status = 200, description = "The index", body = schemas::CatalogIndex)),
)]
pub async fn index(caller: Caller) -> Result<HttpResponse> {
    reply::resource(&caller, Resource::CatalogIndex).await
}

/// Get a catalog page
#[utoipa::path(
    get, path = "/v1/-/catalog/pages/{pagename}", operation_id = "getCatalogPage", tag = "Raw NuGet documents",
    params(("pagename" = String, Path, description = "The page's name in the index.", example = "page2944")),
    responses((status = 200, description = "The page", body = schemas::CatalogPage)),
)]
pub async fn page(caller: Caller) -> Result<HttpResponse> {
    reply::resource(
        &caller,
        Resource::CatalogPage(CatalogName::page(caller.segment("pagename").trim_end_matches(".json"))?),
    )
    .await
}

/// Get a catalog leaf
#[utoipa::path(
    get, path = "/v1/-/catalog/data/{timestamp}/{lowerid}/{version}", operation_id = "getCatalogLeaf", tag = "Raw NuGet documents",
    params(
        ("timestamp" = String, Path, description = "The leaf's folder, as in the link of a catalog page.", example = "2018.10.29.04.23.22"),
        ("lowerid" = String, Path, description = "The package id, in any case.", example = "xunit.core", max_length = 128),
        ("version" = String, Path, description = "The version, in any spelling that NuGet accepts.", example = "2.4.1"),
    ),
    responses((status = 200, description = "The leaf", body = schemas::CatalogLeaf)),
)]
pub async fn leaf(caller: Caller) -> Result<HttpResponse> {
    let folder = CatalogName::dated_folder(&caller.segment("timestamp"))?;
    let id: PackageId = caller.path("lowerid")?;
    let version: nuget::Version = caller.path("version")?;
    if caller.source().router().is_claimed(&id) {
        return Err(Error::not_found(Missing::Other, format!("the catalog does not cover package {id}")));
    }
    let named = |version: &str| format!("{folder}/{id}.{version}").parse().map(Resource::CatalogLeaf);
    let mut found = caller.source().get(&named(&version.to_lower())?).await?;
    // A delete's leaf can be named after the version as its author spelled it.
    if found.is_not_found()
        && let Ok(as_spelled) = named(&caller.segment("version").to_ascii_lowercase())
        && as_spelled != *found.resource()
    {
        found = caller.source().get(&as_spelled).await?;
    }
    reply::document(&caller, &found).await
}
