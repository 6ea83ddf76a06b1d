//! Which feeds may hear the words of a search. An id goes to its owner, and plain words go to all.

use std::{collections::HashSet, sync::Arc};

use futures_util::future::join_all;

use super::{DEFAULT, Router};
use crate::{
    cache::Deadline,
    feed::Documents,
    nuget::{
        PackageId, Resource, SearchQuery,
        documents::search::ParsedResults,
        search_terms::{Name, terms},
    },
};

/// For one search. Any further dotted word is treated as an id.
const MAX_PROBES: usize = 4;
const PROBE_TAKE: u32 = 100;

/// The positions of the feeds that may hear a name. `None` is all of them.
type Audience = Option<Vec<usize>>;

pub struct FeedQuery {
    pub position: usize,
    pub query: SearchQuery,
}

impl Router {
    /// The feeds to ask, in the order of their hits, each with the words that it may hear.
    pub(super) async fn queries_by_feed(&self, query: &SearchQuery, deadline: Deadline) -> Vec<FeedQuery> {
        let terms = terms(query.q.as_deref().unwrap_or_default());
        let fragments = self.fragments(terms.iter().flat_map(|term| &term.names).collect(), deadline).await;
        let audiences: Vec<Vec<Audience>> = terms
            .iter()
            .map(|term| {
                term.names
                    .iter()
                    .map(|name| if fragments.contains(&name.id) { None } else { self.audience(name) })
                    .collect()
            })
            .collect();
        let addressed: Vec<usize> = audiences.iter().flatten().flatten().flatten().copied().collect();
        if addressed.is_empty() {
            return self.owning_feeds().map(|position| FeedQuery { position, query: query.clone() }).collect();
        }
        let for_feed = |position: usize| {
            let is_addressed = |audience: &Audience| audience.as_ref().is_some_and(|feeds| feeds.contains(&position));
            let mut words = Vec::new();
            for (term, audiences) in terms.iter().zip(&audiences) {
                if audiences.iter().all(|audience| audience.is_none() || is_addressed(audience)) {
                    words.push(term.text.to_owned());
                    continue;
                }
                // The word also holds another feed's id, so only this feed's are passed on.
                let own = term.names.iter().zip(audiences).filter(|(_, audience)| is_addressed(audience));
                words.extend(
                    own.map(|(name, _)| format!("{}{}", if name.is_exact { "packageid:" } else { "" }, name.id)),
                );
            }
            FeedQuery { position, query: SearchQuery { q: Some(words.join(" ")), ..query.clone() } }
        };
        self.owning_feeds().filter(|position| addressed.contains(position)).map(for_feed).collect()
    }

    /// The named feeds that own any ids, and then the default one.
    fn owning_feeds(&self) -> impl Iterator<Item = usize> {
        let named = (1..self.feeds.len()).filter(|position| !self.feeds[*position].settings().packages.is_empty());
        named.chain([DEFAULT])
    }

    /// The feed that has whatever no other claims: the default one, unless another has the pattern `*`.
    fn catch_all(&self) -> usize {
        self.owners.closest("").copied().unwrap_or(DEFAULT)
    }

    fn audience(&self, name: &Name) -> Audience {
        if let Some(feeds) = self.claimants(name) {
            return Some(feeds);
        }
        if name.is_exact {
            return Some(vec![self.catch_all()]);
        }
        // It looks like an id of the catch-all feed, which may be the private one.
        let is_dotted = name.id.as_str().contains('.');
        is_dotted.then(|| self.owners_below(&name.id).chain([self.catch_all()]).collect())
    }

    /// The feeds to ask about a name that a pattern claims or names.
    fn claimants(&self, name: &Name) -> Option<Vec<usize>> {
        let readings = || [&name.id].into_iter().chain(&name.stems);
        let owner = readings().map(|id| self.owner_position(id)).find(|position| *position != self.catch_all());
        let mut feeds = Vec::from_iter(owner);
        if !name.is_exact {
            // `Acme` names the prefix `Acme.*`, although it does not match it.
            for id in readings().map(PackageId::as_str) {
                let named = self.owners.starting_with(id).filter(|(start, _)| matches!(&start[id.len()..], "." | "-"));
                feeds.extend(named.map(|(_, position)| *position));
            }
        }
        if feeds.is_empty() {
            return None;
        }
        if !name.is_exact {
            feeds.extend(self.owners_below(&name.id));
        }
        Some(feeds)
    }

    /// A search for `Acme` must also find what is in `Acme.Pay.*`.
    fn owners_below<'a>(&'a self, start: &'a PackageId) -> impl Iterator<Item = usize> {
        self.owners.starting_with(start.as_str()).map(|(_, position)| *position)
    }

    /// The dotted words that give nothing away, such as `Text.Json`, and so may be matched inside any feed's ids.
    async fn fragments(&self, names: Vec<&Name>, deadline: Deadline) -> HashSet<PackageId> {
        let is_unclaimed =
            |name: &&Name| !name.is_exact && name.id.as_str().contains('.') && self.claimants(name).is_none();
        let unclaimed: Vec<_> = names.into_iter().filter(is_unclaimed).take(MAX_PROBES).collect();
        let mut probes = Vec::new();
        for name in &unclaimed {
            probes.push(self.may_be_private(name, deadline.at_most(Deadline::BRIEF)));
        }
        let answers = unclaimed.iter().zip(join_all(probes).await);
        answers.filter(|(_, may_be_private)| !may_be_private).map(|(name, _)| name.id.clone()).collect()
    }

    /// Whether the catch-all feed may have ids that start with the same word. In doubt, it may.
    async fn may_be_private(&self, name: &Name, deadline: Deadline) -> bool {
        let feed = &self.feeds[self.catch_all()];
        if feed.settings().url.0.host_str() == Some("api.nuget.org") {
            return false;
        }
        let first_word = |id: &PackageId| id.as_str().split('.').next().unwrap_or_default().to_owned();
        for word in [&name.id].into_iter().chain(&name.stems).map(first_word).collect::<HashSet<_>>() {
            let query = SearchQuery {
                q: Some(word.clone()),
                take: Some(PROBE_TAKE),
                prerelease: true,
                semver2: true,
                ..Default::default()
            };
            let Ok(document) = feed.until(deadline).get(&Resource::Search(Arc::new(query))).await else { return true };
            let Ok(results) = document.read(ParsedResults::read).await else { return true };
            let has_more = results.total > results.hits.len() as u64 || results.hits.len() >= PROBE_TAKE as usize;
            if has_more || results.hits.iter().flat_map(|hit| &hit.id).any(|id| first_word(id) == word) {
                return true;
            }
        }
        false
    }
}
