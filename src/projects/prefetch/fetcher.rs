//! Asks the gateway for things side by side, shows the progress, and counts what came and what did not.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    io::{self, Write},
};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use indicatif::ProgressBar;

use super::downloads::Download;
use crate::{
    nuget::{Resource, View},
    projects::provider::{Failure, GatewayClient},
};

const AT_ONCE: usize = 16;

pub struct Fetcher<'a> {
    client: &'a GatewayClient,
    bar: ProgressBar,
    tally: RefCell<Tally>,
}

#[derive(Default)]
pub struct Tally {
    pub packages: usize,
    pub bytes: u64,
    pub documents: usize,
    /// What could not be had, by what was asked for.
    pub missing: BTreeMap<String, Missing>,
}

pub struct Missing {
    /// Whether a restore may fail without it.
    pub matters: bool,
    pub cause: String,
}

impl<'a> Fetcher<'a> {
    pub fn new(client: &'a GatewayClient, bar: ProgressBar) -> Self {
        Self { client, bar, tally: RefCell::default() }
    }

    pub fn finish(self) -> Tally {
        self.bar.finish_and_clear();
        self.tally.into_inner()
    }

    /// Runs a stage for all items side by side. The results come in any order.
    pub async fn each<I, T>(
        &self,
        stage: &'static str,
        items: impl IntoIterator<Item = I>,
        fetch: impl AsyncFn(I) -> T,
    ) -> Vec<T> {
        let items = Vec::from_iter(items);
        self.bar.set_message(stage);
        self.bar.inc_length(items.len() as u64);
        let fetches = stream::iter(items).map(|item| fetch(item));
        fetches.buffer_unordered(AT_ONCE).inspect(|_| self.bar.inc(1)).collect().await
    }

    pub async fn document(&self, resource: &Resource) -> Result<Bytes, Failure> {
        let document = self.client.get(resource).await?.bytes().await?;
        self.tally.borrow_mut().documents += 1;
        Ok(document)
    }

    /// Fetches and parses a document, or notes that it cannot be had.
    pub async fn view<T: View>(&self, resource: Resource, is_needed: bool) -> Option<T> {
        let document = self.document(&resource).await;
        match document.and_then(|document| T::read(&document).map_err(Failure::unanswered)) {
            Ok(view) => Some(view),
            Err(failure) => {
                self.note_missing(resource.to_string(), is_needed, failure);
                None
            }
        }
    }

    /// Has the gateway store a package.
    pub async fn package(&self, download: &Download) -> Result<(), Failure> {
        let size = self.copy_package(download, io::sink()).await?;
        let mut tally = self.tally.borrow_mut();
        tally.packages += 1;
        tally.bytes += size;
        Ok(())
    }

    /// Downloads a package and returns its size. The gateway sends the last byte only once the package is stored.
    pub async fn copy_package(&self, download: &Download, mut copy: impl Write) -> Result<u64, Failure> {
        let package = Resource::Package(download.id.clone(), download.version.clone());
        let mut response = self.client.get(&package).await?;
        let mut size = 0;
        while let Some(chunk) = response.chunk().await? {
            copy.write_all(&chunk).map_err(Failure::unanswered)?;
            size += chunk.len() as u64;
        }
        Ok(size)
    }

    /// Notes a failure. A temporary one always matters, since nothing is known of what lies behind it.
    pub fn note_missing(&self, what: String, is_needed: bool, failure: Failure) {
        let missing = Missing { matters: is_needed || !failure.is_final(), cause: failure.cause };
        self.tally.borrow_mut().missing.insert(what, missing);
    }
}
