//! Gathers the sources of `package-json`: the index beside search, then a page, then the catalog leaf.

use std::sync::Arc;

use futures_util::{FutureExt, future::join_all};
use serde_json::Value;

use super::{
    Latest, latest,
    model::{Package, Sources},
    nothing_listed, registration,
};
use crate::{
    cache::{CachedResponse, Deadline},
    error::{Error, Result},
    feed::Documents,
    nuget::{
        PackageId, Resource, SearchQuery, SummaryKey, Version,
        documents::{
            self,
            registration::{Outline, Release, leaf_of},
        },
        links::{self, Site},
    },
    source::Source,
};

/// What an optional source gave.
#[derive(Clone, Default)]
struct Extra {
    lookup: Option<CachedResponse>,
    value: Option<Arc<Value>>,
    has_failed: bool,
}

pub async fn summary(source: &Source, key: SummaryKey) -> Result<CachedResponse> {
    let resource = Resource::Summary(key.clone());
    match source.hit_in_memory(&resource) {
        Some(found) => Ok(found),
        None => Box::pin(build(source, resource, key)).await,
    }
}

async fn build(source: &Source, resource: Resource, key: SummaryKey) -> Result<CachedResponse> {
    let generation = source.policy_generation();
    let search = search_hit(source, key.id.clone()).shared();
    let from_registration = async {
        let index = registration(source, &key.id).await?;
        let chosen = tokio::select! {
            biased;
            chosen = choose(source, &index, &key) => chosen?,
            never = prefetch_pages(source, &index, &key, search.clone()) => never,
        };
        let (page, release) = chosen.release.ok_or_else(|| match &key.version {
            Some(version) => Error::absent(&Resource::Package(key.id.clone(), version.clone())),
            None => nothing_listed(&key.id),
        })?;
        let version = release.version.clone();
        let (leaf, catalog) = tokio::join!(
            page.read(move |page| leaf_of(page, &version)),
            catalog_leaf(source, &key.id, &page, &release)
        );
        Ok::<_, Error>(([vec![index], chosen.read].concat(), page.meta()?.prefixes.clone(), release, leaf?, catalog))
    };
    let ((mut parts, prefixes, release, leaf, catalog), search) =
        tokio::try_join!(from_registration, search.clone().map(Ok))?;

    let decision = source.verdict(&key.id, &release.version).await?;
    // A part that the policy has edited lasts only until a verdict changes.
    let until = parts.iter().map(|part| source.now() + part.fresh_for).fold(decision.holds_until, Ord::min);
    let is_complete = !search.has_failed && !catalog.has_failed;
    parts.extend(search.lookup.into_iter().chain(catalog.lookup));
    let (file_query, upstream) = (source.file_query().clone(), source.owner(&key.id).name().to_owned());
    let write = move || {
        let package = Package::join(&Sources {
            id: &key.id,
            version: &release.version,
            upstream: &upstream,
            policy: &decision.verdict,
            listed: release.listed,
            entry: &leaf["catalogEntry"],
            catalog_leaf: catalog.value.as_deref(),
            search_hit: search.value.as_deref(),
            prefixes: &prefixes,
            site: Site { base: &key.base, file_query: &file_query },
        });
        serde_json::to_vec(&package).map(|json| links::with_base(json, &key.base)).map_err(Error::internal)
    };
    let found = source.router().join(resource, &parts, is_complete, write).await?;
    let Some(generation) = generation else { return Ok(found) };
    Ok(found.keep_filtered(generation, until, None))
}

async fn choose(source: &Source, index: &CachedResponse, key: &SummaryKey) -> Result<Latest> {
    let Some(version) = &key.version else { return latest(source, index, key.prerelease).await };
    let release = source.release(index, version).await?;
    Ok(Latest { read: release.iter().map(|(page, _)| page.clone()).collect(), release })
}

/// The latest stable version may lie under pages of prereleases. Search says how deep, so those pages
/// can be fetched side by side instead of in turn. It never ends: the walk through the pages does.
async fn prefetch_pages(
    source: &Source,
    index: &CachedResponse,
    key: &SummaryKey,
    search: impl Future<Output = Extra>,
) -> Latest {
    if key.version.is_none()
        && !key.prerelease
        && let Some(hit) = search.await.value
        && let Ok(outline) = index.view::<Outline>().await
    {
        let listed = hit["versions"].as_array().into_iter().flatten();
        let versions = listed.filter_map(|listed| listed["version"].as_str()?.parse::<Version>().ok());
        let stable = versions.filter(|version| !version.is_prerelease()).max();
        let needed =
            outline.0.iter().enumerate().filter(|(_, page)| stable.as_ref().is_none_or(|stable| *stable <= page.upper));
        join_all(needed.map(|(position, _)| source.page(index, position))).await;
    }
    std::future::pending().await
}

async fn search_hit(source: &Source, wanted: PackageId) -> Extra {
    optional(source, &wanted.clone(), &Resource::Search(Arc::new(SearchQuery::about(&wanted))), move |mut results| {
        // A feed that does not know `packageid:` answers with other packages.
        let is_wanted = |hit: &&mut Value| hit["id"].as_str().is_some_and(|id| id.parse().as_ref() == Ok(&wanted));
        results.get_mut("data")?.as_array_mut()?.iter_mut().find(is_wanted).map(Value::take)
    })
    .await
}

async fn catalog_leaf(source: &Source, id: &PackageId, page: &CachedResponse, release: &Release) -> Extra {
    let linked =
        page.meta().ok().zip(release.catalog_url.as_ref()).and_then(|(meta, link)| meta.prefixes.catalog_leaf(link));
    match linked {
        Some(leaf) => optional(source, id, &leaf, Some).await,
        None => Extra::default(),
    }
}

async fn optional(
    source: &Source,
    id: &PackageId,
    resource: &Resource,
    pick: impl FnOnce(Value) -> Option<Value> + Send + 'static,
) -> Extra {
    let Ok(lookup) = source.owner(id).until(Deadline::after(Deadline::BRIEF)).get(resource).await else {
        return Extra { has_failed: true, ..Extra::default() };
    };
    let value = lookup.read(|document| documents::parse(document).map(pick)).await;
    Extra { lookup: Some(lookup), value: value.ok().flatten().map(Arc::new), has_failed: false }
}
