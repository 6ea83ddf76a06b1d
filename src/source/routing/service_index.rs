//! The service index that callers get. It lists nothing that cannot be served.

use futures_util::future::join_all;
use serde_json::Value;

use super::{DEFAULT, Router, needed};
use crate::{
    cache::{CachedResponse, Deadline},
    error::Result,
    feed::Documents,
    nuget::{
        Resource,
        documents::{self, service_index::Endpoints},
    },
};

/// The index as it is being put together.
#[derive(Default)]
struct Offer {
    endpoints: Endpoints,
    /// The documents that it rests on.
    parts: Vec<CachedResponse>,
    lacks_a_part: bool,
}

impl Router {
    pub async fn service_index(&self, has_own_advisories: bool, deadline: Deadline) -> Result<CachedResponse> {
        let mut offer = self.offer_of_all_feeds(deadline).await?;
        if has_own_advisories {
            offer.endpoints.add(&Endpoints::presumed(), false);
        }
        if self.has_several_owners() {
            // A click on one would tell the public site a private id.
            offer.endpoints.withdraw_web_pages();
        }
        self.withdraw_missing_signatures(&mut offer, deadline).await;
        let Offer { endpoints, parts, lacks_a_part } = offer;
        self.join(Resource::ServiceIndex, &parts, !lacks_a_part, move || Ok(endpoints.write())).await
    }

    async fn offer_of_all_feeds(&self, deadline: Deadline) -> Result<Offer> {
        let mut offer = Offer::default();
        for (position, index) in self.service_indexes(deadline).await?.into_iter().enumerate() {
            let endpoints = match &index {
                Some(index) => index.view().await?,
                // Clients keep the index for half an hour, by when a feed that is down may be back.
                None => Endpoints::presumed().into(),
            };
            if position == DEFAULT {
                offer.endpoints.clone_from(&endpoints);
            } else {
                let owns_ids = !self.feeds[position].settings().packages.is_empty();
                offer.endpoints.add(&endpoints, owns_ids);
            }
            offer.lacks_a_part |= index.is_none();
            offer.parts.extend(index);
        }
        Ok(offer)
    }

    /// Each feed's index, if it comes soon. If none does, the default feed is waited for.
    async fn service_indexes(&self, deadline: Deadline) -> Result<Vec<Option<CachedResponse>>> {
        let resource = Resource::ServiceIndex;
        let mut indexes = vec![None];
        if self.feeds.len() > 1 {
            let deadline = deadline.at_most(Deadline::BRIEF);
            indexes =
                join_all(self.feeds.iter().map(async |feed| feed.until(deadline).get(&resource).await.ok())).await;
        }
        if indexes.iter().all(Option::is_none) {
            indexes[DEFAULT] = Some(needed(self.default_feed(), &resource).await?);
        }
        Ok(indexes)
    }

    /// A client fails outright if it cannot have the signatures that are listed, so they are fetched now.
    async fn withdraw_missing_signatures(&self, offer: &mut Offer, deadline: Deadline) {
        let feed = self.default_feed();
        let is_stale = offer.parts.iter().any(|index| index.outcome.is_stale());
        let look_up = async |resource| {
            // Uncached although the service index is stale: upstream probably lacks them, and may be hanging.
            let is_second_try = is_stale && feed.cached(resource).await?.is_none();
            let wait = if is_second_try { Deadline::SECOND_TRY } else { Deadline::BRIEF };
            feed.until(deadline.at_most(wait)).get(resource).await
        };
        let signatures = offer.endpoints.signatures();
        let lookups = join_all(signatures.iter().map(look_up)).await;
        for (resource, lookup) in signatures.iter().zip(lookups) {
            let is_there = lookup.as_ref().is_ok_and(|document| !document.is_not_found());
            if !is_there {
                offer.endpoints.withdraw(resource);
            }
            offer.lacks_a_part |= lookup.is_err();
            offer.parts.extend(lookup);
        }
    }

    /// With several owners, not every package bears the default feed's signature. NuGet holds every signed package to
    /// a list of certificates that is not empty, whatever `allRepositorySigned` says, so none is listed.
    pub(super) async fn signatures(&self, resource: &Resource) -> Result<CachedResponse> {
        let index = needed(self.default_feed(), resource).await?;
        let mut document: Value = index.read(|index| documents::object(index)).await?;
        document["allRepositorySigned"] = false.into();
        document["signingCertificates"] = Value::Array(Vec::new());
        self.join(resource.clone(), &[index], true, move || Ok(document.to_string().into())).await
    }
}
