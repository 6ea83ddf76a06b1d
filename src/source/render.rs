//! A document as callers get it: with its links pointing at the gateway.

use std::sync::Arc;

use bytes::Bytes;

use super::Source;
use crate::{
    cache::{CachedResponse, Encoding, Rewrite, Variant},
    error::Result,
    nuget::{
        documents::{BOM, without_bom},
        links,
    },
    runtime::yield_if_due,
};

/// One document for one public URL.
pub struct Rendering<'a> {
    found: &'a CachedResponse,
    variant: Arc<Variant>,
    source: &'a Source,
}

impl Source {
    pub fn render<'a>(&'a self, found: &'a CachedResponse, base: &str) -> Result<Rendering<'a>> {
        let variant = if links::has_links(found.resource()) {
            found.variant(base, &self.file_query)
        } else {
            found.variant("", "")
        };
        Ok(Rendering { found, variant: variant?, source: self })
    }

    /// What links to icons and readmes end with.
    pub fn file_query(&self) -> &Arc<str> {
        &self.file_query
    }
}

impl Rendering<'_> {
    pub fn etag(&self, encoding: Encoding) -> &Bytes {
        self.variant.etag(encoding)
    }

    pub async fn bytes(&self, encoding: Encoding) -> Result<Bytes> {
        self.found.reply(&self.variant, encoding, || self.rewriter()).await
    }

    /// `None` for a document that is sent as upstream wrote it.
    fn rewriter(&self) -> Option<Rewrite> {
        let (resource, file_query) = (self.found.resource(), self.source.file_query.clone());
        if !links::has_links(resource) {
            let unmark: Rewrite = Box::new(|_, document, _, _| Ok(without_bom(document).to_vec()));
            return (resource.is_json() && self.found.starts_with(BOM)).then_some(unmark);
        }
        // The source's catalog is the default feed's, so no other's is linked to.
        let has_catalog = !resource.package_id().is_some_and(|id| self.source.router().is_claimed(id));
        Some(Box::new(move |resource, document, meta, base| {
            let mut prefixes = meta.prefixes.clone();
            prefixes.catalog_index.take_if(|_| !has_catalog);
            let from = links::Provenance { url: &meta.url, prefixes: &prefixes };
            links::rewrite(resource, document, from, links::Site { base, file_query: &file_query }, yield_if_due)
        }))
    }
}
