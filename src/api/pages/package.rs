//! The page at `/packages/{id}` and `/packages/{id}/{version}`.
//!
//! It reads the owner's own registration, since the policy's edits would show a blocked version as unlisted.

use std::{sync::Arc, time::Duration};

use actix_web::HttpResponse;
use askama::Template;
use serde_json::Value;
use url::Url;

use super::{render, tree::Tree};
use crate::{
    api::request::Caller,
    cache::CachedResponse,
    error::{Error, Result},
    feed::{Documents, Health},
    nuget::{
        Hive, PackageId, Resource, Version,
        documents::{
            advisories::Advisories,
            registration::{Outline, Release, leaf_of},
        },
        links::{is_web, package_page},
    },
    packages,
    policy::Verdict,
    projects::{
        audit::{self, AuditedPackage},
        files::PackageIdentity,
        graph,
    },
};

const VERSIONS_SHOWN: usize = 30;
const DEFAULT_FRAMEWORK: &str = "net10.0";
/// How long the page waits for a part that it can do without.
const PART_WAIT: Duration = Duration::from_secs(5);

#[derive(Template)]
#[template(path = "package.html", config = "src/api/pages/askama.toml")]
struct PackagePage<'a> {
    base: &'a str,
    /// As its author spells it.
    name: String,
    /// The registration's catalog entry.
    entry: &'a Value,
    shown: Row,
    feed: &'a str,
    is_stale: bool,
    verdict: Result<Verdict>,
    audit: Result<AuditedPackage>,
    framework: &'a str,
    tree: Result<Tree>,
    versions: Vec<Row>,
    /// Where the next older versions begin.
    older: Option<Version>,
}

struct Row {
    version: Version,
    link: String,
    date: String,
    /// Pairs of a style's name and a text.
    marks: Vec<(&'static str, String)>,
}

pub async fn page(caller: &Caller) -> Result<HttpResponse> {
    let (source, id): (_, PackageId) = (caller.source(), caller.path("id")?);
    let named = caller.request.match_info().get("version").map(|_| caller.path("version")).transpose()?;
    let (feed, framework) = (source.owner(&id), caller.query().text("framework"));
    let framework = framework.as_deref().map_or(DEFAULT_FRAMEWORK, str::trim);
    let index = feed.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
    let mut releases = newest_releases(feed, &index, caller.query().optional("from")?).await?;
    let version = match named {
        Some(version) => version,
        // A package with every version blocked or unlisted has a page too.
        None => packages::version_or_latest(source, &id, None)
            .await
            .or_else(|error| Ok::<_, Error>(releases.first().ok_or(error)?.version.clone()))?,
    };
    let absent = || Error::absent(&Resource::Package(id.clone(), version.clone()));
    let ((document, release), wanted) = (feed.release(&index, &version).await?.ok_or_else(absent)?, version.clone());
    let subject = PackageIdentity::new(id.to_string(), version.to_string())?;
    let (leaf, verdict, advisories, audit, graph) = tokio::join!(
        document.read(move |page| leaf_of(page, &wanted)),
        briefly(source.verdict(&id, &version)),
        briefly(audit::advisories(source)),
        briefly(audit::audit(source, vec![subject], &caller.base)),
        briefly(graph::of_package(source, &id, Some(version.clone()), framework)),
    );
    let graph = graph.map_err(|error| match (error, &verdict) {
        (Error::NotFound(_), Ok(ruling)) if ruling.is_young() => {
            Error::NotFound("restore does not see this version until it is old enough".to_owned())
        }
        (error, _) => error,
    });
    let (leaf, (advisories, _)) = (leaf?, advisories.unwrap_or_default());
    let (entry, row) = (&leaf["catalogEntry"], |release: &Release| Row::of(caller, &id, release, &advisories));
    let older = releases.drain(releases.len().min(VERSIONS_SHOWN)..).next().map(|release| release.version);
    let page = PackagePage {
        base: &caller.base,
        name: entry["id"].as_str().filter(|name| name.parse().as_ref() == Ok(&id)).unwrap_or(id.as_str()).to_owned(),
        entry,
        shown: row(&release),
        feed: feed.name(),
        is_stale: index.outcome.is_stale() || matches!(feed.health(), Health::Failing),
        verdict: verdict.map(|ruling| ruling.verdict),
        audit: audit.map(|mut audit| audit.packages.pop().unwrap_or_default()),
        framework,
        tree: graph.map(|graph| Tree::of(graph, &id, &caller.base, framework)),
        versions: releases.iter().map(row).collect(),
        older,
    };
    render(caller, &page)
}

async fn briefly<T>(part: impl Future<Output = Result<T>>) -> Result<T> {
    let late = |_| Err(Error::Timeout("upstream is slow to answer; reload in a moment".to_owned()));
    tokio::time::timeout(PART_WAIT, Box::pin(part)).await.unwrap_or_else(late)
}

/// Highest first, and one more than are shown if there are more.
async fn newest_releases(feed: &impl Documents, index: &CachedResponse, from: Option<Version>) -> Result<Vec<Release>> {
    let (outline, mut releases) = (index.view::<Outline>().await?, Vec::new());
    let is_in_view = |version: &Version| from.as_ref().is_none_or(|from| version <= from);
    for position in (0..outline.0.len()).rev().filter(|position| is_in_view(&outline.0[*position].lower)) {
        let page = match feed.page(index, position).await {
            Err(_) if !releases.is_empty() => break,
            page => page?,
        };
        let wanted = page.releases().iter().rev().filter(|release| is_in_view(&release.version));
        releases.extend(wanted.take(VERSIONS_SHOWN + 1 - releases.len()).cloned());
        if releases.len() > VERSIONS_SHOWN {
            break;
        }
    }
    Ok(releases)
}

impl Row {
    fn of(caller: &Caller, id: &PackageId, release: &Release, advisories: &[Arc<Advisories>]) -> Self {
        let (source, version) = (caller.source(), &release.version);
        let plain = [
            ("cached", source.owner(id).has(&Resource::Package(id.clone(), version.clone()))),
            ("unlisted", !release.listed),
            ("deprecated", release.deprecation.is_some()),
            ("vulnerable", advisories.iter().any(|page| page.affecting(id, version).next().is_some())),
        ];
        let marks = plain.into_iter().filter(|(_, applies)| *applies).map(|(name, _)| (name, name.to_owned()));
        let refusal = source.verdict_by_date(id, version, release.published).filter(|verdict| !verdict.allowed);
        let blocked = |verdict: Verdict| {
            verdict.until.map_or("blocked".to_owned(), |time| format!("blocked until {}", to_the_minute(&time)))
        };
        Self {
            version: version.clone(),
            link: package_page(&caller.base, id, Some(version)),
            date: release.published.map(|date| format!("{:.10}", date.to_string())).unwrap_or_default(),
            marks: marks.chain(refusal.map(|verdict| ("blocked", blocked(verdict)))).collect(),
        }
    }
}

fn to_the_minute(time: &str) -> String {
    format!("{:.16} UTC", time.replace('T', " "))
}

/// Only these may become links.
fn web_link(text: &str) -> Option<String> {
    Url::parse(text).ok().filter(is_web).map(String::from)
}

impl PackagePage<'_> {
    /// A field of the entry, by its JSON pointer. Feeds write one text or several.
    fn text(&self, pointer: &str) -> String {
        match self.entry.pointer(pointer) {
            Some(Value::String(text)) => text.clone(),
            Some(Value::Array(texts)) => Vec::from_iter(texts.iter().filter_map(Value::as_str)).join(", "),
            _ => String::new(),
        }
    }

    fn link(&self, pointer: &str) -> Option<String> {
        web_link(&self.text(pointer))
    }
}
