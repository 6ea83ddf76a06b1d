//! `/v1`: the REST resources. Each handler carries its own OpenAPI description.

pub mod answers;
pub mod catalog;
pub mod content;
pub mod fix;
pub mod parameters;
pub mod projects;
pub mod registration;
pub mod search;

use std::{future::ready, rc::Rc};

use actix_web::{
    Handler, HttpResponse,
    web::{self, ServiceConfig},
};
use futures_util::future::Either;

use super::{allow_only, readable, request::Caller};
use crate::error::Result;

pub const PREFIX: &str = "/v1";

pub fn routes(config: &mut ServiceConfig) {
    read::<content::__path_versions, _>(config, content::versions);
    read::<registration::__path_index, _>(config, registration::index);
    read::<answers::__path_package, _>(config, answers::package);
    read::<content::__path_nupkg, _>(config, content::nupkg);
    read::<answers::__path_releases, _>(config, answers::releases);
    read::<answers::__path_resolve, _>(config, answers::resolve);
    read::<answers::__path_policy, _>(config, answers::policy);
    read::<registration::__path_page, _>(config, registration::page);
    read::<registration::__path_leaf, _>(config, registration::leaf);
    read::<content::__path_nuspec, _>(config, content::nuspec);
    read::<content::__path_readme, _>(config, content::readme);
    read::<content::__path_icon, _>(config, content::icon);
    read::<search::__path_search, _>(config, search::search);
    read::<search::__path_autocomplete, _>(config, search::autocomplete);
    read::<catalog::__path_events, _>(config, catalog::events);
    read::<catalog::__path_index, _>(config, catalog::index);
    read::<catalog::__path_page, _>(config, catalog::page);
    read::<catalog::__path_leaf, _>(config, catalog::leaf);
    read::<projects::__path_package_graph, _>(config, projects::package_graph);
    post::<answers::__path_packages, _>(config, answers::packages);
    post::<projects::__path_project_graph, _>(config, projects::project_graph);
    post::<projects::__path_audit, _>(config, projects::audit);
    post::<fix::__path_plan, _>(config, fix::plan);
}

fn post<P: utoipa::Path, F: Handler<(Caller, web::Payload), Output = Result<HttpResponse>>>(
    config: &mut ServiceConfig,
    handler: F,
) {
    let names = query_names::<P>();
    let checked = move |caller: Caller, payload| match caller.query().refuse_near_misses(&names) {
        Ok(()) => Either::Left(handler.call((caller, payload))),
        Err(error) => Either::Right(ready(Err(error))),
    };
    config.service(web::resource(path_of::<P>()).post(checked).default_service(allow_only("POST")));
}

fn read<P: utoipa::Path, F: Handler<(Caller,), Output = Result<HttpResponse>>>(config: &mut ServiceConfig, handler: F) {
    let names = query_names::<P>();
    let checked = move |caller: Caller| match caller.query().refuse_near_misses(&names) {
        Ok(()) => Either::Left(handler.call((caller,))),
        Err(error) => Either::Right(ready(Err(error))),
    };
    config.service(readable(&path_of::<P>(), checked));
}

/// The query parameters that a route's description declares.
fn query_names<P: utoipa::Path>() -> Rc<[String]> {
    let declared = serde_json::json!(P::operation().parameters);
    let in_query = declared.as_array().into_iter().flatten().filter(|parameter| parameter["in"] == "query");
    in_query.filter_map(|parameter| parameter["name"].as_str().map(str::to_owned)).collect()
}

/// Routes take their paths from their descriptions, so the two cannot differ.
fn path_of<P: utoipa::Path>() -> String {
    P::path().replacen(PREFIX, "", 1)
}
