//! Questions about packages whose answers join several documents. REST and MCP both ask them here.

pub mod model;
mod summary;
pub mod vulnerability;

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    cache::CachedResponse,
    error::{Error, Result},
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
            page.ok_or_else(|| Error::NotFound(format!("no registration page of package {id} starts at {lower}")))?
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
pub async fn latest(source: &Source, index: &CachedResponse, prerelease: bool) -> Result<Latest> {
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
    let latest = latest(source, &registration(source, id).await?, false).await?;
    Ok(latest.release.ok_or_else(|| nothing_listed(id))?.1.version)
}

fn nothing_listed(id: &PackageId) -> Error {
    Error::NotFound(format!("package {id} has no listed version that is allowed; name an unlisted one with `version`"))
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

pub async fn check(source: &Source, id: &PackageId, version: Option<Version>) -> Result<Check> {
    let version = version_or_latest(source, id, version).await?;
    Ok(Check { verdict: source.verdict(id, &version).await?.verdict, id: id.to_string(), version: version.to_string() })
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
}

/// Like restore, this reads the version list, where unlisted versions count too. That list is returned as well.
pub async fn resolve(source: &Source, id: &PackageId, range_text: &str) -> Result<(Resolution, CachedResponse)> {
    let range: VersionRange = range_text.parse()?;
    let list = source.get(&Resource::Versions(id.clone())).await?;
    let versions: Arc<Versions> = list.view().await?;
    let version = (range.best_match(&versions.0))
        .ok_or_else(|| Error::NotFound(format!("no version of package {id} fits the range {range}")))?;
    Ok((Resolution { id: id.to_string(), range: range_text.to_owned(), version: version.to_string() }, list))
}
