//! What the model is sure of: which answers the gateway owes, and which it may give.

use super::{
    history::{Fault, Place},
    policy::Verdict,
    routes::{Finds, Kind, Question},
    settings::{IDS, Package, VERSIONS},
    truth::{Advisory, Model, Push, Stored},
};

impl Model {
    /// The push that every answer shows, if there is one.
    pub fn settled(&self, package: Package) -> Option<&Push> {
        self.held_since(package, self.shown_since(package.id))
    }

    pub fn is_surely_allowed(&self, package: Package) -> bool {
        match self.verdict(package) {
            Verdict::Allowed => true,
            Verdict::Blocked => false,
            Verdict::AllowedAtAge(age) => {
                self.settled(package).is_some_and(|push| push.at + age <= self.now && self.has_date(push))
            }
        }
    }

    /// Whichever push the gateway may have in mind.
    pub fn is_surely_blocked(&self, package: Package) -> bool {
        match self.verdict(package) {
            Verdict::Allowed => false,
            Verdict::Blocked => true,
            Verdict::AllowedAtAge(age) => self.pushes_of(package).all(|push| self.now < push.at + age),
        }
    }

    /// A document may offer a young version whose date it could not get, since the download enforces the policy.
    pub fn must_not_offer(&self, package: Package) -> bool {
        let is_dated = self.is_fresh(package.id)
            && self.settings.feed_of(package.id).dates_registrations()
            && self.pushes_of(package).all(|push| push.release.listed);
        self.verdict(package) == Verdict::Blocked || is_dated && self.is_surely_blocked(package)
    }

    /// Whether it is young, the highest version, and above one that is old enough.
    pub fn must_hide(&self, package: Package) -> bool {
        let highest = self.pushes_of_id(package.id).map(|push| push.package).max();
        let lag = self.feeds[self.settings.owner(package.id)].lags.last().filter(|(_, ended)| *ended > self.now);
        let is_registered = lag.is_none_or(|(began, _)| self.held_since(package, *began).is_some());
        self.policy.as_ref().is_some_and(|policy| policy.hides_young)
            && is_registered
            && self.verdict(package) != Verdict::Blocked
            && highest == Some(package)
            && self.must_not_offer(package)
            && self.has_version_on_offer(package.id)
    }

    fn has_date(&self, push: &Push) -> bool {
        let feed = self.settings.feed_of(push.package.id);
        feed.dates_files || feed.dates_registrations() && push.release.listed
    }

    /// Whether some stable version is surely there, listed and allowed.
    fn has_version_on_offer(&self, id: &'static str) -> bool {
        let is_listed = |package| self.settled(package).is_some_and(|push| push.release.listed);
        let stable = VERSIONS.into_iter().filter(|version| !version.contains('-'));
        stable.map(|version| Package { id, version }).any(|it| is_listed(it) && self.is_surely_allowed(it))
    }

    /// A stored package that nothing upstream can have taken away.
    fn kept(&self, package: Package) -> Option<&Stored> {
        let stored = self.stored.get(&package)?;
        let is_replaced = self.pushes[stored.push + 1..].iter().any(|push| push.package == package);
        let is_kept = self.pushes[stored.push].deleted.is_none() || self.settings.keeps_deleted && !is_replaced;
        is_kept.then_some(stored)
    }

    pub fn must_serve_from_store(&self, package: Package) -> bool {
        self.kept(package).is_some_and(|stored| match self.verdict(package) {
            Verdict::Allowed => true,
            Verdict::Blocked => false,
            Verdict::AllowedAtAge(age) => stored.dated.max(self.pushes[stored.push].at) + age <= self.now,
        })
    }

    pub fn owed_hits(&self, question: &Question) -> Vec<&'static str> {
        let is_found = |id: &&str| match question.kind {
            Kind::Search(Finds::TheIdAlone | Finds::TheId) => *id == question.package.id,
            Kind::Search(Finds::IdsWith(text)) => id.contains(text),
            _ => false,
        };
        let is_owed = |id: &&'static str| self.is_reachable(self.settings.owner(id)) && self.has_version_on_offer(id);
        IDS.into_iter().filter(is_found).filter(is_owed).collect()
    }

    pub fn may_be_absent(&self, question: &Question) -> bool {
        let Question { kind, package, .. } = *question;
        let cannot_tell = self.is_bucket_failing && matches!(kind, Kind::Package | Kind::Versions);
        if self.is_offline && !cannot_tell {
            // Under `/v3`, only an id of which nothing is stored may be another source's.
            let is_stored = |(it, stored): (&Package, &Stored)| {
                it.id == package.id && stored.is_on_disk && self.kept(*it).is_some()
            };
            if !question.is_under_v3() || !self.stored.iter().any(is_stored) {
                return true;
            }
        }
        // A 404 that has expired is never served, but a stale registration may lack a version.
        let since = if self.is_offline || question.is_only_if_cached() { 0 } else { self.fresh_since(package.id) };
        match kind {
            Kind::Release if question.is_only_if_cached() => self.held_since(package, since).is_none(),
            Kind::Package => self.held_since(package, since).is_none(),
            Kind::Versions | Kind::Registration | Kind::Releases => {
                self.pushes_of_id(package.id).all(|push| self.held_since(push.package, since).is_none())
            }
            Kind::Release | Kind::Verdict => self.settled(package).is_none(),
            Kind::Resolution => self.settled(package).is_none() || !self.is_surely_allowed(package),
            Kind::Latest => !self.has_version_on_offer(package.id),
            Kind::Advisories => self.policy.is_none() && !self.has_advisories(),
            Kind::Audit | Kind::Search(_) | Kind::ServiceIndex => false,
            Kind::Optional => true,
        }
    }

    pub fn may_fail(&self, question: &Question) -> bool {
        let mut feeds = 0..self.feeds.len();
        let is_down = |feed| !self.is_reachable(feed);
        let advisories_may_fail = feeds.clone().any(|feed| is_down(feed) && self.may_have_advisories(feed));
        match question.kind {
            _ if self.is_offline => true,
            Kind::ServiceIndex => feeds.all(is_down),
            Kind::Advisories => advisories_may_fail,
            Kind::Audit => advisories_may_fail || !self.has_advisories() || self.owner_may_fail(question.package),
            Kind::Search(Finds::TheIdAlone) => is_down(self.settings.owner(question.package.id)),
            Kind::Search(_) => feeds.any(is_down) && self.owed_hits(question).is_empty(),
            Kind::Optional => feeds.any(is_down),
            _ => self.owner_may_fail(question.package),
        }
    }

    fn owner_may_fail(&self, package: Package) -> bool {
        let since = self.shown_since(package.id);
        // Documents from before and after a delete contradict each other, as about a package's hash.
        let has_recent_delete = self.pushes_of_id(package.id).any(|push| push.deleted >= Some(since));
        // Unless a stored package's `Last-Modified` proves it old, upstream gets only `cache.stale_after` to date it.
        let is_proved_old = self.settings.feed_of(package.id).dates_files && self.is_surely_allowed(package);
        let needs_date = matches!(self.verdict(package), Verdict::AllowedAtAge(_));
        let may_run_out_of_patience = !self.settings.is_patient && needs_date && !is_proved_old;
        // What upstream lacks may have been kept in the bucket.
        let needs_bucket = self.settings.keeps_deleted && self.is_bucket_failing;
        self.fault_of(package.id).is_some() || has_recent_delete || may_run_out_of_patience || needs_bucket
    }

    /// The advisories that an audit must show, however slow their feeds are: those that no fresh copy can lack.
    pub fn owed_advisories(&self, package: Package) -> impl Iterator<Item = &str> {
        let is_owed = move |advisory: &&Advisory| match advisory.place {
            Place::Pages(feed) => self.is_reachable(feed) && advisory.at < self.now - self.settings.memory_span(),
            Place::Registration => {
                self.is_reachable(self.settings.owner(package.id))
                    && advisory.at < self.fresh_since(package.id)
                    && self.held_since(package, advisory.at).is_some()
            }
        };
        self.advisories.iter().filter(move |it| it.package == package).filter(is_owed).map(|it| it.url.as_str())
    }

    pub fn has_advisories(&self) -> bool {
        self.settings.feeds.iter().any(|feed| feed.has_advisories())
    }

    /// As far as the gateway can know.
    fn may_have_advisories(&self, feed: usize) -> bool {
        self.settings.feeds[feed].has_advisories() || !self.feeds[feed].is_service_index_stored
    }

    fn hangs(&self, feed: usize) -> bool {
        !self.is_offline && matches!(self.feeds[feed].fault, Some(Fault::Hangs | Fault::RegistrationsHang))
    }

    /// Whether the answer needs nothing from a feed that hangs.
    pub fn must_answer_at_once(&self, question: &Question) -> bool {
        let mut feeds = 0..self.feeds.len();
        let owner_hangs = self.hangs(self.settings.owner(question.package.id));
        let advisories_hang = feeds.clone().any(|feed| self.hangs(feed) && self.may_have_advisories(feed));
        match question.kind {
            _ if question.is_only_if_cached() => true,
            _ if question.is_no_cache() => !owner_hangs,
            Kind::Package => !owner_hangs || self.can_serve_despite_hang(question.package),
            Kind::Advisories => !advisories_hang,
            Kind::Audit | Kind::Resolution => !owner_hangs && !advisories_hang,
            Kind::Search(Finds::TheIdAlone) => !owner_hangs,
            Kind::Search(_) | Kind::ServiceIndex | Kind::Optional => !feeds.any(|feed| self.hangs(feed)),
            _ => !owner_hangs,
        }
    }

    fn can_serve_despite_hang(&self, package: Package) -> bool {
        // After the catalog has reported a delete, upstream is asked before the version is served again.
        let is_reported_deleted = self.settings.follows && self.pushes_of(package).any(|push| push.deleted.is_some());
        let needs_only_flat_container = self.is_flat_container_well(package.id)
            && self.settled(package).is_some()
            && self.verdict(package) == Verdict::Allowed;
        self.verdict(package) == Verdict::Blocked
            || needs_only_flat_container
            || self.kept(package).is_some() && !is_reported_deleted
    }

    /// While only registrations hang. What is not found in the flat container, as after a move, is looked for in them.
    fn is_flat_container_well(&self, id: &str) -> bool {
        let feed = &self.feeds[self.settings.owner(id)];
        feed.fault == Some(Fault::RegistrationsHang)
            && !feed.has_moved
            && self.settings.feed_of(id).has_flat_container()
    }

    /// The questions to which a feed that hangs could only add.
    pub fn questions_with_a_deadline(&self) -> Vec<Question> {
        let mut questions = Vec::new();
        let packages = IDS.map(|id| Package { id, version: VERSIONS[0] });
        if self.feeds.iter().any(|feed| matches!(feed.fault, None | Some(Fault::RegistrationsHang))) {
            let kinds = [Kind::ServiceIndex, Kind::Search(Finds::IdsWith(""))];
            questions.extend(kinds.map(|kind| Question::as_nuget(kind, packages[0])));
        }
        for package in packages {
            let is_list_stored = self.lists.contains(package.id)
                && self.settings.feed_of(package.id).has_flat_container()
                && self.pushes_of_id(package.id).all(|push| push.deleted.is_none());
            if is_list_stored || self.is_flat_container_well(package.id) {
                questions.push(Question::as_nuget(Kind::Versions, package));
            }
        }
        questions
    }
}
