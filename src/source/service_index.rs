//! The service index that callers get. It lists nothing that cannot be served.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::Value;

use super::{DEFAULT, Source};
use crate::{
    cache::CachedResponse,
    error::Result,
    feed::Documents,
    nuget::{
        Resource,
        documents::{self, service_index::Endpoints},
    },
};

/// For uncached signatures once the service index is stale: upstream probably lacks them, and may be hanging.
const SECOND_TRY_WAIT: Duration = Duration::from_secs(1);

impl Source {
    pub(super) async fn service_index(&self) -> Result<CachedResponse> {
        let resource = Resource::ServiceIndex;
        let mut indexes = Vec::new();
        if self.feeds.len() > 1 {
            indexes = join_all(self.feeds.iter().map(|feed| feed.get_briefly(&resource))).await;
        }
        if !indexes.iter().any(Result::is_ok) {
            indexes.splice(..indexes.len().min(1), [Ok(self.default_feed().get(&resource).await?)]);
        }
        let (mut offered, mut parts, mut is_complete) = (Endpoints::default(), Vec::new(), true);
        for (position, (feed, index)) in self.feeds.iter().zip(indexes).enumerate() {
            // Clients keep the index for half an hour, by when a feed that is down may be back.
            let endpoints = match &index {
                Ok(index) => index.view().await?,
                Err(_) => Endpoints::presumed().into(),
            };
            match position {
                DEFAULT => offered.clone_from(&endpoints),
                _ => offered.add(&endpoints, !feed.settings().packages.is_empty()),
            }
            is_complete &= index.is_ok();
            parts.extend(index);
        }
        if self.policy().is_some_and(|policy| policy.recall_page_link().is_some()) {
            offered.add(&Endpoints::presumed(), false);
        }
        if self.has_several_owners() {
            // A click on one would tell the public site a private id.
            offered.withdraw_web_pages();
        }
        // A client fails outright if it cannot have the signatures that are listed, so they are fetched now.
        let signatures = offered.signatures();
        let (feed, is_stale) = (self.default_feed(), parts.iter().any(|index| index.outcome.is_stale()));
        let look_up = async |resource| match is_stale && feed.cached(resource).await?.is_none() {
            true => feed.get_within(resource, SECOND_TRY_WAIT).await,
            false => feed.get_briefly(resource).await,
        };
        let lookups = join_all(signatures.iter().map(look_up)).await;
        for (resource, lookup) in signatures.iter().zip(lookups) {
            if !lookup.as_ref().is_ok_and(|found| !found.is_not_found()) {
                offered.withdraw(resource);
            }
            is_complete &= lookup.is_ok();
            parts.extend(lookup);
        }
        self.join(resource, &parts, is_complete, move || Ok(offered.write())).await
    }

    /// With several owners, not every package bears the default feed's signature. Clients would reject the others.
    pub(super) async fn signatures(&self, resource: &Resource) -> Result<CachedResponse> {
        let index = self.default_feed().get(resource).await?;
        let mut document: Value = index.read(|index| documents::object(index)).await?;
        document["allRepositorySigned"] = false.into();
        self.join(resource.clone(), &[index], true, move || Ok(document.to_string().into())).await
    }
}
