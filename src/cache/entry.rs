use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    time::Duration,
};

use super::{
    Changes,
    body::Body,
    freshness::{Freshness, Lifetimes, Subject},
};
use crate::{
    nuget::{Resource, Timestamp},
    store::{Meta, Stamp, Unserved},
};

/// The key and the bookkeeping around an entry, as measured with 10,000 version lists.
const ENTRY_OVERHEAD: usize = 768;

/// How a lookup ended. It feeds both the `Cache-Status` header and the metric.
/// The order runs from best to worst, and a joined answer takes the worst of its parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Hit,
    StoreHit,
    Revalidated,
    Replaced,
    /// A revalidation found that upstream no longer has it.
    Gone,
    Miss,
    /// Past its lifetime, and served without waiting for upstream.
    StaleUnasked,
    /// Past its lifetime, and served because upstream failed or was slow.
    Stale,
}

impl Outcome {
    pub fn label(self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::StoreHit => "store_hit",
            Self::Revalidated => "revalidated",
            Self::Replaced => "replaced",
            Self::Gone => "gone",
            Self::Miss => "miss",
            Self::StaleUnasked | Self::Stale => "stale",
        }
    }

    /// Whether this very lookup heard from upstream.
    pub fn is_from_upstream(self) -> bool {
        (Self::Revalidated..=Self::Miss).contains(&self)
    }

    pub fn is_stale(self) -> bool {
        self >= Self::StaleUnasked
    }
}

/// What ends the lifetimes of one feed's entries: its settings, and the news in its catalog.
pub(super) struct Expiry {
    pub lifetimes: Lifetimes,
    pub changes: Arc<Changes>,
}

impl Expiry {
    fn judge(&self, subject: Subject, now: Timestamp) -> Freshness {
        self.lifetimes.judge(subject, self.changes.invalidation_of(subject.resource, now), now)
    }
}

pub(super) struct Entry {
    pub resource: Resource,
    pub stamp: Stamp,
    /// `None` is a remembered 404.
    pub body: Option<Arc<Body>>,
    /// What an answer that is not cached lacks.
    pub warning: Option<Box<str>>,
    /// What a joined answer was made from.
    parts: Box<[Part]>,
    /// When it was last compared with the bucket's copy, or 0.
    compared_at: AtomicI64,
}

/// It does not hold the part's body, which would then escape the memory bound.
#[derive(Clone)]
pub(super) struct Part {
    resource: Resource,
    stamp: Stamp,
    /// That of the cache that the part came from.
    expiry: Arc<Expiry>,
    /// `None` for a part that was absent.
    superseded: Option<Arc<AtomicBool>>,
}

impl Part {
    pub fn of(entry: &Entry, expiry: &Arc<Expiry>) -> Self {
        Self {
            resource: entry.resource.clone(),
            stamp: entry.stamp,
            expiry: expiry.clone(),
            superseded: entry.body.as_ref().map(|body| body.superseded.clone()),
        }
    }

    fn subject(&self) -> Subject<'_> {
        Subject { resource: &self.resource, stamp: self.stamp, is_not_found: self.superseded.is_none() }
    }

    fn is_superseded(&self) -> bool {
        self.superseded.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }
}

impl Entry {
    pub fn new(resource: Resource, stamp: Stamp, body: Option<Arc<Body>>) -> Arc<Self> {
        Arc::new(Self { resource, stamp, body, warning: None, parts: Box::default(), compared_at: 0.into() })
    }

    pub fn joined(resource: Resource, body: Arc<Body>, parts: Vec<Part>) -> Arc<Self> {
        Arc::new(Self {
            resource,
            stamp: Stamp::default(),
            body: Some(body),
            warning: None,
            parts: parts.into(),
            compared_at: 0.into(),
        })
    }

    pub fn meta(&self) -> Option<&Meta> {
        self.body.as_ref().map(|body| &body.meta)
    }

    /// Whether it is a package that no caller has had.
    pub fn is_unserved(&self) -> bool {
        self.meta().is_some_and(|meta| meta.dates.unserved.is_some())
    }

    /// Whether it is a package that was too young, and that no caller has had. It is served only on upstream's word.
    pub fn is_withheld(&self) -> bool {
        self.meta().is_some_and(|meta| meta.dates.unserved == Some(Unserved::Withheld))
    }

    /// Whether it has a body that may be served although upstream does not confirm it.
    pub fn is_fallback(&self) -> bool {
        self.body.is_some() && !self.is_withheld()
    }

    pub fn compared_at(&self) -> Option<Timestamp> {
        Some(Timestamp(self.compared_at.load(Ordering::Relaxed))).filter(|time| *time > Timestamp(0))
    }

    pub fn note_comparison(&self, now: Timestamp) {
        self.compared_at.store(now.0, Ordering::Relaxed);
    }

    fn subject(&self) -> Subject<'_> {
        Subject { resource: &self.resource, stamp: self.stamp, is_not_found: self.body.is_none() }
    }

    /// The seconds since it expired, or since the first of its parts did, as a negative number. It is at most 0.
    pub fn stale_ttl(&self, expiry: &Expiry, now: Timestamp) -> i64 {
        let own = self.parts.is_empty().then(|| (self.subject(), expiry));
        let all = own.into_iter().chain(self.parts.iter().map(|part| (part.subject(), &*part.expiry)));
        let dated = all.filter(|(subject, _)| subject.stamp != Stamp::default() && !subject.stamp.immutable);
        dated.map(|(subject, expiry)| expiry.lifetimes.ttl(subject, now)).fold(0, i64::min)
    }

    /// The same entry with another body, as a policy has edited it.
    pub fn with_body(&self, body: Option<Arc<Body>>) -> Arc<Self> {
        let parts = self.parts.clone();
        Arc::new(Self {
            resource: self.resource.clone(),
            stamp: self.stamp,
            body,
            warning: None,
            parts,
            compared_at: 0.into(),
        })
    }

    /// A joined answer has no age of its own: it lasts exactly as long as all its parts.
    pub fn judge(&self, expiry: &Expiry, now: Timestamp) -> Freshness {
        if self.parts.is_empty() {
            return expiry.judge(self.subject(), now);
        }
        let mut shortest = Duration::MAX;
        for part in &self.parts {
            match part.expiry.judge(part.subject(), now) {
                Freshness::Fresh(remaining) if !part.is_superseded() => shortest = shortest.min(remaining),
                _ => return Freshness::Revalidate,
            }
        }
        Freshness::Fresh(shortest)
    }

    /// Counts the key and the bookkeeping too, or a flood of 404s would weigh nothing.
    pub fn weight(&self) -> usize {
        let key = match &self.resource {
            Resource::Search(query) | Resource::Autocomplete(query) => 256 + 2 * query.to_query_string().len(),
            resource => resource.package_id().map_or(0, |id| id.as_str().len()),
        };
        ENTRY_OVERHEAD + key + self.parts.len() * 512 + self.body.as_ref().map_or(0, |body| body.weight())
    }
}
