//! Walks a registration: from its index to a page, and from a page to a version.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    cache::CachedResponse,
    error::Result,
    nuget::{
        Resource, Version,
        documents::registration::{Outline, Release, Releases},
    },
    sorting::Order,
};

const PAGES_AT_ONCE: usize = 16;

/// One page's versions, and the document that holds their leaves: the page, or the index that inlines it.
pub struct Page {
    pub document: CachedResponse,
    outline: Arc<Outline>,
    position: usize,
    fetched: Option<Arc<Releases>>,
}

impl Page {
    /// Lowest first.
    pub fn releases(&self) -> &[Release] {
        let inlined = || self.outline.0.get(self.position)?.releases.as_ref();
        self.fetched.as_deref().or_else(inlined).map_or(&[], |releases| &releases.0)
    }
}

/// Where documents come from: a feed, or the source that callers see.
pub trait Documents: Sync {
    /// A document, or the knowledge that it is absent.
    fn get(&self, resource: &Resource) -> impl Future<Output = Result<CachedResponse>> + Send;

    /// The page at `position` in an index's outline.
    fn page(&self, index: &CachedResponse, position: usize) -> impl Future<Output = Result<Page>> + Send {
        async move {
            let outline: Arc<Outline> = index.view().await?;
            let outside = outline.0.get(position).filter(|page| page.releases.is_none());
            let resource = match (index.resource(), outside) {
                (Resource::Registration(hive, id), Some(page)) => Resource::page(*hive, id, &page.lower, &page.upper),
                _ => return Ok(Page { document: index.clone(), outline, position, fetched: None }),
            };
            let document = self.get(&resource).await?;
            if document.is_not_found() {
                return Err(document.listed_but_absent());
            }
            Ok(Page { fetched: Some(document.view().await?), document, outline, position })
        }
    }

    /// A version's entry, reading only the pages that may hold it.
    fn release(
        &self,
        index: &CachedResponse,
        version: &Version,
    ) -> impl Future<Output = Result<Option<(CachedResponse, Release)>>> + Send {
        async move {
            if index.is_not_found() {
                return Ok(None);
            }
            let outline: Arc<Outline> = index.view().await?;
            let mut positions: Vec<_> = (0..outline.0.len()).filter(|at| outline.0[*at].may_hold(version)).collect();
            // A page whose bounds cover it is the likeliest.
            positions.order_by_key(|at| !outline.0[*at].covers(version));
            for position in positions {
                let page = self.page(index, position).await?;
                if let Some(release) = page.releases().iter().find(|release| release.version == *version).cloned() {
                    return Ok(Some((page.document, release)));
                }
            }
            Ok(None)
        }
    }

    /// Every page of an index, fetched side by side.
    fn pages(&self, index: &CachedResponse) -> impl Future<Output = Result<Vec<Page>>> + Send {
        async move {
            let positions = stream::iter(0..index.view::<Outline>().await?.0.len());
            positions.map(|position| self.page(index, position)).buffered(PAGES_AT_ONCE).try_collect().await
        }
    }
}
