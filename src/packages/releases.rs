//! `releases-json`: every version of a package, with its date, its advisories and its verdict.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    AdvisoryPages, Assessor,
    joined::Basis,
    model::{Deprecation, MissingSource},
    vulnerability::Vulnerability,
};
use crate::{
    cache::CachedResponse,
    error::{Error, Result},
    feed::{Documents, Page},
    nuget::{Hive, PackageId, Resource, Shape, SummaryKey, links::Site},
    policy::Verdict,
    sorting::Order,
    source::Source,
};

/// The date of an unlisted version may take a request to the catalog.
const VERDICTS_AT_ONCE: usize = 16;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReleaseList {
    /// In lower case.
    #[schema(example = "newtonsoft.json")]
    id: String,
    /// Lowest first. Unlisted versions are here too, and so are those that the policy blocks or hides.
    releases: Vec<PackageRelease>,
    /// It has `advisories` if some feed's advisory pages were unavailable, so that `vulnerabilities` may lack some.
    #[serde(skip_serializing_if = "Option::is_none")]
    missing_sources: Option<Vec<MissingSource>>,
}

#[derive(Serialize, ToSchema)]
struct PackageRelease {
    #[schema(example = "13.0.3")]
    version: String,
    /// Null if the feed gives no date, as nuget.org does for an unlisted version.
    #[schema(format = DateTime)]
    published: Option<String>,
    /// Whether its owner lists it, whatever the policy says.
    listed: bool,
    deprecation: Option<Deprecation>,
    vulnerabilities: Vec<Vulnerability>,
    /// Null if the version's age is needed, and no document gives it. `policy-json` downloads the package to learn it.
    policy: Option<Verdict>,
}

pub async fn releases(source: &Source, id: PackageId, site: Site<'_>) -> Result<CachedResponse> {
    let key = Arc::new(SummaryKey::new(id, None, false, site).shaped(Shape::Releases));
    match source.hit_in_memory(&Resource::Summary(key.clone())) {
        Some(hit) => Ok(hit),
        None => Box::pin(build(source, key)).await,
    }
}

async fn build(source: &Source, key: Arc<SummaryKey>) -> Result<CachedResponse> {
    let mut basis = Basis::begin(source);
    let id = &key.id;
    let advisories = AdvisoryPages::read_until(source, source.deadline());
    let ((index, pages), advisories) = tokio::try_join!(own_registration(source, id), advisories.map(Ok))?;
    let separate_pages = pages.iter().map(|page| &page.document).filter(|page| page.resource() != index.resource());
    basis.add_documents([&index].into_iter().chain(separate_pages).cloned());
    basis.add_pages(&advisories);

    let mut all: Vec<_> = pages.iter().flat_map(Page::releases).collect();
    all.order_by(|a, b| a.version.cmp(&b.version));
    all.dedup_by(|a, b| a.version == b.version);
    let source_now = &source.renewed();
    let verdicts: Vec<_> = all.iter().map(|release| source_now.verdict_without_download(id, release)).collect();
    let decisions: Vec<_> = stream::iter(verdicts).buffered(VERDICTS_AT_ONCE).collect().await;

    let assessor = Assessor { source, pages: &advisories, base: key.site().base };
    let mut releases = Vec::new();
    for (release, decision) in all.into_iter().zip(decisions) {
        let decision = decision.unwrap_or_default();
        basis.add_verdict(decision.as_ref());
        releases.push(PackageRelease {
            version: release.version.to_string(),
            published: release.published.map(|date| date.to_string()),
            listed: release.listed,
            deprecation: Deprecation::of(release),
            vulnerabilities: assessor.vulnerabilities(id, &release.version, Some(release)),
            policy: decision.map(|decision| decision.verdict),
        });
    }
    let missing_sources = advisories.gap().map(|_| vec![MissingSource::Advisories]);
    let list = ReleaseList { id: id.to_string(), releases, missing_sources };
    basis.join(key.clone(), move || serde_json::to_vec(&list).map_err(Error::internal)).await
}

/// The owner's own registration, since the policy's edits would show a blocked version as unlisted.
async fn own_registration(source: &Source, id: &PackageId) -> Result<(CachedResponse, Vec<Page>)> {
    let feed = source.owner(id);
    let documents = feed.until(feed.longest_wait());
    let index = documents.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
    let pages = documents.pages(&index).await?;
    Ok((index, pages))
}
