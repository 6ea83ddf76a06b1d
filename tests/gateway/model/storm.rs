//! Many callers at once, while every feed mixes its faults and moves, and the gateway is restarted.

use std::sync::Arc;

use fastrand::Rng;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{RwLock, watch};

use super::{
    checks::{self, Checked},
    history::Fault,
    policy::Verdict,
    routes::{Caller, Kind, Outcome, Question, Reply},
    settings::{HOUR, Package, VERSIONS, chance, one_of},
    truth::LONG_AGO,
    world::World,
};
use crate::{
    rig::Pairs,
    upstream::{self, Gate, Release},
};

/// Ids that nothing has cached before the first storm. The first two are too large for memory, and are streamed.
const CROWD: [&str; 8] = ["Open.A", "Acme.B", "Open.C", "Acme.D", "Open.E", "Acme.Pay.F", "Open.G", "Acme.Pay.H"];
const RESTORE: [Kind; 4] = [Kind::Versions, Kind::Registration, Kind::Package, Kind::Package];
const CALLERS: usize = 12;
const WAVES: usize = 2;
const TRIES: usize = 2;
const SHORT_TIMEOUTS: Pairs = &[("upstream.head_timeout", "1s"), ("upstream.silence_timeout", "1s")];

/// What befalls the replies of all feeds.
struct Weather {
    random: Rng,
    percent: u8,
    silence: Gate,
    damaged: usize,
    replies: watch::Sender<usize>,
}

impl World {
    pub async fn storm(&mut self, seed: u64) -> Checked {
        let mut random = Rng::with_seed(seed);
        let feeds = 0..self.model.feeds.len();
        let weather = Arc::new(Mutex::new(Weather::draw(&mut random)));
        for feed in feeds.clone() {
            self.end_fault(feed);
            self.catch_up(feed);
            self.model.feeds[feed].fault = Some(Fault::Storm);
            let weather = weather.clone();
            self.upstream(feed).on("", move |_, reply| weather.lock().befall(reply));
        }
        let crowd = CROWD.map(|id| Package { id, version: VERSIONS[0] });
        for (position, package) in crowd.into_iter().enumerate() {
            self.push(package, LONG_AGO, if position < 2 { 300_000 } else { 3000 });
        }
        self.model.is_offline = false;
        self.restart(SHORT_TIMEOUTS).await;

        for _ in 0..WAVES {
            let replies = weather.lock().replies.subscribe();
            self.wave(&mut random, &crowd, replies).await?;
            self.wait(one_of(&mut random, &[1, 25 * HOUR]));
        }

        weather.lock().clear();
        for question in
            crowd.into_iter().flat_map(|it| RESTORE[..3].iter().map(move |kind| Question::as_nuget(*kind, it)))
        {
            self.model.expect(&question);
            let reply = self.retry_until_answered(async |caller| caller.ask(&question).await).await?;
            self.check_storm_reply(&question, &reply)?;
        }
        feeds.for_each(|feed| self.end_fault(feed));
        self.restart(&[]).await;
        Ok(())
    }

    fn check_storm_reply(&self, question: &Question, reply: &Reply) -> Checked {
        // A reply that only the close ends has no headers, and on some feeds `Last-Modified` is the only date.
        let needs_date = matches!(self.model.verdict(question.package), Verdict::AllowedAtAge(_));
        let may_lose_date = !self.model.settings.feed_of(question.package.id).dates_registrations();
        if reply.outcome == Outcome::Blocked && needs_date && may_lose_date {
            return Ok(());
        }
        checks::reply(&self.model, question, reply)
    }

    /// The upheaval is timed by the feeds' replies, so that it comes while requests are in flight.
    async fn wave(&mut self, random: &mut Rng, crowd: &[Package], mut replies: watch::Receiver<usize>) -> Checked {
        let draw = |_| Question::as_nuget(one_of(random, &RESTORE), one_of(random, crowd));
        let questions: Vec<_> = (0..CALLERS).map(draw).collect();
        questions.iter().for_each(|question| self.model.expect(question));
        let caller = RwLock::new(self.caller());
        let (is_over, mut over) = watch::channel(false);
        let callers = async {
            let replies = join_all(questions.iter().map(|question| ask_with_retries(&caller, question))).await;
            is_over.send_replace(true);
            replies
        };
        let upheaval = async {
            let due = *replies.borrow() + random.usize(2..CALLERS);
            tokio::select! {
                _ = replies.wait_for(|count| *count >= due) => {}
                _ = over.changed() => {}
            }
            if chance(random, 60) {
                return self.move_feed(random.usize(..self.model.feeds.len()));
            }
            // No try begins meanwhile, since another gateway may get the old port.
            let mut caller = caller.write().await;
            self.restart(SHORT_TIMEOUTS).await;
            *caller = self.caller();
        };
        let (replies, ()) = tokio::join!(callers, upheaval);
        for (question, reply) in questions.iter().zip(replies) {
            if let Some(reply) = reply {
                self.check_storm_reply(question, &reply)?;
            }
        }
        Ok(())
    }
}

/// `None` if every try failed in a way that NuGet's client would retry.
async fn ask_with_retries(caller: &RwLock<Caller>, question: &Question) -> Option<Reply> {
    for _ in 0..TRIES {
        let caller = caller.read().await.clone();
        let reply = caller.ask(question).await;
        if reply.outcome != Outcome::Failed || !matches!(reply.answer.status, 0 | 500 | 502..=504) {
            return Some(reply);
        }
    }
    None
}

impl Weather {
    fn draw(random: &mut Rng) -> Self {
        let percent = random.u8(10..70);
        Self { random: random.fork(), percent, silence: Gate::default(), damaged: 0, replies: Default::default() }
    }

    fn clear(&mut self) {
        self.percent = 0;
        self.silence.open();
    }

    fn befall(&mut self, reply: upstream::Reply) -> upstream::Reply {
        use upstream::Reply;

        self.replies.send_modify(|count| *count += 1);
        if !chance(&mut self.random, self.percent) {
            return reply;
        }
        let anywhere = self.random.usize(..reply.body.len().max(1));
        let is_package = reply.body.starts_with(b"PK");
        match self.random.u8(..24) {
            0 => reply.after(&self.silence),
            1 => reply.pausing_at(anywhere, &self.silence),
            2..4 => Reply::raw("", true),
            4..6 => reply.cut_at(anywhere),
            6..8 => reply.chunked().cut_at(anywhere),
            8..10 => reply.after_early_hints(),
            10 => reply.until_close(),
            11 => reply.clone().with_body(reply.body.slice(..anywhere)).until_close(),
            12 => Reply::status(429).with("retry-after", self.random.u8(..2)),
            13 => Reply::status(503).with("retry-after", 30),
            14 => Reply::ok("<html>Blocked</html>").with("content-type", "text/html"),
            15 => Reply::raw("not HTTP\r\n\r\n", false),
            16..20 if is_package => {
                let other = Release::new("Another", VERSIONS[0]);
                Reply::ok(other.nupkg()).with("x-ms-meta-sha512", other.sha512())
            }
            // Within a member, since a zip has no checksum over its own headers. Never twice in the same place,
            // since a second download that is identical shows that the damage is the author's.
            20.. if is_package => {
                let mut body = reply.body.to_vec();
                self.damaged += 1;
                body[600 + self.damaged] ^= 1;
                reply.with_body(body)
            }
            _ => Reply::status(one_of(&mut self.random, &[500, 502, 503, 504])),
        }
    }
}
