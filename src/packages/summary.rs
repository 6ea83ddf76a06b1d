//! Gathers the sources of `package-json`: the index beside search and the advisories, then a page, then the catalog leaf.

use std::sync::Arc;

use futures_util::{FutureExt, future::join_all};
use serde_json::Value;

use super::{
    AdvisoryPages, Assessment, Assessor, Latest,
    joined::Basis,
    latest,
    model::{MissingSource, Package, Sources},
    nothing_to_choose, registration,
};
use crate::{
    cache::{CachedResponse, Deadline},
    error::{Error, Missing, Result},
    feed::Documents,
    nuget::{
        PackageId, Prefixes, Resource, SearchQuery, Shape, SummaryKey, Version,
        documents::{
            self,
            registration::{Outline, Release, leaf_of},
        },
    },
    runtime::alongside,
    source::Source,
};

/// What the registration says of the version that is described.
struct Registered {
    release: Release,
    leaf: Value,
    prefixes: Prefixes,
    catalog: Extra,
    /// The index and the pages that were read.
    documents: Vec<CachedResponse>,
}

/// What an optional source gave.
#[derive(Clone, Default)]
struct Extra {
    document: Option<CachedResponse>,
    value: Option<Arc<Value>>,
    has_failed: bool,
}

pub async fn summary(source: &Source, key: SummaryKey) -> Result<CachedResponse> {
    let key = Arc::new(key);
    if let Some(hit) = source.hit_in_memory(&Resource::Summary(key.clone())) {
        return Ok(hit);
    }
    let pages = AdvisoryPages::read_until(source, source.deadline()).map(Arc::new);
    Box::pin(build(source, key, pages)).await
}

/// Makes the answer that is not in memory. The advisory pages are read meanwhile.
pub(super) async fn build(
    source: &Source,
    key: Arc<SummaryKey>,
    pages: impl Future<Output = Arc<AdvisoryPages>>,
) -> Result<CachedResponse> {
    let mut basis = Basis::begin(source);
    // The registration is read at the same time, and uses the hit to know which pages it will need.
    let search = search_hit(source, &key).shared();
    let (registered, search, pages) =
        tokio::try_join!(registered(source, &key, search.clone()), search.map(Ok), pages.map(Ok))?;
    let Registered { release, leaf, prefixes, catalog, documents } = registered;

    let assessor = Assessor { source, pages: &pages, base: key.site().base };
    let (vulnerabilities, decision) = if key.shape == Shape::Full {
        let Assessment { vulnerabilities, decision } = assessor.assess(&key.id, &release.version, Some(&release)).await;
        (vulnerabilities, Some(decision?))
    } else {
        let vulnerabilities = assessor.vulnerabilities(&key.id, &release.version, Some(&release));
        (vulnerabilities, source.verdict_without_download(&key.id, &release).await?)
    };
    // If the registration is stale too, the whole answer is an earlier one. Otherwise it would pass for current.
    let are_pages_behind = pages.is_stale() && !documents.iter().any(|document| document.outcome.is_stale());
    basis.add_documents(documents.into_iter().chain(search.document).chain(catalog.document));
    basis.add_pages(&pages);
    basis.add_verdict(decision.as_ref());
    basis.add_gap_if(search.has_failed || catalog.has_failed);

    let is_full = key.shape == Shape::Full;
    let missing = [
        (is_full && search.value.is_none()).then_some(MissingSource::Search),
        (is_full && catalog.value.is_none()).then_some(MissingSource::Catalog),
        (pages.gap().is_some() || are_pages_behind).then_some(MissingSource::Advisories),
    ];
    let upstream = source.owner(&key.id).name().to_owned();
    let asked = key.clone();
    let write = move || {
        let package = Package::join(Sources {
            id: &asked.id,
            version: &release.version,
            upstream,
            policy: decision.map(|decision| decision.verdict),
            vulnerabilities,
            missing: missing.into_iter().flatten().collect(),
            listed: release.listed,
            entry: &leaf["catalogEntry"],
            catalog_leaf: catalog.value.as_deref(),
            search_hit: search.value.as_deref(),
            prefixes: &prefixes,
            site: asked.site(),
        });
        serde_json::to_vec(&package).map_err(Error::internal)
    };
    basis.join(key.clone(), write).await
}

async fn registered(source: &Source, key: &SummaryKey, search: impl Future<Output = Extra>) -> Result<Registered> {
    let index = registration(source, &key.id).await?;
    let chosen = match &key.version {
        Some(version) => named(source, &index, version).await?,
        None if key.prerelease => latest(source, &index, true).await?,
        None => alongside(latest(source, &index, false), prefetch_pages(source, &index, search)).await?,
    };
    let Some((page, release)) = chosen.release else {
        return Err(match &key.version {
            Some(version) if index.is_not_found() => {
                Error::not_found(Missing::Package, format!("the package {} {version} was not found", key.id))
            }
            Some(version) => Error::no_such_version(&key.id, version),
            None => nothing_to_choose(source, &key.id).await,
        });
    };
    let prefixes = page.meta()?.prefixes.clone();
    let catalog = catalog_leaf(source, key, &prefixes, &release).await;
    let version = release.version.clone();
    let leaf = page.read(move |page| leaf_of(page, &version)).await?;
    Ok(Registered { release, leaf, prefixes, catalog, documents: [vec![index], chosen.read].concat() })
}

async fn named(source: &Source, index: &CachedResponse, version: &Version) -> Result<Latest> {
    let release = source.release(index, version).await?;
    Ok(Latest { read: release.iter().map(|(page, _)| page.clone()).collect(), release })
}

/// The latest stable version may lie under pages of prereleases. Search says how deep, so those pages
/// can be fetched side by side instead of in turn.
async fn prefetch_pages(source: &Source, index: &CachedResponse, search: impl Future<Output = Extra>) {
    let Some(hit) = search.await.value else { return };
    let Ok(outline) = index.view::<Outline>().await else { return };
    let listed = hit["versions"].as_array().into_iter().flatten();
    let versions = listed.filter_map(|listed| listed["version"].as_str()?.parse::<Version>().ok());
    let stable = versions.filter(|version| !version.is_prerelease()).max();
    let first_needed = stable.map_or(0, |stable| outline.0.partition_point(|page| page.upper < stable));
    join_all((first_needed..outline.0.len()).map(|position| source.page(index, position))).await;
}

async fn search_hit(source: &Source, key: &SummaryKey) -> Extra {
    if key.shape != Shape::Full {
        return Extra::default();
    }
    let id = &key.id;
    let wanted = id.clone();
    let pick = move |results| documents::search::hit_about(&wanted, results);
    optional(source, id, &Resource::Search(Arc::new(SearchQuery::about(id))), pick).await
}

async fn catalog_leaf(source: &Source, key: &SummaryKey, prefixes: &Prefixes, release: &Release) -> Extra {
    match release.catalog_url.as_ref().and_then(|link| prefixes.catalog_leaf(link)) {
        Some(leaf) if key.shape == Shape::Full => optional(source, &key.id, &leaf, Some).await,
        _ => Extra::default(),
    }
}

async fn optional(
    source: &Source,
    id: &PackageId,
    resource: &Resource,
    pick: impl FnOnce(Value) -> Option<Value> + Send + 'static,
) -> Extra {
    let lookup = async {
        let document = source.owner(id).until(source.deadline().at_most(Deadline::BRIEF)).get(resource).await?;
        source.filter(document).await
    };
    let Ok(document) = lookup.await else { return Extra { has_failed: true, ..Extra::default() } };
    let picked = document.read(|document| documents::parse(document).map(pick)).await;
    Extra { document: Some(document), value: picked.ok().flatten().map(Arc::new), has_failed: false }
}
