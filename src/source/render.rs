//! A document as callers get it: with its links pointing at the gateway.

use std::sync::Arc;

use bytes::Bytes;

use crate::{
    cache::{Encoding, Form, Found},
    error::Result,
    nuget::{
        Resource,
        documents::{BOM, without_bom},
        links,
    },
    runtime::yield_if_due,
    store::Meta,
};

/// One document for one public URL.
pub struct Rendering<'a> {
    found: &'a Found,
    form: Arc<Form>,
}

impl<'a> Rendering<'a> {
    pub fn new(found: &'a Found, base: &str) -> Result<Self> {
        Ok(Self { found, form: found.form(if links::has_links(found.resource()) { base } else { "" })? })
    }

    pub fn etag(&self, encoding: Encoding) -> &Bytes {
        self.form.etag(encoding)
    }

    pub async fn bytes(&self, encoding: Encoding) -> Result<Bytes> {
        let rewrite = |resource: &Resource, document: &[u8], meta: &Meta, base: &str| match links::has_links(resource) {
            true => links::rewrite(
                resource,
                document,
                links::Provenance { url: &meta.url, prefixes: &meta.prefixes },
                base,
                yield_if_due,
            ),
            false => Ok(without_bom(document).to_vec()),
        };
        let resource = self.found.resource();
        let is_rewritten = || links::has_links(resource) || resource.is_json() && self.found.starts_with(BOM);
        self.found.reply(&self.form, encoding, || is_rewritten().then_some(rewrite)).await
    }
}
