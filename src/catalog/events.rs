//! The change feed.

use std::{str::FromStr, sync::Arc};

use serde::Serialize;
use utoipa::ToSchema;

use super::reader::Reading;
use crate::{
    error::{Error, Result},
    feed::Documents,
    nuget::{IdPattern, Invalid, PackageId, PatternMap, Resource, Timestamp, documents::catalog::Pages},
    source::Source,
};

pub const DEFAULT_LIMIT: u32 = 100;
pub const MAX_LIMIT: u32 = 1000;
const MAX_PATTERNS: usize = 200;
const PAGES_PER_CALL: usize = 4;

/// Ids and prefixes such as `Contoso.*`, separated by commas. With none, every id matches.
#[derive(Default)]
pub struct IdFilter(Option<PatternMap<()>>);

impl IdFilter {
    fn matches(&self, id: &PackageId) -> bool {
        self.0.as_ref().is_none_or(|patterns| patterns.is_empty() || patterns.closest(id.as_str()).is_some())
    }
}

impl FromStr for IdFilter {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.split(',').count() > MAX_PATTERNS {
            return Err(Invalid::new("id filter", text, "it has over 200 entries"));
        }
        let parse = |pattern: &str| match pattern.parse::<IdPattern>() {
            Ok(pattern) => Ok((pattern, ())),
            Err(_) => Err(Invalid::new("id filter", pattern, "give an id, or the start of one followed by '*'")),
        };
        text.split(',').map(str::trim).map(parse).collect::<Result<_, _>>().map(Some).map(Self)
    }
}

#[derive(Serialize, ToSchema)]
pub struct EventBatch {
    /// Oldest first.
    events: Vec<CatalogEvent>,
    /// The `after` of the next call.
    #[schema(example = "2026-01-31T12:00:00.1234567Z")]
    cursor: String,
    /// Whether the catalog goes on past `cursor`, so that the next call need not wait.
    more: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CatalogEvent {
    r#type: EventType,
    #[schema(example = "Newtonsoft.Json")]
    id: String,
    /// In normal form.
    #[schema(example = "13.0.3")]
    version: String,
    #[schema(example = "2026-01-31T12:00:00.1234567Z")]
    commit_time_stamp: String,
    /// The event's catalog leaf.
    url: String,
}

/// `details` is a publish or any later edit, such as an unlisting.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum EventType {
    Details,
    Delete,
}

/// A batch ends with the commit of its `limit`th event, so it can be longer than `limit`.
pub async fn list(
    source: &Source,
    after: Option<Timestamp>,
    filter: &IdFilter,
    limit: u32,
    base: &str,
) -> Result<EventBatch> {
    if !(1..=MAX_LIMIT).contains(&limit) {
        return Err(Error::BadInput(format!("`limit` must be from 1 to {MAX_LIMIT}")));
    }
    let feed = source.router().default_feed();
    let index = feed.get(&Resource::CatalogIndex).await?;
    let pages: Arc<Pages> = index.view().await?;
    let Some(after) = after else {
        return Ok(EventBatch { events: Vec::new(), cursor: pages.head().to_string(), more: false });
    };
    let reading = Reading { now: source.now(), pages: &pages.0, after, max_pages: PAGES_PER_CALL, has_grown: false };
    let mut span =
        reading.read(feed, |event| filter.matches(&event.id) && !source.router().is_claimed(&event.id)).await?;
    let limit = limit as usize;
    if span.events.len() > limit {
        span.end_at(span.events[limit - 1].committed);
    }
    let prefixes = &index.meta()?.prefixes;
    let events = span.events.into_iter().map(|event| CatalogEvent {
        r#type: if event.is_delete { EventType::Delete } else { EventType::Details },
        id: event.id_as_written,
        version: event.version.to_string(),
        commit_time_stamp: event.committed.to_string(),
        url: prefixes.path_of(&event.url).map_or(event.url, |path| format!("{base}/v3/{path}")),
    });
    Ok(EventBatch { events: events.collect(), cursor: span.reached.to_string(), more: span.has_more })
}
