//! Every feed's advisory pages, under one index. If one feed's cannot be had, none are: an audit must not look clean.

use futures_util::future::{join_all, try_join_all};
use serde_json::Value;

use super::{DEFAULT, Source};
use crate::{
    cache::CachedResponse,
    error::{Error, Result},
    feed::Documents,
    nuget::{
        LinkId, Resource,
        documents::{self},
        links,
    },
};

/// NuGet's limit.
const MAX_NAME_LENGTH: usize = 32;

impl Source {
    pub(super) async fn merged_advisories(&self) -> Result<CachedResponse> {
        let resource = Resource::AdvisoryIndex;
        let indexes = try_join_all(self.feeds.iter().map(|feed| feed.get(&resource))).await?;
        let recalls = self.policy().and_then(|policy| policy.recall_page_link());
        if let Some(absent) =
            indexes.first().filter(|_| recalls.is_none() && indexes.iter().all(CachedResponse::is_not_found))
        {
            return Ok(absent.clone());
        }
        let mut merged = Vec::new();
        for (position, index) in indexes.iter().enumerate() {
            if index.is_not_found() {
                if self.feeds[position].offers_advisories().await? {
                    return Err(Error::listed_but_absent(&resource));
                }
                continue;
            }
            for mut page in index.read(|index| documents::parse::<Vec<Value>>(index)).await? {
                let link = self.swap(position, LinkId::of(page["@id"].as_str().unwrap_or_default()));
                let name = format!("{}-{}", merged.len(), page["@name"].as_str().unwrap_or_default());
                if let Some(page) = page.as_object_mut() {
                    page.insert("@id".into(), Resource::AdvisoryPage(link).url(links::OWN_BASE).into());
                    page.insert("@name".into(), name.chars().take(MAX_NAME_LENGTH).collect::<String>().into());
                }
                merged.push(page);
            }
        }
        merged.extend(recalls);
        self.join(resource, &indexes, true, move || Ok(Value::from(merged).to_string().into())).await
    }

    pub(super) async fn advisory_page(&self, link: LinkId) -> Result<CachedResponse> {
        let page_of = |position| Resource::AdvisoryPage(self.swap(position, link));
        let mut candidates: Vec<_> = (0..self.feeds.len()).collect();
        for (position, feed) in self.feeds.iter().enumerate() {
            if feed.lists_advisory_page(self.swap(position, link)).await {
                candidates = vec![position];
                break;
            }
        }
        let ask = async |position: usize| self.feeds[position].get(&page_of(position)).await;
        let mut answers = join_all(candidates.into_iter().map(ask)).await;
        answers.sort_by_key(|answer| answer.as_ref().map_or(1, |found| if found.is_not_found() { 2 } else { 0 }));
        answers.into_iter().next().unwrap_or_else(|| Err(Error::absent(&page_of(DEFAULT))))
    }

    /// Turns a feed's own name for a page into the source's, and back. Two feeds may use the same relative link.
    fn swap(&self, position: usize, link: LinkId) -> LinkId {
        if position == DEFAULT { link } else { link.mixed_with(self.feeds[position].name()) }
    }
}
