//! The list of versions on a package's page, and the marks of each.

use super::marks::Mark;
use crate::{
    cache::{CachedResponse, Deadline},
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
#[derive(Default)]
pub struct ReleaseWindow {
    /// Highest first.
    pub releases: Vec<Release>,
    /// Where the next older ones begin.
    pub older: Option<Version>,
    /// Whether it has left prereleases out.
    pub hides_prereleases: bool,
}

/// Which versions a window lists.
#[derive(Clone)]
pub struct Selection {
    /// The highest, unless the list begins at the top.
    pub from: Option<Version>,
    pub prerelease: bool,
}

impl ReleaseWindow {
    /// If there is no stable version to list, it lists prereleases whatever the selection says.
    ///
    /// Only the first page of the registration is waited for beyond the deadline.
    pub async fn read(
        feed: &impl Documents,
        index: &CachedResponse,
        selection: &Selection,
        deadline: Deadline,
    ) -> Result<Self> {
        let outline = index.view::<Outline>().await?;
        let is_in_view = |version: &Version| selection.from.as_ref().is_none_or(|from| version <= from);
        let (mut all, mut selected) = (Self::default(), Self::default());
        for (position, bounds) in outline.0.iter().enumerate().rev().filter(|(_, bounds)| is_in_view(&bounds.lower)) {
            let page = if all.releases.is_empty() {
                Some(feed.page(index, position).await?)
            } else {
                deadline.wait_for(feed.page(index, position)).await.and_then(Result::ok)
            };
            let Some(page) = page else {
                all.end_at(&bounds.upper);
                selected.end_at(&bounds.upper);
                break;
            };
            for release in page.releases().iter().rev().filter(|release| is_in_view(&release.version)) {
                all.add(release);
                if selection.prerelease || !release.version.is_prerelease() {
                    selected.add(release);
                } else {
                    selected.hides_prereleases = true;
                }
            }
            if selected.older.is_some() {
                break;
            }
        }
        Ok(if selected.releases.is_empty() { all } else { selected })
    }

    fn add(&mut self, release: &Release) {
        if self.releases.len() < VERSIONS_SHOWN {
            self.releases.push(release.clone());
        } else {
            self.end_at(&release.version);
        }
    }

    fn end_at(&mut self, first_left_out: &Version) {
        self.older.get_or_insert_with(|| first_left_out.clone());
    }

    pub fn shows_prereleases(&self) -> bool {
        self.releases.iter().any(|release| release.version.is_prerelease())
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
        if let Some(decision) = source.verdict_by_date(id, version, release.published)
            && decision.is_blocked()
        {
            marks.push(match decision.verdict.until.and_then(|time| time.parse::<Timestamp>().ok()) {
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
