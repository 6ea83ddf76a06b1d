//! The page at `/packages`.

use std::sync::Arc;

use actix_web::HttpResponse;
use askama::Template;
use serde_json::Value;

use super::render;
use crate::{
    api::request::Caller,
    error::{Error, Result},
    feed::Documents,
    nuget::{PackageId, Resource, SearchQuery, documents, links::package_page},
};

const PAGE_SIZE: u32 = 20;

#[derive(Template)]
#[template(path = "search.html", config = "src/api/pages/askama.toml")]
struct SearchPage<'a> {
    base: &'a str,
    query: &'a str,
    hits: Vec<Hit>,
    is_stale: bool,
    failure: Option<Error>,
    /// The page of the package that the query may name. It is offered when search has nothing.
    guess: Option<String>,
    next: Option<u32>,
}

struct Hit {
    id: String,
    link: String,
    version: String,
    description: String,
    feed: String,
}

pub async fn page(caller: &Caller) -> Result<HttpResponse> {
    let (text, skip) = (caller.query().text("q").unwrap_or_default(), caller.query().number("skip")?.unwrap_or(0));
    let (q, take) = (Some(text.trim().to_owned()), Some(PAGE_SIZE));
    let query = SearchQuery { q, skip: Some(skip), take, semver2: true, ..SearchQuery::default() };
    query.check().map_err(Error::BadInput)?;
    let (found, failure) = match search(caller, query).await {
        Ok(found) => (found, None),
        Err(error) => (Default::default(), Some(error)),
    };
    let (results, is_stale): (Value, bool) = found;
    let (data, base) = (results["data"].as_array().map_or(&[][..], Vec::as_slice), &caller.base);
    let page = SearchPage {
        base,
        query: &text,
        hits: data.iter().take(PAGE_SIZE as usize).filter_map(|result| hit(caller, result)).collect(),
        is_stale,
        failure,
        guess: text.trim().parse().ok().map(|id| package_page(base, &id, None)),
        next: Some(skip + PAGE_SIZE).filter(|next| results["totalHits"].as_u64() > Some((*next).into())),
    };
    let mut response = render(caller, &page)?;
    page.failure.iter().for_each(|error| *response.status_mut() = actix_web::ResponseError::status_code(error));
    Ok(response)
}

async fn search(caller: &Caller, query: SearchQuery) -> Result<(Value, bool)> {
    let found = caller.source().get(&Resource::Search(Arc::new(query))).await?;
    Ok((found.read(|results| documents::parse(results)).await?, found.outcome.is_stale()))
}

fn hit(caller: &Caller, result: &Value) -> Option<Hit> {
    let text = |key| result[key].as_str().unwrap_or_default().chars().take(300).collect::<String>();
    let id: PackageId = text("id").parse().ok()?;
    Some(Hit {
        id: text("id"),
        link: package_page(&caller.base, &id, None),
        version: text("version"),
        description: text("description"),
        feed: caller.source().owner(&id).name().to_owned(),
    })
}
