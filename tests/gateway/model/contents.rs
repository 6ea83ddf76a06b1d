//! Holds the body of a successful reply against the rules.

use serde_json::Value;

use super::{
    checks::{Checked, require},
    policy::Verdict,
    routes::{Kind, Question, Reply},
    settings::{IDS, Package, VERSIONS},
    truth::Model,
};

/// Every feed also holds the ids that it does not own, with this in their text or as their version.
pub const IMPOSTOR: &str = "99.0.0";
/// The version of each id that has an advisory, if its owner publishes any.
pub const VULNERABLE: &str = VERSIONS[0];
/// `cache.ttl`, in seconds.
const LONGEST_MAX_AGE: u64 = 300;

pub fn check(model: &Model, question: &Question, reply: &Reply) -> Checked {
    let package = question.package;
    if question.kind == Kind::Package {
        return download(model, package, reply);
    }
    require(!reply.answer.text().contains(IMPOSTOR), 1, "a document came from a feed that does not own the id")?;
    let document = reply.json();
    let mut links = fields_named("packageContent", &document).into_iter().filter_map(Value::as_str);
    require(links.all(|link| link.contains("/v3/flatcontainer/")), 2, "a link to a package leads past the gateway")?;
    match question.kind {
        // Without upstream, the dates that would hide a young version may be missing.
        Kind::Versions if question.is_only_if_cached() => Ok(()),
        Kind::Versions if question.is_no_cache() => {
            version_list(model, package.id, &document)?;
            newest_list(model, package.id, &document)
        }
        Kind::Versions => version_list(model, package.id, &document),
        Kind::Releases => releases(model, package.id, &document),
        Kind::Registration => registration(model, package.id, &document),
        Kind::Verdict => verdict(model, package, &document),
        Kind::Latest => offer(model, package.id, &document["version"]),
        Kind::Audit => audit(model, package, &document["packages"][0]),
        Kind::Advisories => advisories(model, &document),
        Kind::Search(_) => search(model, question, &document),
        _ => Ok(()),
    }
}

fn download(model: &Model, package: Package, reply: &Reply) -> Checked {
    let Some(push) = model.push_with(package, &reply.answer.body) else {
        return require(false, 1, "a package has bytes that its owner never had");
    };
    match model.verdict(package) {
        Verdict::Allowed => {}
        Verdict::Blocked => require(false, 2, "a blocked package was served")?,
        Verdict::AllowedAtAge(age) => {
            require(model.pushes[push].earliest_credible_date + age <= model.now, 2, "a young package was served")?;
        }
    }
    if model.policy.as_ref().is_some_and(|policy| policy.is_enforced) {
        let mut directives = reply.answer.header("cache-control").split(", ");
        let max_age = directives.find_map(|directive| directive.strip_prefix("max-age=")?.parse::<u64>().ok());
        require(max_age <= Some(LONGEST_MAX_AGE), 2, "another cache may keep a package past a change of policy")?;
    }
    Ok(())
}

fn version_list(model: &Model, id: &'static str, list: &Value) -> Checked {
    let Some(listed) = list["versions"].as_array() else {
        return require(false, 1, "a version list is something else");
    };
    for package in VERSIONS.map(|version| Package { id, version }) {
        if listed.contains(&package.version.into()) {
            require(model.pushes_of(package).next().is_some(), 1, "a list has a version that never existed")?;
            require(!model.must_hide(package), 2, "a list shows a young version")?;
            let stays_hidden = model.is_offline && model.hidden.contains(&package) && !model.wanted.contains(&package);
            require(!stays_hidden, 4, "offline, a list shows a hidden version whose package is not stored")?;
        } else if model.settled(package).is_some() {
            let may_be_young = model.verdict(package) != Verdict::Blocked && !model.is_surely_allowed(package);
            require(may_be_young, 6, "a list lacks a version that is not young")?;
        }
    }
    Ok(())
}

/// A list that was asked for with `no-cache` has a version that was pushed a moment ago.
fn newest_list(model: &Model, id: &'static str, list: &Value) -> Checked {
    let is_owed = model.is_reachable(model.settings.owner(id)) && model.settings.feed_of(id).has_flat_container();
    let live = model.pushes_of_id(id).filter(|push| push.deleted.is_none()).map(|push| push.package);
    let mut never_hidden = live.filter(|package| model.verdict(*package) == Verdict::Allowed);
    let is_listed = |package: Package| list["versions"].as_array().unwrap().contains(&package.version.into());
    require(!is_owed || never_hidden.all(is_listed), 6, "no-cache gave a list that lacks a push")
}

fn releases(model: &Model, id: &'static str, list: &Value) -> Checked {
    for package in VERSIONS.map(|version| Package { id, version }) {
        match list["releases"].as_array().into_iter().flatten().find(|release| release["version"] == package.version) {
            Some(release) if release["policy"].is_null() => {}
            Some(release) => verdict(model, package, &release["policy"])?,
            None => require(model.settled(package).is_none(), 6, "releases-json lacks a version")?,
        }
    }
    Ok(())
}

fn registration(model: &Model, id: &'static str, index: &Value) -> Checked {
    require(index["items"].is_array(), 1, "a registration is something else")?;
    for entry in fields_named("catalogEntry", index) {
        require(entry["id"] == id, 1, "a registration is about another id")?;
        if entry["listed"] != false {
            offer(model, id, &entry["version"])?;
        }
    }
    Ok(())
}

fn offer(model: &Model, id: &'static str, version: &Value) -> Checked {
    let Some(version) = VERSIONS.into_iter().find(|known| version == known) else {
        return require(false, 1, "a document offers a version that never existed");
    };
    require(!model.must_not_offer(Package { id, version }), 2, "a document offers a blocked version")
}

fn verdict(model: &Model, package: Package, verdict: &Value) -> Checked {
    match verdict["allowed"] == true {
        true => require(!model.is_surely_blocked(package), 2, "a verdict allows a blocked version"),
        false => require(!model.is_surely_allowed(package), 6, "a verdict blocks an allowed version"),
    }
}

fn audit(model: &Model, package: Package, result: &Value) -> Checked {
    require(model.has_advisories(), 6, "an audit succeeded with no advisories to go by")?;
    if package.version == VULNERABLE && model.settings.feed_of(package.id).has_advisories() {
        require(result["vulnerabilities"].to_string().contains("advisories.example"), 6, "an audit looks clean")?;
    }
    let shown = result["vulnerabilities"].to_string();
    require(model.owed_advisories(package).all(|url| shown.contains(url)), 8, "an audit lacks a new advisory")?;
    if model.settled(package).is_some() && result["incomplete"].is_null() {
        require(result["found"] == true, 6, "an audit says that a package is not there")?;
    }
    if result["policy"].is_null() {
        return Ok(());
    }
    verdict(model, package, &result["policy"])
}

fn advisories(model: &Model, pages: &Value) -> Checked {
    let links_of = |id: &str| {
        let key = id.to_lowercase();
        pages.as_array().into_iter().flatten().map(|page| page[&key].to_string()).collect::<String>()
    };
    for id in IDS.into_iter().filter(|id| model.settings.feed_of(id).has_advisories()) {
        require(links_of(id).contains("advisories.example"), 6, "an advisory is missing")?;
    }
    if let Some(denied) = model.policy.as_ref().filter(|policy| policy.is_enforced).and_then(|policy| policy.deny) {
        require(links_of(denied.id).contains("/packages/"), 2, "a denied version is not recalled")?;
    }
    Ok(())
}

fn search(model: &Model, question: &Question, results: &Value) -> Checked {
    let hits = results["data"].as_array().map_or(&[][..], Vec::as_slice);
    let mut missing = model.owed_hits(question);
    for hit in hits {
        let Some(id) = IDS.into_iter().find(|id| hit["id"] == *id) else { continue };
        offer(model, id, &hit["version"])?;
        missing.retain(|owed| *owed != id);
    }
    require(missing.is_empty() || hits.len() == question.page_size(), 5, "a search lacks a hit of a feed that is well")
}

/// At any depth.
fn fields_named<'a>(name: &str, value: &'a Value) -> Vec<&'a Value> {
    let children: Vec<&Value> = match value {
        Value::Array(items) => items.iter().collect(),
        Value::Object(fields) => fields.values().collect(),
        _ => Vec::new(),
    };
    let deeper = children.into_iter().flat_map(|child| fields_named(name, child));
    value.get(name).into_iter().chain(deeper).collect()
}
