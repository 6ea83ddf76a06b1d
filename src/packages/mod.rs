//! Questions about packages whose answers join several documents. REST and MCP both ask them here.

mod advisory_pages;
mod assessment;
pub mod batch;
mod joined;
pub mod model;
mod releases;
mod summary;
pub mod vulnerability;

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    cache::CachedResponse,
    error::{Error, Missing, Result},
    feed::{Documents, Page},
    nuget::{
        Hive, PackageId, Resource, Version, VersionRange,
        documents::{
            registration::{Outline, Release},
            versions::Versions,
        },
    },
    policy::Verdict,
    source::Source,
};
pub use advisory_pages::AdvisoryPages;
pub use assessment::{Assessment, Assessor, fixed_in};
pub use releases::{ReleaseList, releases};
pub use summary::summary;

pub async fn registration(source: &Source, id: &PackageId) -> Result<CachedResponse> {
    source.get(&Resource::Registration(Hive::SemVer2, id.clone())).await
}

/// Without `upper`, the page that starts at `lower`.
pub async fn page(source: &Source, id: &PackageId, lower: &Version, upper: Option<Version>) -> Result<CachedResponse> {
    let upper = match upper {
        Some(upper) => upper,
        None => {
            let outline: Arc<Outline> = registration(source, id).await?.view().await?;
            let page = outline.0.iter().find(|page| page.lower == *lower);
            page.ok_or_else(|| {
                Error::not_found(Missing::Other, format!("no registration page of package {id} starts at {lower}"))
            })?
            .upper
            .clone()
        }
    };
    source.get(&Resource::page(Hive::SemVer2, id, lower, &upper)).await
}

/// The latest listed version with the document that holds it, and every document that the answer rests on.
pub struct Latest {
    pub release: Option<(CachedResponse, Release)>,
    pub read: Vec<CachedResponse>,
}

/// The highest listed stable version, or prerelease if there is none. With `prerelease`, the highest of either.
pub async fn latest(source: &impl Documents, index: &CachedResponse, prerelease: bool) -> Result<Latest> {
    let highest = |page: &Page, allow_prerelease: bool| {
        let mut listed = page.releases().iter().rev().filter(|release| release.listed);
        let release = listed.find(|release| allow_prerelease || !release.version.is_prerelease())?;
        Some((page.document.clone(), release.clone()))
    };
    let mut latest = Latest { release: None, read: Vec::new() };
    for position in (0..index.view::<Outline>().await?.0.len()).rev() {
        let page = source.page(index, position).await?;
        latest.read.push(page.document.clone());
        if let Some(release) = highest(&page, prerelease) {
            latest.release = Some(release);
            break;
        }
        latest.release = latest.release.or_else(|| highest(&page, true));
    }
    Ok(latest)
}

pub async fn version_or_latest(source: &Source, id: &PackageId, version: Option<Version>) -> Result<Version> {
    if let Some(version) = version {
        return Ok(version);
    }
    match latest_allowed(source, id).await? {
        Some(version) => Ok(version),
        None => Err(nothing_to_choose(source, id).await),
    }
}

async fn latest_allowed(source: &Source, id: &PackageId) -> Result<Option<Version>> {
    let latest = latest(source, &registration(source, id).await?, false).await?;
    Ok(latest.release.map(|(_, release)| release.version))
}

/// The version that would be the latest with no policy.
async fn latest_at_upstream(source: &Source, id: &PackageId) -> Result<Version> {
    let feed = source.owner(id);
    let documents = feed.until(feed.longest_wait());
    let index = documents.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
    match latest(&documents, &index, false).await?.release {
        Some((_, release)) => Ok(release.version),
        None => Err(Error::not_found(
            Missing::Match,
            format!("package {id} has no listed version; name an unlisted one with `version`"),
        )),
    }
}

/// The error for a package that has no latest version. If the policy is the cause, it gives the policy's reason.
async fn nothing_to_choose(source: &Source, id: &PackageId) -> Error {
    match check(source, id, None).await {
        Ok(Check { version, verdict, .. }) => Error::not_found(
            Missing::AllowedVersion,
            format!(
                "package {id} has no listed version that is allowed. The policy blocks {version}: {}",
                verdict.reason.unwrap_or_default()
            ),
        ),
        Err(error) => error,
    }
}

/// The policy's verdict on one version.
#[derive(Serialize, ToSchema)]
pub struct Check {
    /// In lower case.
    #[schema(example = "newtonsoft.json")]
    id: String,
    #[schema(example = "13.0.3")]
    version: String,
    #[serde(flatten)]
    #[schema(inline)]
    verdict: Verdict,
}

/// Without a version, it checks the latest that is allowed. If the policy blocks them all, it checks the latest of those.
pub async fn check(source: &Source, id: &PackageId, version: Option<Version>) -> Result<Check> {
    let version = match version {
        Some(version) => version,
        None => version_to_check(source, id).await.map_err(|error| with_refusal(source, id, error))?,
    };
    Ok(Check { verdict: source.verdict(id, &version).await?.verdict, id: id.to_string(), version: version.to_string() })
}

async fn version_to_check(source: &Source, id: &PackageId) -> Result<Version> {
    match latest_allowed(source, id).await? {
        Some(version) => Ok(version),
        None => latest_at_upstream(source, id).await,
    }
}

/// Adds the policy's reason to the absence of a package that it blocks. Malware is usually unlisted or deleted.
fn with_refusal(source: &Source, id: &PackageId, error: Error) -> Error {
    match (&error, source.refusal_of_every_version(id)) {
        (Error::NotFound(_), Some(reason)) => Error::not_found(
            Missing::AllowedVersion,
            format!("package {id} has no listed version, and the policy blocks every version: {reason}"),
        ),
        _ => error,
    }
}

/// The version that restore would pick.
#[derive(Serialize, ToSchema)]
pub struct Resolution {
    /// In lower case.
    #[schema(example = "newtonsoft.json")]
    id: String,
    /// As it was given.
    #[schema(example = "13.*")]
    range: String,
    #[schema(example = "13.0.3")]
    version: String,
    /// Restore picks a blocked version too, and then fails. It is absent if upstream did not give the version's date.
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<Verdict>,
}

/// Like restore, this reads the version list, where unlisted versions count too. That list is returned as well.
pub async fn resolve(source: &Source, id: &PackageId, range_text: &str) -> Result<(Resolution, CachedResponse)> {
    let range: VersionRange = range_text.parse()?;
    let mut list = source.get(&Resource::Versions(id.clone())).await?;
    let versions: Arc<Versions> = list.view().await?;
    let version = (range.best_match(&versions.0)).ok_or_else(|| {
        Error::not_found(Missing::Match, format!("no version of package {id} fits the range {range}"))
    })?;
    let decision = source.deadline().wait_for(Box::pin(source.verdict(id, version))).await.and_then(Result::ok);
    let verdict_holds_for = decision.as_ref().map(|decision| decision.holds_until.since(source.now()));
    list.fresh_for = list.fresh_for.min(verdict_holds_for.unwrap_or_default());
    let policy = decision.map(|decision| decision.verdict);
    Ok((Resolution { id: id.to_string(), range: range_text.to_owned(), version: version.to_string(), policy }, list))
}
