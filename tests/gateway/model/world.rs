//! The real feeds and gateway. Each step is done to them and to the model alike.

use std::time::Duration;

use futures_util::future::join_all;
use tempfile::TempDir;
use tokio::time::timeout;

use super::{
    checks::{self, Checked, Violation},
    feeds::{PACKAGE_SIZE, first_contents},
    gateway::{Surroundings, borrowed},
    history::Step,
    routes::{Caller, Kind, Outcome, Question, Reply},
    settings::{Seconds, Settings},
    truth::Model,
};
use crate::{
    rig::{Client, Rig},
    upstream::{Bucket, Gate, Upstream},
};

/// Between two steps. It outlasts the circuit breaker's longest pause, and a service index's say against a 404.
pub const TICK: Seconds = 3;
/// A request that takes this long is waiting for a feed that hangs. It outlasts every deadline, on a busy machine too.
pub const NEVER: Duration = Duration::from_secs(40);

pub struct World {
    pub model: Model,
    pub rig: Rig,
    pub surroundings: Surroundings,
    /// For each feed, what its hanging replies wait for.
    pub hangs: Vec<Gate>,
}

impl World {
    pub async fn start(settings: &Settings) -> Self {
        let mut model = Model::new(settings);
        let mut feeds = Vec::new();
        for position in 0..settings.feeds.len() {
            feeds.push(Upstream::start(first_contents(&mut model, position)).await);
        }
        let default_feed = feeds.remove(0);
        let bucket = if settings.has_bucket { Some(Bucket::start().await) } else { None };
        let surroundings = Surroundings { named_feeds: feeds, bucket, policy_folder: TempDir::new().unwrap() };
        surroundings.write_policy(&model);
        let pairs = surroundings.pairs(&model, &default_feed);
        let rig = Rig::before(default_feed, &borrowed(&pairs)).await;
        Self { model, rig, surroundings, hangs: vec![Gate::default(); settings.feeds.len()] }
    }

    pub async fn stop(mut self) {
        self.rig.stop().await;
    }

    pub async fn take(&mut self, step: &Step) -> Checked {
        self.wait(TICK);
        if !matches!(step, Step::Wait(_) | Step::Restart | Step::GoOffline | Step::Ask(_) | Step::AskForStoredPackages)
        {
            self.model.hidden.clear();
        }
        match *step {
            Step::Push(package) => self.push(package, self.model.now, PACKAGE_SIZE),
            Step::Unlist(package) => self.unlist(package),
            Step::Delete(package) => self.delete(package),
            Step::Advise(package, place) => self.advise(package, place),
            Step::Slow(feed) => self.slow_down(feed),
            Step::BreakBucket => self.break_bucket(),
            Step::MendBucket => self.mend_bucket().await,
            Step::Compare(package) => self.compare_routes(package).await?,
            Step::Lag(feed) => self.lag(feed),
            Step::CatchUp(feed) => self.catch_up(feed),
            Step::Break(feed, fault) => self.break_feed(feed, fault),
            Step::Mend(feed) => self.mend(feed).await?,
            Step::Move(feed) => self.move_feed(feed),
            Step::EditPolicy(ref policy) => self.edit_policy(policy.clone()).await,
            Step::Wait(seconds) => self.wait(seconds),
            Step::Restart => self.restart(&[]).await,
            Step::RestartOnEmptyDisk => self.restart_on_empty_disk().await,
            Step::GoOffline => self.set_offline(true).await,
            Step::GoOnline => self.set_offline(false).await,
            Step::Ask(question) => self.ask_if_answer_is_owed(question).await?,
            Step::AskForStoredPackages => {
                for package in self.model.stored.keys().copied().collect::<Vec<_>>() {
                    self.ask_if_answer_is_owed(Question::as_nuget(Kind::Package, package)).await?;
                }
            }
            Step::AskUntilDeadline => drop(self.ask(&self.model.questions_with_a_deadline()).await?),
            Step::Storm(seed) => self.storm(seed).await?,
        }
        self.check_upstream_requests()
    }

    pub fn upstream(&self, feed: usize) -> &Upstream {
        if feed == 0 { &self.rig.upstream } else { &self.surroundings.named_feeds[feed - 1] }
    }

    pub fn caller(&self) -> Caller {
        Caller { client: Client::clone(&self.rig), mcp_url: self.rig.mcp_url() }
    }

    async fn ask_if_answer_is_owed(&mut self, question: Question) -> Checked {
        if self.model.must_answer_at_once(&question) { self.ask(&[question]).await.map(drop) } else { Ok(()) }
    }

    /// Side by side.
    pub async fn ask(&mut self, questions: &[Question]) -> Result<Vec<Reply>, Violation> {
        questions.iter().for_each(|question| self.model.expect(question));
        let caller = self.caller();
        let replies = join_all(questions.iter().map(|question| timeout(NEVER, caller.ask(question)))).await;
        let mut checked = Vec::new();
        for (question, reply) in questions.iter().zip(replies) {
            let is_stored = question.kind == Kind::Package && self.model.stored.contains_key(&question.package);
            let Ok(reply) = reply else {
                let rule = if is_stored { 4 } else { 6 };
                return Err(Violation {
                    rule,
                    what: "a request waits for a feed that hangs",
                    evidence: question.to_string(),
                });
            };
            checks::reply(&self.model, question, &reply)?;
            self.model.observe(question, &reply);
            checked.push(reply);
        }
        Ok(checked)
    }

    /// Six tries, as NuGet's client makes.
    pub async fn retry_until_answered(&mut self, ask: impl AsyncFn(&Caller) -> Reply) -> Result<Reply, Violation> {
        let mut evidence = "no reply".to_owned();
        for _ in 0..6 {
            match timeout(NEVER, ask(&self.caller())).await {
                Ok(reply) if reply.outcome != Outcome::Failed => return Ok(reply),
                Ok(reply) => evidence = reply.to_string(),
                Err(_) => break,
            }
            self.wait(1);
        }
        Err(Violation { rule: 5, what: "requests still fail after their feed has recovered", evidence })
    }

    fn check_upstream_requests(&self) -> Checked {
        for feed in 0..self.model.feeds.len() {
            for exchange in self.upstream(feed).exchanges("") {
                checks::upstream_request(&self.model, feed, &exchange.request)?;
            }
            self.upstream(feed).forget_requests();
        }
        Ok(())
    }

    pub fn wait(&mut self, seconds: Seconds) {
        self.model.now += seconds;
        self.rig.advance(seconds as u64);
        for upstream in &self.surroundings.named_feeds {
            upstream.feed().now += Duration::from_secs(seconds as u64);
        }
    }
}
