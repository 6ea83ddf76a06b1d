//! The version that a refusal tells the developer to use.

use std::cmp::Ordering;

use super::Enforcer;
use crate::{
    cache::{CachedResponse, Deadline},
    feed::{self, Documents, Lookups},
    nuget::{
        PackageId, Version,
        documents::registration::{Outline, Release},
    },
};

/// How far from the blocked version an allowed one is looked for, in each direction.
const MAX_PAGES: usize = 4;

struct Search<'a> {
    enforcer: &'a Enforcer<'a>,
    documents: Lookups<'a>,
    index: CachedResponse,
    id: &'a PackageId,
    blocked: &'a Version,
}

impl Enforcer<'_> {
    pub async fn alternative(&self, id: &PackageId, blocked: &Version) -> Option<Release> {
        if self.rules().against_every_version(id, self.now()).is_some() {
            return None;
        }
        let documents = self.router.owner(id).until(self.deadline.at_most(Deadline::BRIEF));
        let index = feed::own_registration(&documents, id).await.ok()??;
        let outline = index.view::<Outline>().await.ok()?;
        let search = Search { enforcer: self, documents, index, id, blocked };
        let pages = 0..outline.0.len();
        let below: Vec<_> = pages.clone().rev().filter(|at| outline.0[*at].lower < *blocked).take(MAX_PAGES).collect();
        let above: Vec<_> = pages.filter(|at| outline.0[*at].upper > *blocked).take(MAX_PAGES).collect();

        let mut nearest =
            [search.nearest(&below, Ordering::Less).await, search.nearest(&above, Ordering::Greater).await];
        // A young version's predecessor is what the project had. A denied one's successor is likely its fix.
        if self.decide_by(id, blocked, None).is_denied() {
            nearest.reverse();
        }
        let candidates = nearest.into_iter().flatten();
        candidates.min_by_key(|candidate| candidate.version.major() != blocked.major())
    }
}

impl Search<'_> {
    /// The closest usable release on one side of the blocked version. `positions` begin with the closest page.
    async fn nearest(&self, positions: &[usize], side: Ordering) -> Option<Release> {
        for position in positions {
            let page = self.documents.page(&self.index, *position).await.ok()?;
            let mut usable =
                page.releases().iter().filter(|it| it.version.cmp(self.blocked) == side && self.will_do(it));
            let closest = if side == Ordering::Less { usable.next_back() } else { usable.next() };
            if closest.is_some() {
                return closest.cloned();
            }
        }
        None
    }

    fn will_do(&self, release: &Release) -> bool {
        let is_as_stable = self.blocked.is_prerelease() || !release.version.is_prerelease();
        release.listed
            && is_as_stable
            && !self.enforcer.decide_by(self.id, &release.version, release.published).is_blocked()
    }
}
