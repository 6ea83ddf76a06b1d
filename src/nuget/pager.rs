//! Reads a feed's search results from the first on, for a caller that drops some and must still fill a page.

use std::collections::HashSet;

use super::{
    PackageId, SearchQuery,
    documents::search::{ParsedHit, ParsedResults},
};

const MAX_WINDOWS: usize = 48;

#[derive(Default)]
pub struct Pager {
    offset: u32,
    windows: usize,
    seen: HashSet<PackageId>,
    /// By the feed's last total.
    pub unread: u64,
    is_exhausted: bool,
}

impl Pager {
    /// What to ask for next, if `missing` more hits are wanted and there may be any.
    pub fn next_window(&self, query: &SearchQuery, missing: usize) -> Option<SearchQuery> {
        let missing = u32::try_from(missing).unwrap_or(u32::MAX);
        let take = if self.windows == 0 {
            missing
        } else if missing == 0
            || self.is_exhausted
            || self.windows == MAX_WINDOWS
            || self.offset > SearchQuery::MAX_SKIP
        {
            return None;
        } else {
            // Doubling gets through a long run of unwanted hits in a few requests.
            missing.max(self.offset).max(SearchQuery::DEFAULT_TAKE)
        };
        Some(SearchQuery { skip: Some(self.offset), take: Some(take.min(SearchQuery::MAX_TAKE)), ..query.clone() })
    }

    /// Takes in the answer to a window, and returns the hits that no earlier one had.
    pub fn advance(&mut self, window: &SearchQuery, results: ParsedResults) -> Vec<ParsedHit> {
        let ParsedResults { mut hits, total } = results;
        let count = hits.len() as u32;
        hits.retain(|hit| hit.id.as_ref().is_none_or(|id| self.seen.insert(id.clone())));
        self.offset = self.offset.saturating_add(count);
        self.windows += 1;
        self.unread = total.saturating_sub(self.offset.into());
        // Some feeds give a page's size as the total, so a full page is never treated as the last.
        let is_last = self.unread == 0 && count < window.take.unwrap_or(SearchQuery::DEFAULT_TAKE);
        // A feed that ignores `skip` shows nothing new.
        self.is_exhausted = is_last || hits.is_empty();
        hits
    }
}
