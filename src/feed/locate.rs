//! Finds where upstream keeps a resource. Addresses are discovered, from the service index or from
//! the parent document, and built only where NuGet's protocol fixes the layout.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use url::Url;

use super::{Documents, Feed};
use crate::{
    cache::{CachedResponse, Deadline, Outcome},
    error::{Error, Result},
    nuget::{
        Hive, LinkId, Prefixes, Resource, View,
        documents::{advisories::PageLinks, service_index::Endpoints, signatures::CertificateLinks},
        links::is_web,
    },
};

pub(super) enum Location {
    At(Address),
    /// It has no address of its own, and this is the document, made from its parent.
    Within(CachedResponse, Vec<u8>),
    Nowhere,
}

pub(super) struct Address {
    pub url: Url,
    pub prefixes: Prefixes,
}

impl Address {
    /// Where a link in `parent` leads.
    pub fn linked_from(parent: &CachedResponse, link: &str) -> Result<Self> {
        let meta = parent.meta()?;
        match Url::parse(&meta.url).and_then(|base| base.join(link)) {
            Ok(url) if is_web(&url) => Ok(Self { url, prefixes: meta.prefixes.clone() }),
            _ => Err(Error::Upstream(format!("upstream's {} holds a link that is not a URL", parent.resource()))),
        }
    }
}

impl Feed {
    pub(super) async fn locate(self: &Arc<Self>, resource: &Resource) -> Result<Location> {
        let index_url = &self.upstream.settings().url.0;
        match resource {
            Resource::ServiceIndex => {
                Ok(Location::At(Address { url: index_url.clone(), prefixes: Prefixes::default() }))
            }
            Resource::RegistrationPage(hive, id, bounds) => self.locate_page(*hive, id, bounds).await,
            Resource::RegistrationLeaf(hive, id, version) => self.locate_leaf(*hive, id, version).await,
            Resource::AdvisoryPage(link) => {
                self.locate_link(&Resource::AdvisoryIndex, *link, |links: &PageLinks| &links.0).await
            }
            Resource::Certificate(version, link) => {
                self.locate_link(&Resource::Signatures(*version), *link, |links: &CertificateLinks| &links.0).await
            }
            _ => self.locate_by_service_index(resource).await,
        }
    }

    async fn locate_by_service_index(self: &Arc<Self>, resource: &Resource) -> Result<Location> {
        let endpoints = self.endpoints().await?;
        if let Some(url) = endpoints.locate(resource, &self.settings().url.0) {
            return Ok(Location::At(Address { url, prefixes: endpoints.prefixes() }));
        }
        match resource {
            Resource::Registration(_, id) if endpoints.has_flat_container() => self.derive_registration(id).await,
            Resource::Versions(id) if endpoints.has_registrations() => self.derive_version_list(id).await,
            _ => Ok(Location::Nowhere),
        }
    }

    /// For `no-cache`. A resource that is made from another, or found by it, is only as new as that other is.
    ///
    /// It is boxed because the parent's lookup may come here again.
    pub(super) fn revalidate_parent<'a>(
        self: &'a Arc<Self>,
        resource: &'a Resource,
        deadline: Deadline,
    ) -> BoxFuture<'a, ()> {
        Box::pin(self.look_up_parent(resource, deadline))
    }

    async fn look_up_parent(self: &Arc<Self>, resource: &Resource, deadline: Deadline) {
        let Ok(Some(index)) = self.cached(&Resource::ServiceIndex).await else { return };
        let Ok(endpoints) = index.view::<Endpoints>().await else { return };
        let parent = match resource {
            Resource::RegistrationPage(hive, id, _) | Resource::RegistrationLeaf(hive, id, _) => {
                Resource::Registration(*hive, id.clone())
            }
            Resource::Versions(id) if !endpoints.has_flat_container() && endpoints.has_registrations() => {
                Resource::Registration(Hive::SemVer2, id.clone())
            }
            Resource::Registration(_, id) if !endpoints.has_registrations() => Resource::Versions(id.clone()),
            Resource::Package(id, _) | Resource::File(_, id, _) if !endpoints.has_flat_container() => {
                Resource::Versions(id.clone())
            }
            _ => return,
        };
        // If it fails, so does the lookup that follows, which can say so.
        let _ = self.until(deadline).get(&parent).await;
    }

    pub async fn offers_advisories(self: &Arc<Self>) -> Result<bool> {
        Ok(self.endpoints().await?.offers(&Resource::AdvisoryIndex))
    }

    /// By the cached index alone.
    pub async fn lists_advisory_page(self: &Arc<Self>, wanted: LinkId) -> bool {
        let Ok(Some(index)) = self.cached(&Resource::AdvisoryIndex).await else { return false };
        index.view::<PageLinks>().await.is_ok_and(|links| links.0.iter().any(|link| LinkId::of(link) == wanted))
    }

    async fn locate_link<V: View>(
        self: &Arc<Self>,
        parent: &Resource,
        wanted: LinkId,
        links: fn(&V) -> &Vec<String>,
    ) -> Result<Location> {
        let mut parent = self.get(parent).await?;
        loop {
            if !parent.is_not_found()
                && let Some(link) = links(&*parent.view().await?).iter().find(|link| LinkId::of(link) == wanted)
            {
                return Address::linked_from(&parent, link).map(Location::At);
            }
            if parent.outcome.is_from_upstream() {
                return Ok(Location::Nowhere);
            }
            // The caller may have a newer parent than ours, from another replica.
            parent = self.revalidate(parent.resource()).await?;
            parent.outcome = Outcome::Revalidated;
        }
    }
}
