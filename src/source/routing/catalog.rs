//! The catalog is the default feed's, and must neither be asked about a claimed id nor tell of one.

use serde_json::Value;

use super::{Router, needed};
use crate::{
    cache::CachedResponse,
    error::{Error, Result},
    nuget::{CatalogName, Resource, Version, documents},
};

impl Router {
    pub(super) async fn without_claimed_ids(&self, resource: &Resource, name: &CatalogName) -> Result<CachedResponse> {
        let is_claimed = |id: &str| id.parse().is_ok_and(|id| self.is_claimed(&id));
        // A leaf is named after its id and version, and both hold dots.
        let names_claimed_id = |segment: &str| {
            let mut splits = segment.match_indices('.').map(|(at, _)| (&segment[..at], &segment[at + 1..]));
            splits.any(|(id, version)| version.parse::<Version>().is_ok() && is_claimed(id))
        };
        if name.to_string().rsplit('/').next().is_some_and(names_claimed_id)
            && matches!(resource, Resource::CatalogLeaf(_))
        {
            return Err(Error::absent(resource));
        }
        let cached = needed(self.default_feed(), resource).await?;
        if cached.is_not_found() {
            return Ok(cached);
        }
        let mut document: Value = cached.read(|document| documents::object(document)).await?;
        if document["id"].as_str().is_some_and(is_claimed) {
            return Err(Error::absent(resource));
        }
        if let Some(items) = document.get_mut("items").and_then(Value::as_array_mut) {
            items.retain(|item| !item["nuget:id"].as_str().is_some_and(is_claimed));
            document["count"] = items.len().into();
        }
        self.join(resource.clone(), &[cached], true, move || Ok(document.to_string().into())).await
    }
}
