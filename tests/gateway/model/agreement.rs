//! Asks every route about one version, and compares what they say.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    checks::{Checked, Violation, require},
    routes::{Outcome, Question, Reply},
    settings::Package,
    world::World,
};

/// The audit is first, since it waits for documents that the others would take stale.
const ROUTES: [&str; 11] = [
    "POST /v1/-/audit",
    "MCP audit-packages",
    "package-json?version",
    r#"MCP get-package {"lowerId": "{id}", "version""#,
    "pkg:nuget/",
    "GET /v1/{id}/releases-json",
    "resolve-json",
    "GET /packages/",
    "policy-json",
    "MCP check-package",
    "graph-json",
];
const RECALL: &str = "the policy's recall";

/// What one reply says. `None` is for what it does not claim to know.
#[derive(Debug)]
struct Statement {
    advisories: Option<BTreeSet<String>>,
    is_allowed: Option<bool>,
}

impl World {
    pub async fn compare_routes(&mut self, package: Package) -> Checked {
        let questions = ROUTES.map(|route| Question::by_route(route, package));
        if !questions.iter().all(|question| self.model.must_answer_at_once(question)) {
            return Ok(());
        }
        let mut said: Vec<(Question, Statement)> = Vec::new();
        for question in questions {
            let Some(statement) = self.statement_in_reply_to(question).await? else { continue };
            for (earlier, other) in &mut said {
                // News may arrive between two questions, as when the catalog is polled. The earlier route must then have it too.
                if statement.has_more_advisories_than(other)
                    && let Some(again) = self.statement_in_reply_to(*earlier).await?
                {
                    *other = again;
                }
                let evidence = format!("{earlier} says {other:?}\n{question} says {statement:?}");
                statement.agrees_with(other).map_err(|violation| violation.seen_in(evidence))?;
            }
            said.push((question, statement));
        }
        Ok(())
    }

    async fn statement_in_reply_to(&mut self, question: Question) -> Result<Option<Statement>, Violation> {
        let reply = self.ask(&[question]).await?.remove(0);
        if reply.outcome != Outcome::Served {
            return Ok(None);
        }
        let package = question.package;
        let mut statement = Statement::of(&reply, package);
        // Any of these questions may be the one that finds a new push, and so changes the version's age.
        if self.model.pushes_of(package).count() > 1 && self.model.settled(package).is_none() {
            statement.is_allowed = None;
        }
        Ok(Some(statement))
    }
}

impl Statement {
    fn of(reply: &Reply, package: Package) -> Self {
        let document = reply.json();
        if document.is_null() {
            return Self::of_page(&reply.answer.text());
        }
        let lacks_pages = document["missingSources"].to_string().contains("advisories");
        let Some(packages) = document["packages"].as_array().or(document["releases"].as_array()) else {
            let has_advisories = document.get("registration").is_some() && !lacks_pages;
            return Self {
                advisories: has_advisories.then(|| advisories_in(&document)),
                is_allowed: document["allowed"].as_bool().or(document["policy"]["allowed"].as_bool()),
            };
        };
        let is_asked =
            |entry: &&Value| entry.get("id").is_none_or(|id| id == package.id) && entry["version"] == package.version;
        let entry = packages.iter().find(is_asked).unwrap_or(&Value::Null);
        let has_advisories = entry.get("vulnerabilities").is_some() && entry["incomplete"].is_null() && !lacks_pages;
        Self {
            advisories: has_advisories.then(|| advisories_in(entry)),
            is_allowed: entry["policy"]["allowed"].as_bool(),
        }
    }

    fn of_page(page: &str) -> Self {
        // The page of a version that upstream lacks only lists the deny rules of its id.
        if page.contains("Nothing more can be shown") {
            return Self { advisories: None, is_allowed: None };
        }
        let links = page.split("href=\"").filter_map(|rest| rest.split('"').next());
        let mut advisories: BTreeSet<_> =
            links.filter(|link| link.contains("advisories.example")).map(String::from).collect();
        advisories.extend(page.contains("has recalled this version").then(|| RECALL.to_owned()));
        Self {
            advisories: (!page.contains("could not be checked")).then_some(advisories),
            is_allowed: (!page.contains("verdict is not known"))
                .then(|| !page.contains("The policy blocks this version")),
        }
    }

    fn has_more_advisories_than(&self, other: &Self) -> bool {
        let advisories = self.advisories.as_ref().zip(other.advisories.as_ref());
        advisories.is_some_and(|(ours, theirs)| ours != theirs && ours.is_superset(theirs))
    }

    fn agrees_with(&self, other: &Self) -> Checked {
        let advisories = self.advisories.as_ref().zip(other.advisories.as_ref());
        require(advisories.is_none_or(|(ours, theirs)| ours == theirs), 7, "two routes give different advisories")?;
        let verdicts = self.is_allowed.zip(other.is_allowed);
        require(verdicts.is_none_or(|(ours, theirs)| ours == theirs), 7, "two routes give different verdicts")
    }
}

fn advisories_in(package: &Value) -> BTreeSet<String> {
    let name = |advisory: &Value| match advisory["recall"] == true {
        true => RECALL.to_owned(),
        false => advisory["advisoryUrl"].as_str().unwrap().to_owned(),
    };
    package["vulnerabilities"].as_array().into_iter().flatten().map(name).collect()
}
