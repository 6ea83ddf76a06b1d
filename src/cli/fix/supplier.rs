//! Gives the planner its facts from a gateway. The planning is done here, so only ids and versions are ever sent.

use std::{
    cell::{Cell, OnceCell},
    sync::Arc,
};

use futures_util::future::try_join_all;
use indicatif::ProgressBar;
use reqwest::{Method, StatusCode};
use serde::Deserialize;

use crate::{
    cli::remote::{Failure, Remote},
    error::{Error, Result},
    nuget::{
        LinkId, PackageId, Resource, Version, View,
        documents::{
            self,
            advisories::{Advisories, PageLinks},
        },
        links,
    },
    projects::fix::{Parse, Progress, Supplier},
};

pub struct RemoteSupplier<'a> {
    remote: &'a Remote,
    bar: &'a ProgressBar,
    is_stale: Cell<bool>,
    /// The public URL that the gateway's links begin with, which is known once its advisories have been read.
    public_url: OnceCell<String>,
}

#[derive(Deserialize)]
struct Verdict {
    allowed: bool,
    reason: Option<String>,
}

impl<'a> RemoteSupplier<'a> {
    pub fn new(remote: &'a Remote, bar: &'a ProgressBar) -> Self {
        Self { remote, bar, is_stale: Cell::new(false), public_url: OnceCell::new() }
    }

    async fn get(&self, path: &str) -> Result<bytes::Bytes> {
        let response = self.remote.send(Method::GET, path, None).await.map_err(error_of)?;
        let status = response.headers().get("cache-status").and_then(|value| value.to_str().ok());
        if status.is_some_and(|status| status.contains("detail=stale")) {
            self.is_stale.set(true);
        }
        response.bytes().await.map_err(|error| error_of(error.into()))
    }

    async fn required<T: View>(&self, resource: Resource) -> Result<T> {
        let document = self.get(&format!("/v3/{}", resource.path())).await?;
        T::read(&document).map_err(|reason| Error::malformed(&resource, reason))
    }
}

/// A gateway that is offline also answers 404, and that must not pass for absence.
fn error_of(failure: Failure) -> Error {
    match failure.status {
        Some(StatusCode::NOT_FOUND) if failure.cause.contains("the gateway is offline") => {
            Error::Offline(failure.cause)
        }
        Some(StatusCode::NOT_FOUND) => Error::NotFound(failure.cause),
        _ => Error::Upstream(failure.cause),
    }
}

/// Splits a link into the gateway's public URL and a resource. The link itself is never followed, so the token goes
/// nowhere else.
fn page_at(link: &str) -> Result<(&str, Resource)> {
    let named = link
        .match_indices("/v3/")
        .find_map(|(at, start)| Some((&link[..at], Resource::from_path(&link[at + start.len()..]).ok()??)));
    named.ok_or_else(|| Error::Upstream("the answer is not a gateway's".to_owned()))
}

impl Supplier for RemoteSupplier<'_> {
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>> {
        match self.get(&format!("/v3/{}", resource.path())).await {
            Ok(document) => {
                let public_url = self.public_url.get().map_or("", String::as_str);
                let document = links::with_recalls_marked(&document, public_url);
                parse(&document).map(Some).map_err(|reason| Error::malformed(resource, reason))
            }
            Err(Error::NotFound(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>> {
        let answer = self.get(&format!("/v1/{id}/policy-json?version={}", version.to_lower())).await?;
        let verdict: Verdict =
            documents::object(&answer).map_err(|_| Error::Upstream("the answer is not a gateway's".to_owned()))?;
        Ok((!verdict.allowed).then(|| verdict.reason.unwrap_or_default()))
    }

    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>> {
        let PageLinks(links) = self.required(Resource::AdvisoryIndex).await?;
        let mut pages = Vec::new();
        for link in &links {
            let (public_url, page) = page_at(link)?;
            self.public_url.get_or_init(|| public_url.to_owned());
            pages.push(page);
        }
        pages.retain(|page| *page != Resource::AdvisoryPage(LinkId::RECALLS));
        if pages.is_empty() {
            return Err(Error::NotFound("upstream's vulnerability index lists no pages".to_owned()));
        }
        let pages = try_join_all(pages.into_iter().map(|page| self.required::<Advisories>(page))).await?;
        Ok(pages.into_iter().map(Arc::new).collect())
    }

    /// This thread serves no requests.
    async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        work()
    }

    fn is_stale(&self) -> bool {
        self.is_stale.get()
    }

    fn show(&self, progress: Progress) {
        self.bar.set_length(progress.total as u64);
        self.bar.set_position(progress.done as u64);
    }
}
