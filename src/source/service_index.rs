//! The service index that callers get. It lists nothing that cannot be served.

use futures_util::future::join_all;

use super::Source;
use crate::{
    cache::Found,
    error::Result,
    feed::Documents,
    nuget::{Resource, documents::service_index::Endpoints},
};

impl Source {
    pub(super) async fn service_index(&self) -> Result<Found> {
        let index = self.feed.get(&Resource::ServiceIndex).await?;
        let (mut offered, mut parts, mut is_complete) = (Endpoints::clone(&*index.view().await?), vec![index], true);
        // A client fails outright if it cannot have the signatures that are listed, so they are fetched now.
        let signatures = offered.signatures();
        let lookups = join_all(signatures.iter().map(|resource| self.feed.get_briefly(resource))).await;
        for (resource, lookup) in signatures.iter().zip(lookups) {
            if !lookup.as_ref().is_ok_and(|found| !found.is_absent()) {
                offered.withdraw(resource);
            }
            is_complete &= lookup.is_ok();
            parts.extend(lookup);
        }
        self.join(Resource::ServiceIndex, &parts, is_complete, move || Ok(offered.write())).await
    }
}
