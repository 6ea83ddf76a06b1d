//! Reads the events after a cursor, in order, without losing any at the seams between pages.

use std::{collections::HashMap, ops::Range, sync::Arc, time::Duration};

use crate::{
    error::{Error, Result},
    feed::{Documents, Feed},
    nuget::{
        CatalogName, Resource, Timestamp,
        documents::catalog::{Event, Events, PageEntry},
    },
    sorting::Order,
};

/// For this long, a page that is behind its index entry is taken to be on its way through the CDN.
/// After that the entry is taken to be wrong, as some old ones are.
const CDN_LAG: Duration = Duration::from_secs(600);

pub(super) struct Reading<'a> {
    /// The index's pages, oldest first.
    pub pages: &'a [PageEntry],
    pub after: Timestamp,
    pub now: Timestamp,
    pub max_pages: usize,
    /// The newest page is known to have grown, so a cached copy will not do.
    pub has_grown: bool,
}

/// Every wanted event from the cursor up to `reached`.
pub(super) struct Span {
    pub events: Vec<Event>,
    pub reached: Timestamp,
    pub has_more: bool,
    /// How many items of each page could not be read.
    pub malformed: HashMap<CatalogName, usize>,
    /// Where a page runs past its index entry. A cursor in there would make the next call skip that page.
    no_cursor_between: Vec<Range<Timestamp>>,
}

impl Reading<'_> {
    pub async fn read(&self, feed: &Arc<Feed>, is_wanted: impl Fn(&Event) -> bool) -> Result<Span> {
        let Self { pages, after, .. } = *self;
        // The newest page is always read, since it may have grown past what the index says.
        let first = pages.partition_point(|page| page.newest <= after).min(pages.len().saturating_sub(1));
        let mut span = Span {
            events: Vec::new(),
            reached: after,
            has_more: false,
            malformed: HashMap::new(),
            no_cursor_between: Vec::new(),
        };
        for (position, listed) in pages.iter().enumerate().skip(first) {
            let is_newest = position + 1 == pages.len();
            let page = self.page(feed, listed, is_newest).await?;
            span.events.extend(page.events.iter().filter(|event| event.committed > after && is_wanted(event)).cloned());
            span.malformed.insert(listed.name.clone(), page.malformed);
            // Pages can overlap in time, so one more is read for what it adds to the others.
            if position >= first + self.max_pages && listed.newest > span.reached {
                span.has_more = true;
                break;
            }
            let actual = page.newest.unwrap_or(after);
            span.reached = span.reached.max(actual);
            if is_newest || (actual < listed.newest && self.now.since(listed.newest) < CDN_LAG) {
                break;
            }
            span.reached = span.reached.max(listed.newest);
            span.no_cursor_between.push(listed.newest..actual);
        }
        span.events.order_by_key(|event| event.committed);
        span.end_at(span.reached);
        Ok(span)
    }

    async fn page(&self, feed: &Arc<Feed>, listed: &PageEntry, is_newest: bool) -> Result<Arc<Events>> {
        let resource = Resource::CatalogPage(listed.name.clone());
        let mut page =
            if is_newest && self.has_grown { feed.revalidate(&resource).await? } else { feed.get(&resource).await? };
        if !page.outcome.is_from_upstream() && !page.is_immutable() && !page.is_not_found() {
            // This copy may date from when the page was still growing.
            let is_behind = |events: Arc<Events>| events.newest.is_none_or(|newest| newest < listed.newest);
            if !is_newest || is_behind(page.view().await?) {
                page = feed.revalidate(&resource).await?;
            }
        }
        if page.is_not_found() {
            return Err(Error::listed_but_absent(&resource));
        }
        page.view().await
    }
}

impl Span {
    /// Leaves out what came after `cursor`, or after the next place where a cursor is safe.
    pub fn end_at(&mut self, mut cursor: Timestamp) {
        for overrun in &self.no_cursor_between {
            if overrun.contains(&cursor) {
                cursor = overrun.end;
            }
        }
        self.has_more |= cursor < self.reached;
        self.reached = self.reached.min(cursor);
        self.events.truncate(self.events.partition_point(|event| event.committed <= self.reached));
    }
}
