//! Holds how a request ended, and what each feed was asked, against the rules.

use std::fmt;

use percent_encoding::percent_decode_str;

use super::{
    contents,
    routes::{Kind, Outcome, Question, Reply},
    settings::{CALLER_TOKEN, IDS},
    truth::Model,
};
use crate::upstream::Request;

pub type Checked = Result<(), Violation>;

pub struct Violation {
    pub rule: u8,
    /// The same for every case of its kind.
    pub what: &'static str,
    pub evidence: String,
}

impl Violation {
    pub fn seen_in(self, evidence: impl ToString) -> Self {
        Self { evidence: evidence.to_string(), ..self }
    }
}

/// Unless `holds`, the rule is broken in this way.
pub fn require(holds: bool, rule: u8, what: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(Violation { rule, what, evidence: String::new() }) }
}

pub fn reply(model: &Model, question: &Question, reply: &Reply) -> Checked {
    outcome(model, question, reply).map_err(|violation| violation.seen_in(format!("{question} got {reply}")))
}

fn outcome(model: &Model, question: &Question, reply: &Reply) -> Checked {
    let is_download = question.kind == Kind::Package;
    if is_download && model.must_serve_from_store(question.package) {
        require(reply.outcome == Outcome::Served, 4, "a stored package that is allowed was not served")?;
    }
    match reply.outcome {
        Outcome::Served => contents::check(model, question, reply),
        Outcome::Absent => require(model.may_be_absent(question), 6, "what is there was reported absent"),
        Outcome::Blocked => require(
            is_download && !model.is_surely_allowed(question.package),
            6,
            "what is allowed was reported blocked",
        ),
        Outcome::Failed => failure(model, question, reply),
        Outcome::ToolError => {
            require(model.may_be_absent(question) || model.may_fail(question), 5, "a tool failed with no cause")
        }
    }
}

fn failure(model: &Model, question: &Question, reply: &Reply) -> Checked {
    if question.is_only_if_cached() {
        let code = reply.json()["code"].take();
        return require(code == "not_cached" || code == "store_failed", 6, "only-if-cached failed for another cause");
    }
    require(model.may_fail(question), 5, "a request failed though the feeds that it needs are well")?;
    let is_cut_download = reply.answer.status == 0 && question.kind == Kind::Package;
    require(is_cut_download || matches!(reply.answer.status, 502..=504), 6, "a failure has the wrong status")?;

    let id = question.package.id;
    let is_about_one_feed = matches!(question.kind, Kind::Package | Kind::Versions | Kind::Registration);
    let is_one_of_several = model.feeds.len() > 1 && !model.is_offline && model.fault_of(id).is_some();
    if is_about_one_feed && is_one_of_several && !is_cut_download {
        require(reply.answer.text().contains(model.settings.feed_of(id).name), 5, "a failure does not name its feed")?;
    }
    Ok(())
}

/// `feed` is the position of the feed that got it.
pub fn upstream_request(model: &Model, feed: usize, request: &Request) -> Checked {
    request_to(model, feed, request).map_err(|violation| violation.seen_in(format!("feed {feed} got {request:?}")))
}

fn request_to(model: &Model, feed: usize, request: &Request) -> Checked {
    let target = percent_decode_str(&request.target).decode_utf8_lossy().to_lowercase();
    let authorization = model.settings.feeds[feed].authorization();
    require(request.header("authorization") == authorization.as_deref(), 3, "a feed got the wrong credentials")?;
    require(!target.contains(CALLER_TOKEN), 3, "a feed got a caller's token")?;

    let is_free_text = target.contains("q=") && !target.contains("packageid:");
    for id in IDS.into_iter().filter(|id| target.contains(&id.to_lowercase())) {
        let is_claimed = !model.settings.feed_of(id).claim.is_empty();
        let may_reach_any = is_free_text && !is_claimed;
        require(model.settings.owner(id) == feed || may_reach_any, 3, "an id reached a feed that does not own it")?;
    }

    if target.ends_with(".nupkg") || target.contains("/download/") {
        let mut wanted = model.wanted.iter().map(|it| format!("/{}/{}", it.id.to_lowercase(), it.version));
        require(wanted.any(|it| target.contains(&it)), 6, "a package was downloaded in order to filter a document")?;
    }
    Ok(())
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Rule {} is broken: {}.\n{}", self.rule, self.what, self.evidence)
    }
}
