//! The gateway's own addresses, as callers reach it.

use std::borrow::Cow;

use memchr::memmem;
use percent_encoding::{CONTROLS, utf8_percent_encode};

use super::{PackageId, Version};

/// How callers reach the gateway.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Site<'a> {
    /// With no trailing slash.
    pub base: &'a str,
    /// What links to icons and readmes end with.
    pub file_query: &'a str,
}

impl Site<'_> {
    /// The link to a path under `/v3/`.
    pub fn link(&self, path: &str) -> String {
        [self.base, "/v3/", path, self.query_for(path)].concat()
    }

    /// Links to files have a key exactly when the gateway has tokens.
    pub fn needs_token(&self) -> bool {
        !self.file_query.is_empty()
    }

    pub(super) fn query_for(&self, path: &str) -> &str {
        if path.ends_with("/icon") || path.ends_with("/readme") { self.file_query } else { "" }
    }
}

/// Stands for the public URL in documents that the gateway writes, until they are rewritten for a caller.
pub const OWN_BASE: &str = "nuget-gateway-self:";

/// Only such a URL is followed, or shown as a link.
pub fn is_web(url: &url::Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// A package's page for people.
pub fn package_page(base: &str, id: &PackageId, version: Option<&Version>) -> String {
    let version = version.map(|version| format!("/{}", version.to_lower())).unwrap_or_default();
    format!("{base}/packages/{}{version}", utf8_percent_encode(id.as_str(), CONTROLS))
}

/// Replaces `OWN_BASE` at the start of every string in a JSON document.
pub fn with_base(json: Vec<u8>, base: &str) -> Vec<u8> {
    let own = format!("\"{OWN_BASE}/");
    match memmem::find(&json, own.as_bytes()) {
        Some(_) => String::from_utf8_lossy(&json).replace(&own, &format!("\"{}/", escaped(base))).into(),
        None => json,
    }
}

/// Undoes `with_base` for links to the gateway's package pages, so that its recalls can be told from feeds' advisories.
pub fn with_recalls_marked<'a>(json: &'a [u8], base: &str) -> Cow<'a, [u8]> {
    let pages = format!("\"{}/packages/", escaped(base));
    match memmem::find(json, pages.as_bytes()) {
        Some(_) => {
            String::from_utf8_lossy(json).replace(&pages, &format!("\"{OWN_BASE}/packages/")).into_bytes().into()
        }
        None => json.into(),
    }
}

/// For text from outside. A `Resource`'s path holds nothing that JSON escapes.
pub(super) fn escaped(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}
