//! The page at `/packages`.

use std::sync::Arc;

use actix_web::{HttpResponse, ResponseError};
use askama::Template;
use serde_json::Value;
use url::form_urlencoded::Serializer;

use super::{
    marks::Findings,
    owner_among_several,
    popularity::{Popularity, counted},
    render,
};
use crate::{
    api::request::Caller,
    cache::Deadline,
    error::{Error, Result},
    feed::Documents,
    nuget::{PackageId, Resource, SearchQuery, documents, links::package_page},
    packages::{AdvisoryPages, Assessor},
};

const PAGE_SIZE: u32 = 20;
const MAX_TEXT_LENGTH: usize = 300;
/// The choices of the filter: NuGet's name of each type, and its label.
const PACKAGE_TYPES: [(&str, &str); 4] = [
    ("Dependency", "Libraries"),
    ("DotnetTool", ".NET tools"),
    ("Template", "Templates"),
    ("MSBuildSdk", "MSBuild SDKs"),
];

#[derive(Template)]
#[template(path = "search.html", config = "src/api/pages/askama.toml")]
struct SearchPage<'a> {
    base: &'a str,
    query: &'a str,
    asked: &'a SearchQuery,
    hits: Vec<ListedPackage>,
    /// The number of hits on all pages, in words.
    total: String,
    is_stale: bool,
    warning: Option<String>,
    failure: Option<Error>,
    /// Why a hit with no mark may still have an advisory.
    advisory_gap: Option<Error>,
    are_advisories_stale: bool,
    /// The page of the package that the query may name. It is offered when search has nothing.
    guess: Option<String>,
    /// The link to the next page, if there is one.
    next: Option<String>,
}

struct ListedPackage {
    id: PackageId,
    /// The id, as its author spells it.
    name: String,
    link: String,
    version: String,
    description: String,
    popularity: Popularity,
    findings: Findings,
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
        prerelease: caller.query().flag("prerelease")?,
        package_type: caller.query().text("packageType").map(String::from),
        semver2: true,
        ..SearchQuery::default()
    };
    query.check().map_err(Error::BadInput)?;

    let source = caller.source();
    let pages = AdvisoryPages::read_until(source, source.deadline().at_most(Deadline::BRIEF));
    let (searched, pages) = tokio::join!(search(caller, query.clone()), pages);
    let failure = searched.as_ref().err().cloned();
    let mut results = searched.unwrap_or_default();
    assess(Assessor { source, pages: &pages, base: &caller.base }, &mut results.hits).await;
    // Some feeds give no total, or count only the hits on this page.
    let total_hits = results.total_hits.max(u64::from(skip) + results.hits.len() as u64);
    let page = SearchPage {
        base: &caller.base,
        query: &text,
        asked: &query,
        hits: results.hits,
        total: counted(&total_hits, "package"),
        is_stale: results.is_stale,
        warning: results.warning,
        failure,
        advisory_gap: pages.gap(),
        are_advisories_stale: pages.is_stale(),
        guess: text.trim().parse().ok().map(|id| package_page(&caller.base, &id, None)),
        next: link_to_next_page(&query, total_hits),
    };
    let mut response = render(caller, &page)?;
    if let Some(error) = &page.failure {
        *response.status_mut() = error.status_code();
    }
    Ok(response)
}

fn link_to_next_page(query: &SearchQuery, total_hits: u64) -> Option<String> {
    let skip = query.skip.unwrap_or(0) + PAGE_SIZE;
    if total_hits <= skip.into() || skip > SearchQuery::MAX_SKIP {
        return None;
    }
    let mut link = Serializer::for_suffix("?".to_owned(), 1);
    link.append_pair("q", query.q.as_deref().unwrap_or_default());
    link.extend_pairs(query.prerelease.then_some(("prerelease", "true")));
    link.extend_pairs(query.package_type.iter().map(|name| ("packageType", name)));
    link.append_pair("skip", &skip.to_string());
    Some(link.finish())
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

async fn assess(assessor: Assessor<'_>, hits: &mut [ListedPackage]) {
    let versions: Vec<_> = hits.iter().filter_map(|hit| Some((hit.id.clone(), hit.version.parse().ok()?))).collect();
    let mut found = Findings::of_each(assessor, &versions).await;
    for hit in hits {
        hit.findings = found.remove(&hit.id).unwrap_or_default();
    }
}

impl SearchPage<'_> {
    fn is_chosen(&self, package_type: &str) -> bool {
        self.asked.package_type.as_ref().is_some_and(|chosen| chosen.eq_ignore_ascii_case(package_type))
    }
}

impl ListedPackage {
    fn of(caller: &Caller, hit: &Value) -> Option<Self> {
        let text = |key| hit[key].as_str().unwrap_or_default().chars().take(MAX_TEXT_LENGTH).collect::<String>();
        let id: PackageId = text("id").parse().ok()?;
        Some(Self {
            name: text("id"),
            link: package_page(&caller.base, &id, None),
            version: text("version"),
            description: text("description"),
            popularity: Popularity::of(hit),
            findings: Findings::default(),
            feed: owner_among_several(caller, &id).map(str::to_owned),
            id,
        })
    }
}
