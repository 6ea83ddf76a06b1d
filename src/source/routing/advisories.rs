//! Every feed's advisory pages, under one index. If one feed's cannot be had, none are: an audit must not look clean.

use futures_util::future::{join_all, try_join_all};
use serde_json::Value;

use super::{DEFAULT, OwnAdvisories, Router, needed};
use crate::{
    cache::CachedResponse,
    error::{Error, Result},
    nuget::{LinkId, Resource, documents, links},
};

/// NuGet's limit.
const MAX_NAME_LENGTH: usize = 32;

impl Router {
    pub async fn advisory_index(&self, own: Option<OwnAdvisories>) -> Result<CachedResponse> {
        let resource = Resource::AdvisoryIndex;
        let indexes = try_join_all(self.feeds.iter().map(|feed| needed(feed, &resource))).await?;
        if own.is_none() && indexes.iter().all(CachedResponse::is_not_found) {
            return Ok(indexes[DEFAULT].clone());
        }
        let mut merged = Vec::new();
        for (position, index) in indexes.iter().enumerate() {
            if index.is_not_found() {
                if self.feeds[position].offers_advisories().await? {
                    return Err(index.listed_but_absent());
                }
                continue;
            }
            for page in index.read(|index| documents::parse::<Vec<Value>>(index)).await? {
                merged.push(self.renamed(page, position, merged.len()));
            }
        }
        // A client may have been told of this index while the page had something in it, and fails on an index with no page.
        if let Some(own) = own
            && (!own.is_empty || merged.is_empty())
        {
            merged.push(own.entry);
        }
        self.join(resource, &indexes, true, move || Ok(Value::from(merged).to_string().into())).await
    }

    /// Gives a feed's entry for a page a name and a link that no other feed's has.
    fn renamed(&self, mut page: Value, position: usize, number: usize) -> Value {
        let feeds_link = LinkId::of(page["@id"].as_str().unwrap_or_default());
        let url = Resource::AdvisoryPage(self.translate(position, feeds_link)).url(links::OWN_BASE);
        let name = format!("{number}-{}", page["@name"].as_str().unwrap_or_default());
        if let Some(fields) = page.as_object_mut() {
            fields.insert("@id".into(), url.into());
            fields.insert("@name".into(), name.chars().take(MAX_NAME_LENGTH).collect::<String>().into());
        }
        page
    }

    pub(super) async fn advisory_page(&self, link: LinkId) -> Result<CachedResponse> {
        let ask = async |position: usize| {
            needed(&self.feeds[position], &Resource::AdvisoryPage(self.translate(position, link))).await
        };
        for (position, feed) in self.feeds.iter().enumerate() {
            if feed.lists_advisory_page(self.translate(position, link)).await {
                return ask(position).await;
            }
        }
        // The caller's index may be newer or older than ours, so any feed may have the page.
        let mut not_found = None;
        let mut failure = None;
        for answer in join_all((0..self.feeds.len()).map(ask)).await {
            match answer {
                Ok(page) if page.is_not_found() => not_found = not_found.or(Some(page)),
                Ok(page) => return Ok(page),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        if let Some(error) = failure {
            return Err(error);
        }
        not_found.ok_or_else(|| Error::absent(&Resource::AdvisoryPage(link)))
    }

    /// Turns a feed's own name for a page into the source's, and back. Two feeds may use the same relative link.
    fn translate(&self, position: usize, link: LinkId) -> LinkId {
        if position == DEFAULT { link } else { link.mixed_with(self.feeds[position].name()) }
    }
}
