//! A document as callers get it: with its links pointing at the gateway.

use std::sync::Arc;

use bytes::Bytes;

use crate::{
    cache::{Encoding, Form, Found},
    error::Result,
    nuget::{Resource, links},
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
        let rewrite = |resource: &Resource, document: &[u8], meta: &Meta, base: &str| {
            links::rewrite(resource, document, &meta.prefixes, base, yield_if_due)
        };
        self.found.reply(&self.form, encoding, links::has_links(self.found.resource()).then_some(rewrite)).await
    }
}
