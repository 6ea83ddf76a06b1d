//! Decides whether a body is the document that was asked for.

use bytes::Bytes;
use url::Position;

use super::inflater::Inflater;
use crate::{
    cache::encoding::{digest, inflate},
    nuget::{FileKind, Malformed, Resource, documents},
    runtime::buffers,
    settings::Size,
    store::Meta,
    upstream::{Coding, Head},
};

/// What to store: upstream's own bytes, unless they had to be repaired.
pub(super) fn accept(resource: &Resource, head: &Head, body: &[u8], limit: Size) -> Result<(Meta, Bytes), Malformed> {
    let gzip = head.coding == Coding::Gzip;
    // gzip is kept as it came, since callers can take it so.
    let deflated = match Inflater::of(head.coding) {
        Some(inflater) if !gzip => Some(inflater.inflate_all(body, limit.0)?),
        _ => None,
    };
    let body = deflated.as_deref().unwrap_or(body);
    let plain = inflate(body, gzip, limit)?;
    // An author may write a readme as a whole web page, but only a firewall also labels it as one.
    let may_be_web_page = matches!(resource, Resource::File(FileKind::Readme | FileKind::License, ..)) && !head.is_html;
    if !may_be_web_page && documents::is_web_page(&plain) {
        return Err(Malformed::new("it is a web page"));
    }
    match documents::check(resource, &plain) {
        Ok(()) => Ok((Meta { gzip, ..describe(head, body.len() as u64, digest(&plain)) }, buffers::copy_of(body))),
        Err(reason) => {
            let repaired = documents::repair(resource, &plain).ok_or(reason)?;
            Ok((describe(head, repaired.len() as u64, digest(&repaired)), buffers::copy_of(&repaired)))
        }
    }
}

pub(super) fn describe(head: &Head, length: u64, digest: String) -> Meta {
    Meta {
        url: head.url[..Position::AfterPath].to_owned(),
        etag: head.etag.clone(),
        last_modified: head.last_modified.clone(),
        gzip: false,
        length,
        digest,
        ..Meta::default()
    }
}
