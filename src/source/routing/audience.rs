//! Which feeds may hear the words of a search. An id goes to its owner, and plain words go to all.

use super::{DEFAULT, Router};
use crate::nuget::{
    PackageId, SearchQuery,
    search_terms::{Name, terms},
};

/// The positions of the feeds that may hear a name. `None` is all of them.
type Audience = Option<Vec<usize>>;

pub struct FeedQuery {
    pub position: usize,
    pub query: SearchQuery,
}

impl Router {
    /// The feeds to ask, in the order of their hits, each with the words that it may hear.
    pub(super) fn queries_by_feed(&self, query: &SearchQuery) -> Vec<FeedQuery> {
        let terms = terms(query.q.as_deref().unwrap_or_default());
        let audiences: Vec<Vec<Audience>> =
            terms.iter().map(|term| term.names.iter().map(|name| self.audience(name)).collect()).collect();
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

    fn audience(&self, name: &Name) -> Audience {
        let text = name.id.as_str();
        if name.is_exact {
            return Some(vec![self.owner_position(&name.id)]);
        }
        // The feed that has whatever no other claims: the default one, unless another has the pattern `*`.
        let catch_all = self.owners.closest("").copied().unwrap_or(DEFAULT);
        let claimant =
            [&name.id].into_iter().chain(&name.stems).map(|id| self.owner_position(id)).find(|it| *it != catch_all);
        // `Acme` must find what is in `Acme.Pay.*`, and names the prefix `Acme.*` although it does not match it.
        let mut feeds: Vec<_> = self.owners.starting_with(text).map(|(_, position)| *position).collect();
        let mut names_a_prefix = false;
        for id in [&name.id].into_iter().chain(&name.stems).map(PackageId::as_str) {
            for (_, position) in
                self.owners.starting_with(id).filter(|(start, _)| matches!(&start[id.len()..], "." | "-"))
            {
                names_a_prefix = true;
                feeds.push(*position);
            }
        }
        feeds.extend(claimant);
        if claimant.is_some() || names_a_prefix {
            return Some(feeds);
        }
        if !text.contains('.') {
            return None;
        }
        // It looks like an id of the catch-all feed, which may be the private one. Another feed could match it
        // as a part of its own ids, but hears it only if credentials show that other feed to be the private one.
        feeds.push(catch_all);
        if !self.needs_credentials(catch_all) {
            feeds.extend(self.owning_feeds().filter(|position| self.needs_credentials(*position)));
        }
        Some(feeds)
    }

    fn needs_credentials(&self, position: usize) -> bool {
        let settings = self.feeds[position].settings();
        settings.password.is_some() || settings.token.is_some()
    }
}
