//! Polls the catalog and tells the cache what has changed.
//!
//! The index is megabytes long, so a poll asks for as little as it can: the feed's small cursor file,
//! then the newest page if that cursor has moved, then the index if the page falls short of it.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::reader::{Reading, Span};
use crate::{
    cache::{CachedResponse, ChangeLog, Changes},
    error::{Error, Result},
    feed::Feed,
    nuget::{
        CatalogName, Resource, Timestamp,
        documents::catalog::{FeedCursor, Pages},
    },
    runtime::Context,
    settings::{self, Settings},
    store::Store,
};

const AT_ONCE: Timestamp = Timestamp(0);
const NOTE: &str = "follower";
/// About a week of nuget.org. A longer gap is cheaper to revalidate than to replay.
const MAX_PAGES_TO_REPLAY: usize = 24;
/// Between saves, a restart replays from the older cursor and loses nothing.
const SAVE_INTERVAL: Duration = Duration::from_secs(300);
const CURSOR_FILE_RETRY: Duration = Duration::from_secs(600);
/// A cursor file that stands still for this many polls is checked against the index.
const IDLE_POLLS: u32 = 10;
/// One check may fall between a commit and the cursor file's update.
const CHECKS_TO_CALL_IT_FROZEN: u32 = 2;
/// Long lifetimes end by themselves if this many polls fail to happen.
const POLLS_IN_A_LEASE: u32 = 3;

#[derive(Clone)]
pub struct FollowerStatus {
    /// When the follower last had every event, or else when it started.
    pub caught_up_at: Timestamp,
    pub cursor: Option<Timestamp>,
    /// Why it is behind.
    pub trouble: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    cursor: Timestamp,
    log: ChangeLog,
}

pub struct Follower {
    feed: Arc<Feed>,
    changes: Arc<Changes>,
    store: Arc<Store>,
    context: Context,
    settings: settings::Catalog,
    longest_lifetime: Duration,
    keeps_deleted: bool,
    status: Arc<Mutex<FollowerStatus>>,
    cursor: Option<Timestamp>,
    /// The start of this run's first good poll.
    watching_since: Option<Timestamp>,
    /// By the steady clock, as is `cursor_file_due`.
    save_due: Timestamp,
    saved_cursor: Option<Timestamp>,
    cursor_file_due: Timestamp,
    idle_polls: u32,
    /// How many checks in a row have found the index ahead of an unmoving cursor file.
    checks_behind: u32,
    counted_malformed: HashMap<CatalogName, usize>,
}

impl Follower {
    /// Restores what the last run knew before it returns, so that nothing known to be deleted is served.
    pub async fn start(
        feed: Arc<Feed>,
        changes: Arc<Changes>,
        store: Arc<Store>,
        settings: &Settings,
        context: &Context,
    ) -> Arc<Mutex<FollowerStatus>> {
        let saved = store.read_note(NOTE).await.map(|note| serde_json::from_slice::<Saved>(&note));
        let now = context.clock.now();
        let mut cursor = None;
        match saved {
            Some(Ok(saved)) => {
                changes.restore(saved.log);
                cursor = Some(saved.cursor);
            }
            Some(Err(_)) => changes.record_gap(now),
            // The bucket's entries are from before anything that this replica will hear of.
            None if settings.store.url.is_some() => changes.record_gap(now),
            None => {}
        }
        let status = Arc::new(Mutex::new(FollowerStatus { caught_up_at: now, cursor, trouble: None }));
        let follower = Self {
            feed,
            changes,
            store,
            context: context.clone(),
            settings: settings.catalog.clone(),
            longest_lifetime: settings.cache.ttl.max(settings.cache.package_ttl).max(settings.catalog.ttl)
                + settings.catalog.settle,
            keeps_deleted: settings.cache.keep_deleted,
            status: status.clone(),
            cursor,
            watching_since: None,
            save_due: AT_ONCE,
            saved_cursor: cursor,
            cursor_file_due: AT_ONCE,
            idle_polls: 0,
            checks_behind: 0,
            counted_malformed: HashMap::new(),
        };
        context.background.spawn(follower.run());
        status
    }

    async fn run(mut self) {
        loop {
            let started = self.context.clock.now();
            let next_poll = self.context.clock.steady_now() + self.settings.poll;
            let result = self.poll(started).await;
            self.save_if_due().await;
            self.report(started, result);
            self.context.clock.sleep_until(next_poll).await;
        }
    }

    fn report(&mut self, started: Timestamp, result: Result<()>) {
        let mut status = self.status.lock();
        match &result {
            Ok(()) => {
                let since = *self.watching_since.get_or_insert(started);
                self.changes.renew_lease(since, started + self.settings.poll * POLLS_IN_A_LEASE);
                status.caught_up_at = started;
                if status.trouble.take().is_some() {
                    tracing::info!("the follower is level with the catalog again");
                }
            }
            Err(error) => {
                self.changes.withdraw();
                if status.trouble.replace(error.to_string()).is_none() {
                    tracing::warn!(cause = ?error.to_string(), "the catalog cannot be followed; plain lifetimes apply");
                }
            }
        }
        status.cursor = self.cursor;
        self.context.metrics.catalog_polls.with_label_values(&[if result.is_ok() { "level" } else { "behind" }]).inc();
    }

    async fn poll(&mut self, now: Timestamp) -> Result<()> {
        let steady_now = self.context.clock.steady_now();
        let asks_cursor_file = steady_now >= self.cursor_file_due;
        let feed_cursor = if asks_cursor_file { self.feed_cursor().await.ok() } else { None };
        let is_first_poll = self.watching_since.is_none();
        if let Some(feed_cursor) = feed_cursor
            && !is_first_poll
        {
            if self.has_reached(feed_cursor) {
                return self.check_idle_feed().await;
            }
            self.idle_polls = 0;
            self.checks_behind = 0;
            if let Some(index) = self.feed.cached(&Resource::CatalogIndex).await?
                && self.catch_up(&index, Some(feed_cursor), now).await?
            {
                return Ok(());
            }
        }
        let index = self.feed.revalidate(&Resource::CatalogIndex).await?;
        let is_caught_up = self.catch_up(&index, feed_cursor, now).await?;
        if asks_cursor_file && feed_cursor.is_none() {
            self.cursor_file_due = steady_now + CURSOR_FILE_RETRY;
        }
        if is_caught_up { Ok(()) } else { Err(Error::Upstream("the catalog's pages are behind".to_owned())) }
    }

    fn has_reached(&self, commit: Timestamp) -> bool {
        self.cursor.is_some_and(|cursor| cursor >= commit)
    }

    /// The last commit that the flat container has applied.
    async fn feed_cursor(&self) -> Result<Timestamp> {
        Ok(self.feed.revalidate(&Resource::FeedCursor).await?.view::<FeedCursor>().await?.0)
    }

    /// Now and then compares the cursor with the index, since a frozen cursor file looks just like a quiet catalog.
    async fn check_idle_feed(&mut self) -> Result<()> {
        self.idle_polls += 1;
        if self.idle_polls == IDLE_POLLS {
            self.idle_polls = 0;
            let pages: Arc<Pages> = self.feed.revalidate(&Resource::CatalogIndex).await?.view().await?;
            self.checks_behind = if self.has_reached(pages.head()) { 0 } else { self.checks_behind.saturating_add(1) };
        }
        if self.checks_behind >= CHECKS_TO_CALL_IT_FROZEN {
            return Err(Error::Upstream("the feed has stopped applying the catalog".to_owned()));
        }
        Ok(())
    }

    /// Applies events up to the feed's cursor, or else up to the index's head. Returns whether it got there.
    async fn catch_up(
        &mut self,
        index: &CachedResponse,
        feed_cursor: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<bool> {
        let pages: Arc<Pages> = index.view().await?;
        let target = feed_cursor.unwrap_or(pages.head());
        let after = self.replay_from(&pages, target, now);
        self.cursor = Some(after);
        if after >= target {
            return Ok(true);
        }
        let reading = Reading {
            pages: &pages.0,
            after,
            now: self.context.clock.now(),
            max_pages: pages_between(&pages, after, target) + 1,
            has_grown: true,
        };
        let mut span = reading.read(&self.feed, |_| true).await?;
        span.end_at(target);
        self.apply(&span);
        Ok(span.reached >= target)
    }

    /// Where reading begins: at the cursor, unless there is none or it lies too far back. The latter is a gap.
    fn replay_from(&mut self, pages: &Pages, target: Timestamp, now: Timestamp) -> Timestamp {
        let can_replay = |after| pages_between(pages, after, target) <= MAX_PAGES_TO_REPLAY;
        if let Some(cursor) = self.cursor {
            if can_replay(cursor) {
                return cursor;
            }
            tracing::warn!("the catalog has moved too far to replay; everything cached will be revalidated");
            self.changes.record_gap(now);
            self.save_due = AT_ONCE;
        }
        // Recent events are replayed even on a first start: the feed may not show them yet.
        let recently = target.min(now - self.settings.settle);
        if can_replay(recently) { recently } else { target }
    }

    fn apply(&mut self, span: &Span) {
        let Context { metrics, clock, .. } = &self.context;
        self.changes.record(&span.events, clock.now(), self.longest_lifetime);
        self.cursor = Some(span.reached);
        for event in &span.events {
            metrics.catalog_events.with_label_values(&[if event.is_delete { "delete" } else { "details" }]).inc();
            if event.is_delete {
                self.save_due = AT_ONCE;
            }
            if event.is_delete && !self.keeps_deleted {
                self.store.stop_sharing(&event.id, &event.version);
            }
        }
        // The newest page is read again and again, and its bad items count once.
        for (page, count) in &span.malformed {
            let counted = self.counted_malformed.get(page).copied().unwrap_or(0);
            metrics.catalog_malformed_items.inc_by(count.saturating_sub(counted) as u64);
        }
        self.counted_malformed.clone_from(&span.malformed);
    }

    async fn save_if_due(&mut self) {
        let now = self.context.clock.steady_now();
        let Some(cursor) = self.cursor else { return };
        if now < self.save_due || self.saved_cursor == Some(cursor) {
            return;
        }
        let changes = self.changes.clone();
        let write = move || serde_json::to_vec(&Saved { cursor, log: changes.snapshot() }).map_err(Error::internal);
        if let Ok(note) = self.context.background.compute(write).await {
            self.store.write_note(NOTE, note).await;
            self.save_due = now + SAVE_INTERVAL;
            self.saved_cursor = Some(cursor);
        }
    }
}

fn pages_between(pages: &Pages, after: Timestamp, until: Timestamp) -> usize {
    pages.0.iter().filter(|page| after < page.newest && page.newest <= until).count()
}
