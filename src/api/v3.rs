//! `/v3`: the NuGet V3 source.

use std::sync::Arc;

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, ServiceConfig},
};

use percent_encoding::percent_decode_str;
use serde_json::json;

use super::{State, no_route, readable, reply, request::Caller};
use crate::{
    error::{Error, Missing, Result},
    nuget::{Resource, SearchQuery, Service, Version},
};

const FOLDERS: [&str; 6] =
    ["flatcontainer", "registration", "registration-semver1", "catalog", "vulnerabilities", "repository-signatures"];

/// `Resource` knows the layout within each folder. The folders are routes so that metrics tell them apart.
pub fn routes(config: &mut ServiceConfig) {
    for folder in FOLDERS {
        config.service(readable(&format!("/{folder}/{{path}}*"), any));
    }
    for path in ["/index.json", "/search", "/autocomplete", "/{path}*"] {
        config.service(readable(path, any));
    }
}

/// Stray slashes do not matter: Nexus sends them.
async fn any(request: HttpRequest, state: Data<State>) -> Result<HttpResponse> {
    let unprefixed = request.path().strip_prefix(state.path_prefix()).filter(|rest| rest.starts_with("/v3/"));
    let segments: Vec<_> =
        unprefixed.unwrap_or(request.path()).split('/').filter(|it| !it.is_empty()).skip(1).collect();
    let named = Resource::from_path(&segments.join("/"));
    let caller = Caller::admit_for(&request, named.as_ref().ok().and_then(Option::as_ref))?;
    let resource = match segments[..] {
        ["search"] => Resource::Search(Arc::new(search_query(&caller)?)),
        ["autocomplete"] => match caller.query().optional("id") {
            Ok(None) => Resource::Autocomplete(Arc::new(search_query(&caller)?)),
            // The id decides which upstream is asked, so no other name may go with it.
            Ok(id) => Resource::Autocomplete(Arc::new(SearchQuery { id, q: None, ..search_query(&caller)? })),
            Err(_) => return reply::passing_answer(&caller, json!({ "totalHits": 0, "data": [] })).await,
        },
        _ => match named {
            Ok(Some(resource)) => resource,
            Ok(None) => return no_route(caller.request).await,
            Err(invalid) if segments.iter().any(|segment| is_path_trick(segment)) => return Err(invalid.into()),
            // A folder feed can hold any name, and a 400 here would fail the restore.
            Err(invalid) => return Err(Error::not_found(Missing::Other, invalid)),
        },
    };
    serve(&caller, resource).await
}

fn is_path_trick(segment: &str) -> bool {
    let is_trick =
        |text: &str| matches!(text, "." | "..") || text.contains(|c: char| c.is_control() || "/\\?#%".contains(c));
    percent_decode_str(segment).decode_utf8().map_or(true, |text| is_trick(&text))
}

/// As on nuget.org, a value that cannot be read counts as absent. Upstream applies its own limits.
fn search_query(caller: &Caller) -> Result<SearchQuery> {
    let params = caller.query();
    let level: Option<Version> = params.optional("semVerLevel").unwrap_or_default();
    let query = SearchQuery {
        skip: params.number("skip").unwrap_or_default(),
        take: params.number("take").unwrap_or_default(),
        prerelease: params.flag("prerelease").unwrap_or_default(),
        semver2: level.is_some_and(|level| level.major() >= 2),
        ..params.search_terms()
    };
    query.check_length().map_err(Error::BadInput)?;
    Ok(query)
}

/// Offline, only an id of which nothing is stored is absent: it may be another source's. To NuGet, any other 404
/// would mean "no such version" or "nothing to report".
async fn serve(caller: &Caller, resource: Resource) -> Result<HttpResponse> {
    let id = if Service::of(&resource) == Service::Feed { resource.package_id().cloned() } else { None };
    let cause = match reply::resource(caller, resource).await {
        Err(Error::Offline(cause)) => cause,
        other => return other,
    };
    match id {
        Some(id) if !caller.source().owner(&id).may_store_anything_of(&id).await => Err(Error::Offline(cause)),
        _ => Err(Error::Unavailable(cause)),
    }
}
