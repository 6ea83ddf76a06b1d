//! The page at `/packages`.

use std::sync::Arc;

use actix_web::{HttpResponse, ResponseError};
use askama::Template;
use serde_json::Value;

use super::{owner_among_several, render};
use crate::{
    api::request::Caller,
    error::{Error, Result},
    feed::Documents,
    nuget::{PackageId, Resource, SearchQuery, documents, links::package_page},
};

const PAGE_SIZE: u32 = 20;
const MAX_TEXT_LENGTH: usize = 300;

#[derive(Template)]
#[template(path = "search.html", config = "src/api/pages/askama.toml")]
struct SearchPage<'a> {
    base: &'a str,
    query: &'a str,
    hits: Vec<ListedPackage>,
    is_stale: bool,
    warning: Option<String>,
    failure: Option<Error>,
    /// The page of the package that the query may name. It is offered when search has nothing.
    guess: Option<String>,
    /// How many hits the next page skips, if there is one.
    next: Option<u32>,
}

struct ListedPackage {
    id: String,
    link: String,
    version: String,
    description: String,
    feed: Option<String>,
}

#[derive(Default)]
struct Results {
    hits: Vec<ListedPackage>,
    total_hits: u64,
    is_stale: bool,
    /// Names the feeds whose hits are missing.
    warning: Option<String>,
}

pub async fn page(caller: &Caller) -> Result<HttpResponse> {
    let text = caller.query().text("q").unwrap_or_default();
    let skip = caller.query().number("skip")?.unwrap_or(0);
    let query = SearchQuery {
        q: Some(text.trim().to_owned()),
        skip: Some(skip),
        take: Some(PAGE_SIZE),
        semver2: true,
        ..SearchQuery::default()
    };
    query.check().map_err(Error::BadInput)?;

    let searched = search(caller, query).await;
    let failure = searched.as_ref().err().cloned();
    let results = searched.unwrap_or_default();
    let next = skip + PAGE_SIZE;
    let page = SearchPage {
        base: &caller.base,
        query: &text,
        hits: results.hits,
        is_stale: results.is_stale,
        warning: results.warning,
        failure,
        guess: text.trim().parse().ok().map(|id| package_page(&caller.base, &id, None)),
        next: (results.total_hits > next.into()).then_some(next),
    };
    let mut response = render(caller, &page)?;
    if let Some(error) = &page.failure {
        *response.status_mut() = error.status_code();
    }
    Ok(response)
}

async fn search(caller: &Caller, query: SearchQuery) -> Result<Results> {
    let response = caller.source().get(&Resource::Search(Arc::new(query))).await?;
    let document: Value = response.read(|results| documents::parse(results)).await?;
    let hits = document["data"].as_array().into_iter().flatten().take(PAGE_SIZE as usize);
    Ok(Results {
        hits: hits.filter_map(|hit| ListedPackage::of(caller, hit)).collect(),
        total_hits: document["totalHits"].as_u64().unwrap_or(0),
        is_stale: response.outcome.is_stale(),
        warning: response.warning().map(str::to_owned),
    })
}

impl ListedPackage {
    fn of(caller: &Caller, hit: &Value) -> Option<Self> {
        let text = |key| hit[key].as_str().unwrap_or_default().chars().take(MAX_TEXT_LENGTH).collect::<String>();
        let id: PackageId = text("id").parse().ok()?;
        Some(Self {
            id: text("id"),
            link: package_page(&caller.base, &id, None),
            version: text("version"),
            description: text("description"),
            feed: owner_among_several(caller, &id).map(str::to_owned),
        })
    }
}
