//! The list of versions on a package's page, and the marks of each.

use super::marks::Mark;
use crate::{
    cache::CachedResponse,
    error::Result,
    feed::Documents,
    nuget::{
        PackageId, Resource, Timestamp, Version,
        documents::registration::{Outline, Release},
        links::package_page,
    },
    packages::Assessor,
    policy::wording,
};

const VERSIONS_SHOWN: usize = 30;

/// As many releases as one page lists.
pub struct ReleaseWindow {
    /// Highest first.
    pub releases: Vec<Release>,
    /// Where the next older ones begin.
    pub older: Option<Version>,
}

impl ReleaseWindow {
    /// It begins at `from`, or else at the highest version.
    pub async fn read(feed: &impl Documents, index: &CachedResponse, from: Option<Version>) -> Result<Self> {
        let outline = index.view::<Outline>().await?;
        let is_in_view = |version: &Version| from.as_ref().is_none_or(|from| version <= from);
        let mut releases = Vec::new();
        for position in (0..outline.0.len()).rev().filter(|position| is_in_view(&outline.0[*position].lower)) {
            let page = match feed.page(index, position).await {
                Ok(page) => page,
                Err(error) if releases.is_empty() => return Err(error),
                Err(_) => break,
            };
            for release in page.releases().iter().rev().filter(|release| is_in_view(&release.version)) {
                if releases.len() == VERSIONS_SHOWN {
                    return Ok(Self { releases, older: Some(release.version.clone()) });
                }
                releases.push(release.clone());
            }
        }
        Ok(Self { releases, older: None })
    }
}

pub struct VersionRow {
    pub version: Version,
    pub link: String,
    pub date: String,
    pub marks: Vec<Mark>,
}

impl VersionRow {
    pub fn of(assessor: Assessor, id: &PackageId, release: &Release) -> Self {
        let source = assessor.source;
        let version = &release.version;
        let mut marks = Vec::new();
        if source.owner(id).has(&Resource::Package(id.clone(), version.clone())) {
            marks.push(Mark::plain("cached"));
        }
        if !release.listed {
            marks.push(Mark::plain("unlisted"));
        }
        if release.deprecation.is_some() {
            marks.push(Mark::plain("deprecated"));
        }
        if assessor.is_vulnerable(id, release) {
            marks.push(Mark::plain("vulnerable"));
        }
        if let Some(verdict) = source.verdict_by_date(id, version, release.published)
            && !verdict.allowed
        {
            marks.push(match verdict.until.and_then(|time| time.parse::<Timestamp>().ok()) {
                Some(time) => Mark { style: "blocked", text: format!("blocked until {}", wording::minute(time)) },
                None => Mark::plain("blocked"),
            });
        }
        Self {
            version: version.clone(),
            link: package_page(assessor.base, id, Some(version)),
            date: release.published.map(|date| format!("{:.10}", date.to_string())).unwrap_or_default(),
            marks,
        }
    }
}
