//! A document as callers get it: with its links pointing at the gateway.

use std::sync::Arc;

use bytes::Bytes;

use super::Source;
use crate::{
    cache::{CachedResponse, Encoding, Rewrite, Variant},
    error::Result,
    nuget::{
        documents::{BOM, without_bom},
        links::{self, Site},
    },
    runtime::yield_if_due,
};

/// One document for one public URL.
pub struct Rendering<'a> {
    document: &'a CachedResponse,
    variant: Arc<Variant>,
    source: &'a Source,
}

impl Source {
    pub fn render<'a>(&'a self, document: &'a CachedResponse, site: Site) -> Result<Rendering<'a>> {
        // A document with no links is the same for every site.
        let site = if links::has_links(document.resource()) { site } else { Site::default() };
        Ok(Rendering { document, variant: document.variant(site)?, source: self })
    }
}

impl Rendering<'_> {
    pub fn etag(&self, encoding: Encoding) -> Bytes {
        self.variant.etag(encoding)
    }

    pub async fn bytes(&self, encoding: Encoding) -> Result<Bytes> {
        self.document.reply(&self.variant, encoding, || self.rewriter()).await
    }

    /// `None` for a document that is sent as upstream wrote it.
    fn rewriter(&self) -> Option<Rewrite> {
        let resource = self.document.resource();
        if !links::has_links(resource) {
            let has_bom = resource.is_json() && self.document.starts_with(BOM);
            return if has_bom { Some(Box::new(|_, document, _, _| Ok(without_bom(document).to_vec()))) } else { None };
        }
        let is_claimed = resource.package_id().is_some_and(|id| self.source.router().is_claimed(id));
        Some(Box::new(move |resource, document, meta, site| {
            let mut prefixes = meta.prefixes.clone();
            // The source's catalog is the default feed's, so no other's is linked to.
            if is_claimed {
                prefixes.catalog_index = None;
            }
            let from = links::Provenance { url: &meta.url, prefixes: &prefixes };
            links::rewrite(resource, document, from, site, yield_if_due)
        }))
    }
}
