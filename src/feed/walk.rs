//! Walks a registration: from its index to a page, and from a page to a version.

use std::sync::Arc;

use crate::{
    cache::Found,
    error::{Error, Result},
    nuget::{
        Resource, Version,
        documents::registration::{Outline, PageOutline, Release, Releases},
    },
};

/// One page's versions, and the document that holds their leaves: the page, or the index that inlines it.
pub struct Page {
    pub document: Found,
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
    fn get(&self, resource: &Resource) -> impl Future<Output = Result<Found>> + Send;

    /// The page at `position` in an index's outline.
    fn page(&self, index: &Found, position: usize) -> impl Future<Output = Result<Page>> + Send {
        async move {
            let outline: Arc<Outline> = index.view().await?;
            let (Resource::Registration(hive, id), Some(page @ PageOutline { releases: None, .. })) =
                (index.resource(), outline.0.get(position))
            else {
                return Ok(Page { document: index.clone(), outline, position, fetched: None });
            };
            let document = self.get(&Resource::page(*hive, id, &page.lower, &page.upper)).await?;
            if document.is_absent() {
                return Err(Error::listed_but_absent(document.resource()));
            }
            Ok(Page { fetched: Some(document.view().await?), document, outline, position })
        }
    }

    /// A version's entry, reading only the page that should hold it.
    fn release(
        &self,
        index: &Found,
        version: &Version,
    ) -> impl Future<Output = Result<Option<(Found, Release)>>> + Send {
        async move {
            if index.is_absent() {
                return Ok(None);
            }
            let outline: Arc<Outline> = index.view().await?;
            let Some(position) = outline.0.iter().position(|page| page.covers(version)) else { return Ok(None) };
            let page = self.page(index, position).await?;
            let release = page.releases().iter().find(|release| release.version == *version).cloned();
            Ok(release.map(|release| (page.document, release)))
        }
    }
}
