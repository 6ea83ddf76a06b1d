//! The keys of one upstream's entries. Upstreams whose URLs differ in any way share none.
//!
//! The first releases left a URL's query out of the key. What they wrote has no dates, and is told apart by that.

use sha2::{Digest, Sha256};
use url::{Position, Url};

use super::{Dates, Meta};

#[derive(Clone)]
pub(super) struct Key {
    pub text: String,
    owns: Owns,
}

/// Which of the entries under a key are this upstream's.
#[derive(Clone, Copy)]
enum Owns {
    All,
    Dated,
    Undated,
}

impl Key {
    /// Whether its entries may have come from the same URL with another query.
    pub fn is_former(&self) -> bool {
        matches!(self.owns, Owns::Undated)
    }

    pub fn owns(&self, meta: &Meta) -> bool {
        let is_dated = meta.dates != Dates::default();
        match self.owns {
            Owns::All => true,
            Owns::Dated => is_dated,
            Owns::Undated => !is_dated,
        }
    }
}

/// What an upstream's keys start with.
#[derive(Clone)]
pub(super) struct Namespace {
    current: Key,
    /// Where the first releases wrote, if that is elsewhere.
    former: Option<Key>,
}

impl Namespace {
    pub fn of(url: &Url, all_upstreams: &[Url]) -> Self {
        let bare = &url[..Position::AfterPath];
        let rest = &url[Position::AfterPath..];
        // Then an undated entry may hold either one's bytes.
        let is_contested = all_upstreams.iter().any(|other| other != url && &other[..Position::AfterPath] == bare);
        if is_contested {
            tracing::info!("upstreams at {bare} differ only in their query, so what early releases stored is not read");
        }
        if rest.is_empty() {
            let owns = if is_contested { Owns::Dated } else { Owns::All };
            return Self { current: Key { text: bare.to_owned(), owns }, former: None };
        }
        // A query may hold a secret.
        let digest: String = Sha256::digest(rest).iter().map(|byte| format!("{byte:02x}")).collect();
        Self {
            current: Key { text: format!("{bare}?{digest}"), owns: Owns::All },
            former: (!is_contested).then(|| Key { text: bare.to_owned(), owns: Owns::Undated }),
        }
    }

    /// The key that is written.
    pub fn key(&self, name: &str) -> String {
        format!("{} {name}", self.current.text)
    }

    /// The keys that are read, in turn.
    pub fn keys(&self, name: &str) -> Vec<Key> {
        let starts = [&self.current].into_iter().chain(&self.former);
        starts.map(|start| Key { text: format!("{} {name}", start.text), owns: start.owns }).collect()
    }
}
