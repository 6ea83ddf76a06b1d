//! `/v3`: the NuGet V3 source.

use std::sync::Arc;

use actix_web::{HttpResponse, web::ServiceConfig};

use super::{caller::Caller, no_route, readable};
use crate::{
    error::{Error, Result},
    nuget::{Resource, SearchQuery, Service, Version},
};

const FOLDERS: [&str; 6] =
    ["flatcontainer", "registration", "registration-semver1", "catalog", "vulnerabilities", "repository-signatures"];

/// `Resource` knows the layout within each folder. The folders are routes so that metrics tell them apart.
pub fn routes(config: &mut ServiceConfig) {
    for folder in FOLDERS {
        config.service(readable(&format!("/{folder}/{{path}}*"), move |caller| in_folder(caller, folder)));
    }
    config.service(readable("/index.json", service_index));
    config.service(readable("/search", search));
    config.service(readable("/autocomplete", autocomplete));
}

async fn in_folder(caller: Caller, folder: &str) -> Result<HttpResponse> {
    match Resource::in_folder(folder, caller.request.match_info().query("path"))? {
        Some(resource) => serve(&caller, resource).await,
        None => no_route(caller.request).await,
    }
}

async fn service_index(caller: Caller) -> Result<HttpResponse> {
    serve(&caller, Resource::ServiceIndex).await
}

async fn search(caller: Caller) -> Result<HttpResponse> {
    serve(&caller, Resource::Search(Arc::new(search_query(&caller)?))).await
}

async fn autocomplete(caller: Caller) -> Result<HttpResponse> {
    let query = SearchQuery { id: caller.query().optional("id")?, ..search_query(&caller)? };
    serve(&caller, Resource::Autocomplete(Arc::new(query))).await
}

fn search_query(caller: &Caller) -> Result<SearchQuery> {
    let level: Option<Version> = caller.query().optional("semVerLevel")?;
    caller.query().search_query(level.is_some_and(|level| level.major() >= 2))
}

/// Offline, only an id of which nothing is stored is absent: it may be another source's. To NuGet, any other 404
/// would mean "no such version" or "nothing to report".
async fn serve(caller: &Caller, resource: Resource) -> Result<HttpResponse> {
    let id = resource.package_id().filter(|_| Service::of(&resource) == Service::Feed).cloned();
    match (caller.serve(resource).await, id) {
        (Err(Error::Offline(cause)), Some(id)) if !caller.source().stores_anything_of(&id).await => {
            Err(Error::Offline(cause))
        }
        (Err(Error::Offline(cause)), _) => Err(Error::Unavailable(cause)),
        (other, _) => other,
    }
}
