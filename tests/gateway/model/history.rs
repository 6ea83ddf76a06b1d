//! What happens, step by step. Any steps can be left out: one that no longer applies does nothing.

use std::{fmt, time::Duration};

use fastrand::Rng;

use super::{
    policy::Policy,
    routes::{Kind, Question},
    settings::{DAY, HOUR, IDS, MINUTE, Package, Seconds, Settings, VERSIONS, chance, one_of},
};

const EVENTS: usize = 22;

#[derive(Clone)]
pub struct History {
    pub seed: u64,
    pub settings: Settings,
    /// Each with its number in the whole history.
    pub steps: Vec<(usize, Step)>,
}

/// A feed is named by its position.
#[derive(Clone)]
pub enum Step {
    Push(Package),
    Unlist(Package),
    Delete(Package),
    Advise(Package, Place),
    Lag(usize),
    CatchUp(usize),
    Break(usize, Fault),
    Mend(usize),
    /// Until the feed is next mended, each reply takes longer than an impatient gateway's `cache.stale_after`.
    Slow(usize),
    Move(usize),
    /// Reads fail, and writes still work.
    BreakBucket,
    MendBucket,
    EditPolicy(Option<Policy>),
    Wait(Seconds),
    Restart,
    RestartOnEmptyDisk,
    GoOffline,
    GoOnline,
    Ask(Question),
    /// Asks every route about one version.
    Compare(Package),
    AskForStoredPackages,
    /// Asks what may wait for a hanging feed, but only until the request's deadline.
    AskUntilDeadline,
    /// With the seed of its faults.
    Storm(u64),
}

/// Where an advisory is published.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    Registration,
    /// The pages of this feed, which need not own the id.
    Pages(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Fails,
    RefusesCredentials,
    Hangs,
    RegistrationsHang,
    /// Anything may happen to any reply.
    Storm,
}

/// Draws steps that bear on one another: most are about the same id, and many about the same version.
struct Author<'a> {
    random: Rng,
    settings: &'a Settings,
    steps: Vec<Step>,
    subject: Package,
    /// Steps that end a lag, a fault or being offline.
    endings: Vec<Step>,
}

impl History {
    pub fn draw(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let settings = Settings::draw(&mut random);
        let subject = Package { id: one_of(&mut random, &IDS), version: VERSIONS[0] };
        let mut author = Author { random, settings: &settings, steps: Vec::new(), subject, endings: Vec::new() };
        author.write();
        let steps = author.opening().into_iter().chain(author.steps).enumerate().collect();
        Self { seed, settings, steps }
    }

    pub fn variables(&self) -> String {
        let numbers: Vec<_> = self.steps.iter().map(|(number, _)| number.to_string()).collect();
        format!("MODEL_SEEDS={} MODEL_STEPS={}", self.seed, numbers.join(","))
    }
}

impl Author<'_> {
    fn write(&mut self) {
        for _ in 0..EVENTS {
            self.questions();
            self.event();
        }
        self.questions();
        if !self.settings.is_patient && self.chance(25) {
            let (feed, fault) = (self.feed(), one_of(&mut self.random, &[Fault::Hangs, Fault::RegistrationsHang]));
            self.steps.extend([Step::Break(feed, fault), Step::Wait(3 * HOUR), Step::AskUntilDeadline]);
        }
    }

    /// Some cases need five steps in order and none between, which chance alone seldom gives.
    fn opening(&mut self) -> Vec<Step> {
        use Step::*;

        let old = Package { version: VERSIONS[0], ..self.subject };
        let new = Package { version: "2.1.0", ..self.subject };
        let feed = self.settings.owner(old.id);
        let ask = |kind, package| Ask(Question::as_nuget(kind, package));
        match self.random.u8(..8) {
            0 => vec![ask(Kind::Registration, old), Delete(old), Push(old), Wait(3 * HOUR), ask(Kind::Package, old)],
            1 => {
                vec![Push(new), ask(Kind::Versions, new), GoOffline, Wait(8 * DAY), ask(Kind::Versions, new), GoOnline]
            }
            2 => vec![
                ask(Kind::Package, old),
                Delete(Package { version: "1.1.0", ..old }),
                Wait(3 * HOUR),
                ask(Kind::Registration, old),
                Break(feed, Fault::Fails),
                AskForStoredPackages,
                Mend(feed),
            ],
            3 | 4 if !self.settings.is_patient => {
                let place = self.place();
                let slow = if let Place::Pages(advisor) = place { advisor } else { feed };
                vec![Compare(old), Advise(old, place), Wait(3 * HOUR), Slow(slow), Compare(old), Mend(slow)]
            }
            3.. if self.settings.has_bucket => vec![
                ask(Kind::Package, old),
                RestartOnEmptyDisk,
                GoOffline,
                BreakBucket,
                ask(Kind::Package, old),
                MendBucket,
                GoOnline,
            ],
            _ => Vec::new(),
        }
    }

    fn place(&mut self) -> Place {
        let advisors = (0..self.settings.feeds.len()).filter(|feed| self.settings.feeds[*feed].has_advisories());
        let places: Vec<_> = advisors.map(Place::Pages).chain([Place::Registration]).collect();
        one_of(&mut self.random, &places)
    }

    fn event(&mut self) {
        if !self.endings.is_empty() && self.chance(25) {
            let ending = self.endings.swap_remove(self.random.usize(..self.endings.len()));
            return self.steps.push(ending);
        }
        let (package, feed) = (self.package(), self.feed());
        match self.random.u8(..110) {
            0..16 => self.push_new_version(),
            16..20 => self.steps.push(Step::Unlist(package)),
            20..25 => self.steps.push(Step::Delete(package)),
            25..32 => self.steps.extend([Step::Delete(package), Step::Push(package)]),
            32..36 => self.begin(Step::Lag(feed), Step::CatchUp(feed)),
            36..50 => self.break_feed(feed),
            50..52 => self.steps.push(Step::Move(feed)),
            52..58 => {
                let policy = self.chance(85).then(|| Policy::draw(&mut self.random));
                self.steps.push(Step::EditPolicy(policy));
            }
            58..61 => self.steps.push(Step::Restart),
            61..63 if self.settings.has_bucket => self.steps.push(Step::RestartOnEmptyDisk),
            63..68 => self.begin(Step::GoOffline, Step::GoOnline),
            68 if !self.settings.is_patient => self.steps.push(Step::Storm(self.random.u64(..))),
            69..74 => {
                let place = self.place();
                self.steps.push(Step::Advise(package, place));
            }
            74..78 if !self.settings.is_patient => self.begin(Step::Slow(feed), Step::Mend(feed)),
            78..82 if self.settings.has_bucket => self.begin(Step::BreakBucket, Step::MendBucket),
            _ => {
                let seconds = one_of(&mut self.random, &[40, 11 * MINUTE, 3 * HOUR, 25 * HOUR, 8 * DAY]);
                self.steps.push(Step::Wait(seconds));
            }
        }
    }

    fn push_new_version(&mut self) {
        self.subject.version = one_of(&mut self.random, &["1.0.1", "2.1.0", "2.1.0", "3.0.0-beta"]);
        let feed = self.settings.owner(self.subject.id);
        if self.chance(30) {
            self.begin(Step::Lag(feed), Step::CatchUp(feed));
        }
        self.steps.push(Step::Push(self.subject));
    }

    fn break_feed(&mut self, feed: usize) {
        let faults: &[Fault] = match self.settings.is_patient {
            true => &[Fault::Fails, Fault::RefusesCredentials],
            false => &[Fault::Fails, Fault::Hangs, Fault::Hangs, Fault::RegistrationsHang],
        };
        let fault = one_of(&mut self.random, faults);
        self.begin(Step::Break(feed, fault), Step::Mend(feed));
    }

    fn begin(&mut self, beginning: Step, ending: Step) {
        self.steps.push(beginning);
        self.endings.push(ending);
    }

    fn questions(&mut self) {
        for _ in 0..self.random.usize(..=4) {
            let package = self.package();
            let step = match self.random.u8(..100) {
                0..10 => Step::AskForStoredPackages,
                10..32 => Step::Ask(Question::of_kind(&mut self.random, Kind::Package, package)),
                32..46 => Step::Ask(Question::of_kind(&mut self.random, Kind::Versions, package)),
                46..52 => Step::Ask(Question::of_kind(&mut self.random, Kind::Advisories, package)),
                52..58 => Step::Compare(package),
                _ => Step::Ask(Question::by_any_route(&mut self.random, package)),
            };
            self.steps.push(step);
        }
    }

    fn package(&mut self) -> Package {
        if self.chance(20) {
            self.subject.version = one_of(&mut self.random, &VERSIONS);
        }
        if self.chance(15) {
            return Package { id: one_of(&mut self.random, &IDS), version: VERSIONS[0] };
        }
        self.subject
    }

    fn feed(&mut self) -> usize {
        if self.chance(50) {
            return self.settings.owner(self.subject.id);
        }
        self.random.usize(..self.settings.feeds.len())
    }

    fn chance(&mut self, percent: u8) -> bool {
        chance(&mut self.random, percent)
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "seed {}\n{}", self.seed, self.settings)?;
        self.steps.iter().try_for_each(|(number, step)| write!(f, "\n{number:4}. {step}"))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Push(package) => write!(f, "{package} is pushed"),
            Self::Unlist(package) => write!(f, "{package} is unlisted"),
            Self::Delete(package) => write!(f, "{package} is deleted"),
            Self::Advise(package, place) => write!(f, "{package} gets an advisory: {place:?}"),
            Self::Slow(feed) => write!(f, "feed {feed} becomes slow"),
            Self::BreakBucket => write!(f, "the bucket's reads begin to fail"),
            Self::MendBucket => write!(f, "the bucket is mended, and the gateway restarts"),
            Self::Compare(package) => write!(f, "every route is asked about {package}"),
            Self::Lag(feed) => write!(f, "feed {feed}'s registrations and search begin to lag"),
            Self::CatchUp(feed) => write!(f, "feed {feed}'s registrations and search catch up"),
            Self::Break(feed, fault) => write!(f, "feed {feed} breaks: {fault:?}"),
            Self::Mend(feed) => write!(f, "feed {feed} is mended"),
            Self::Move(feed) => write!(f, "feed {feed} moves its resources"),
            Self::EditPolicy(Some(policy)) => write!(f, "the policy becomes: {policy}"),
            Self::EditPolicy(None) => write!(f, "the policy is turned off"),
            Self::Wait(seconds) => {
                write!(f, "{} go by", humantime::format_duration(Duration::from_secs(*seconds as _)))
            }
            Self::Restart => write!(f, "the gateway restarts"),
            Self::RestartOnEmptyDisk => write!(f, "the gateway restarts on an empty disk"),
            Self::GoOffline => write!(f, "the gateway restarts offline"),
            Self::GoOnline => write!(f, "the gateway restarts online"),
            Self::Ask(question) => write!(f, "{question}"),
            Self::AskForStoredPackages => write!(f, "every stored package is asked for"),
            Self::AskUntilDeadline => write!(f, "the service index, a search and the version lists are asked for"),
            Self::Storm(_) => write!(f, "a storm: many callers, mixed faults, moves and restarts"),
        }
    }
}
