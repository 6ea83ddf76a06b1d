//! What happens to the feeds.

use std::time::Duration;

use super::{
    checks::Checked,
    contents::{IMPOSTOR, VULNERABLE},
    history::{Fault, Place},
    settings::{IDS, Package, Seconds},
    truth::{Advisory, LONG_AGO, Model, timestamp},
    world::{TICK, World},
};
use crate::upstream::{Feed, Gate, Release, Reply, Upstream};

pub const PACKAGE_SIZE: usize = 300;
const SLOW_REPLY: Duration = Duration::from_millis(120);

pub fn first_contents(model: &mut Model, position: usize) -> Feed {
    let settings = model.settings.feeds[position].clone();
    let mut feed = Feed::empty().speaking(settings.dialect);
    (feed.now, feed.cursor) = (timestamp(LONG_AGO), timestamp(LONG_AGO));
    feed.dates_files = settings.dates_files;
    if settings.is_paged {
        (feed.versions_per_page, feed.paged_from) = (2, 3);
    }
    for id in IDS {
        if model.settings.owner(id) != position {
            for version in [VULNERABLE, IMPOSTOR] {
                let mut impostor = Release::new(id, version).described(IMPOSTOR).pushed_at(timestamp(LONG_AGO));
                impostor.groups = format!("<!-- {IMPOSTOR} -->");
                feed.publish(impostor);
            }
            continue;
        }
        // One delete takes the second id away altogether.
        let versions: &[_] = if id == IDS[1] { &["1.0.0"] } else { &["1.0.0", "1.1.0", "2.0.0"] };
        for version in versions {
            feed.publish(model.push(Package { id, version }, LONG_AGO, PACKAGE_SIZE));
        }
        feed.advised.push(Release::new(id, VULNERABLE));
    }
    feed.now = timestamp(0);
    feed
}

impl World {
    fn owner(&self, package: Package) -> &Upstream {
        self.upstream(self.model.settings.owner(package.id))
    }

    pub fn push(&mut self, package: Package, at: Seconds, size: usize) {
        if self.model.live(package).is_none() {
            let release = self.model.push(package, at, size);
            self.owner(package).feed().publish(release);
        }
    }

    pub fn unlist(&mut self, package: Package) {
        let Some(push) = self.model.live(package) else { return };
        push.release.listed = false;
        let release = push.release.clone();
        self.owner(package).feed().publish(release);
    }

    pub fn delete(&mut self, package: Package) {
        let now = self.model.now;
        let Some(push) = self.model.live(package) else { return };
        push.deleted = Some(now);
        self.owner(package).feed().delete(package.id, package.version);
    }

    pub fn advise(&mut self, package: Package, place: Place) {
        let url = format!("https://advisories.example/{}x", self.model.now);
        if let Place::Pages(feed) = place {
            self.upstream(feed).feed().page_advisories.push((Release::new(package.id, package.version), url.clone()));
        } else {
            let Some(push) = self.model.live(package) else { return };
            push.release.registered_advisories.push(url.clone());
            let release = push.release.clone();
            self.owner(package).feed().publish(release);
        }
        self.model.advisories.push(Advisory { url, package, place, at: self.model.now });
    }

    pub fn slow_down(&self, feed: usize) {
        self.upstream(feed).on("", |_, reply| reply.delayed(SLOW_REPLY));
    }

    pub fn lag(&mut self, position: usize) {
        let mut feed = self.upstream(position).feed();
        if feed.lagging.is_none() {
            feed.lagging = Some(feed.packages.clone());
            drop(feed);
            self.model.feeds[position].lags.push((self.model.now, Seconds::MAX));
        }
    }

    pub fn catch_up(&mut self, feed: usize) {
        self.upstream(feed).feed().lagging = None;
        if let Some((_, ended)) = self.model.feeds[feed].lags.last_mut() {
            *ended = self.model.now.min(*ended);
        }
    }

    pub fn move_feed(&mut self, feed: usize) {
        self.upstream(feed).feed().folder = format!("/moved{}x", self.model.now);
        self.model.feeds[feed].has_moved = true;
        self.wait(TICK);
    }

    pub fn break_feed(&mut self, feed: usize, fault: Fault) {
        if self.model.feeds[feed].fault.is_some() {
            return;
        }
        self.model.feeds[feed].fault = Some(fault);
        self.hangs[feed] = Gate::default();
        // A hang ends in a lost connection, so that no reply arrives from the past.
        let hang = Reply::raw("", true).after(&self.hangs[feed]);
        let (part, reply) = match fault {
            Fault::Fails | Fault::Storm => ("", Reply::status(503)),
            Fault::RefusesCredentials => ("", Reply::status(401)),
            Fault::Hangs => ("", hang),
            Fault::RegistrationsHang => ("/reg", hang),
        };
        self.upstream(feed).answer(part, reply);
    }

    pub fn end_fault(&mut self, feed: usize) {
        self.upstream(feed).behave();
        self.hangs[feed].open();
        self.model.feeds[feed].fault = None;
    }

    /// Returns once the gateway has heard from the feed again, which ends its use of stale copies.
    pub async fn mend(&mut self, feed: usize) -> Checked {
        let was_broken = self.model.feeds[feed].fault.is_some();
        self.end_fault(feed);
        if !was_broken || self.model.is_offline {
            return Ok(());
        }
        let id = format!("{}never{}", self.model.settings.feeds[feed].claim, self.model.now);
        for path in [format!("/v1/{id}/versions-json"), format!("/v3/search?q=packageid:{id}")] {
            self.retry_until_answered(async |caller| caller.get(&path).await).await?;
        }
        Ok(())
    }
}
