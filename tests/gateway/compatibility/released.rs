//! What was released keeps working. Additions pass; a removal or a rename fails.
//!
//! Each folder of `tests/released` holds what that commit wrote, in front of the test upstream. Never edit them.

use std::{collections::BTreeSet, fs, path::PathBuf};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    api::mcp,
    catalog::follower::first_poll,
    projects::checkout::run_in,
    rig::*,
    routing::{private_feed, with_private_feed},
    upstream::{Feed, Release, Upstream, sha512},
};

const FIRST: &str = "85030cc";
/// The first with several upstreams, a policy and commands on projects.
const SECOND: &str = "6d8c792";
/// The first with `fix`, the download log, and dates in its store.
const THIRD: &str = "005d043";
const RELEASES: [&str; 3] = [FIRST, SECOND, THIRD];

fn folder(release: &str) -> PathBuf {
    project_file("tests/released").join(release)
}

fn pinned(release: &str, name: &str) -> String {
    fs::read_to_string(folder(release).join(name)).unwrap()
}

fn pinned_json(release: &str, name: &str) -> Value {
    serde_json::from_str(&pinned(release, name)).unwrap()
}

/// JSON as itself, and anything else as its hash.
fn content(answer: &Answer) -> Value {
    if answer.header("content-type") == "application/json" { answer.json() } else { sha512(&answer.body).into() }
}

/// Whether `now` has all that `then` had.
fn includes(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(key, then)| now.get(key).is_some_and(|now| includes(now, then)))
        }
        (Value::Array(now), Value::Array(then)) => then.iter().all(|then| now.iter().any(|now| includes(now, then))),
        _ => now == then,
    }
}

/// A gateway that is offline, on a copy of a release's store.
async fn on_the_store_of(release: &str, more: Pairs<'_>) -> Rig {
    offline_before(Feed::of([]), release, more).await
}

/// The gateway's clock starts at the feed's time.
async fn offline_before(feed: Feed, release: &str, more: Pairs<'_>) -> Rig {
    let mut rig = Rig::before(Upstream::start(feed).await, &[]).await;
    rig.stop().await;
    copy_folder(&folder(release).join("store"), rig.dir.path());
    let pinned = pinned_json(release, "replies.json");
    let mut settings = vec![
        ("upstream.url", pinned["upstream"].as_str().unwrap()),
        ("upstream.offline", "true"),
        ("catalog.follow", "true"),
        ("server.public_url", "https://gateway.example"),
    ];
    if let Some(url) = pinned["corp"].as_str() {
        settings.extend([("upstreams.corp.url", url), ("upstreams.corp.packages", "Corp.*")]);
    }
    rig.restart(&[&settings, more].concat()).await;
    rig
}

#[tokio::test]
async fn a_released_store_opens_offline_and_gives_every_entry_back_whole() {
    for release in RELEASES {
        opens_whole(release).await;
    }
}

#[tokio::test]
async fn a_released_store_restores_offline_under_a_minimum_age() {
    let policy = tempfile::NamedTempFile::new().unwrap();
    // Its packages were a day old when they were stored.
    fs::write(&policy, "min_age = '12h'").unwrap();
    for release in RELEASES {
        let rig = on_the_store_of(release, &[("policy.file", policy.path().to_str().unwrap())]).await;
        let pinned = pinned_json(release, "replies.json");
        let replies = pinned["replies"].as_object().unwrap();
        for (path, then) in replies.iter().filter(|(path, _)| path.starts_with("/v3/flatcontainer/")) {
            assert_eq!(content(&rig.get(path).await.ok()), *then, "{path}");
        }
    }
}

/// This store has no registration of the package, and is asked on the day that it was written. So only the date that
/// was stored with the package can show that the package is old enough.
#[tokio::test]
async fn the_dates_that_a_release_stored_with_its_packages_are_read() {
    let pinned = pinned_json(THIRD, "replies.json");
    let policy = tempfile::NamedTempFile::new().unwrap();
    for (min_age, status) in [("12h", 200), ("2d", 451)] {
        fs::write(&policy, format!("min_age = '{min_age}'")).unwrap();
        let mut feed = Feed::empty();
        feed.now = pinned["written"].as_str().unwrap().parse().unwrap();
        let rig = offline_before(feed, THIRD, &[("policy.file", policy.path().to_str().unwrap())]).await;
        assert_eq!(rig.get("/v1/contoso.web/1.0.0/nupkg").await.status, status, "{min_age}");
    }
}

async fn opens_whole(release: &str) {
    let mut rig = on_the_store_of(release, &[]).await;
    let source = folder(release).join("store");
    let pinned = pinned_json(release, "replies.json");
    for (path, then) in pinned["replies"].as_object().unwrap() {
        let now = content(&rig.get(path).await.ok());
        assert!(includes(&now, then), "{path} was {then}\nand is {now}");
    }
    let entries = files_under(&source).iter().filter(|file| file.extension().unwrap() == "entry").count();
    assert_eq!(rig.stored_files("entry").len(), entries);
    assert_eq!(rig.metric("store_errors_total", &[]).await, 0.0);

    // Behind a proxy that never answers, the follower shows the cursor that it read from its file.
    rig.stop().await;
    rig.upstream.stall("");
    let environment = [("NUGET_GATEWAY__CATALOG__FOLLOW", "true"), ("HTTP_PROXY", rig.upstream.origin())];
    let gateway = Process::start(pinned["upstream"].as_str().unwrap(), rig.dir.path(), &environment).await;
    assert!(gateway.get("/").await.text().contains(pinned["cursor"].as_str().unwrap()));
}

/// Every property of a schema, at any depth, as a dotted path.
fn fields(schema: &Value, document: &Value, path: &str, names: &mut BTreeSet<String>) {
    if let Some(target) = schema["$ref"].as_str() {
        return fields(document.pointer(&target[1..]).unwrap(), document, path, names);
    }
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        names.insert(format!("{path}.{name}"));
        fields(property, document, &format!("{path}.{name}"), names);
    }
    let alternatives = ["oneOf", "allOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    for inner in alternatives.chain(["items", "additionalProperties"].into_iter().filter_map(|key| schema.get(key))) {
        fields(inner, document, path, names);
    }
}

fn rest_names(document: &Value, names: &mut BTreeSet<String>) {
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let id = operation["operationId"].as_str().unwrap();
            names.insert(format!("route {method} {path} {id}"));
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            names.extend(parameters.map(|parameter| format!("parameter {id}.{}", parameter["name"].as_str().unwrap())));
            for (kind, body) in [("request", &operation["requestBody"]), ("reply", &operation["responses"]["200"])] {
                fields(&body["content"]["application/json"]["schema"], document, &format!("{kind} {id}"), names);
            }
        }
    }
    fields(&document["components"]["schemas"]["Problem"], document, "reply problem", names);
}

fn metric_names(text: &str) -> impl Iterator<Item = String> {
    text.lines().filter(|line| line.starts_with("nuget_gateway_")).flat_map(|line| {
        let name = line.split(['{', ' ']).next().unwrap();
        let labels = line[name.len()..].trim_start_matches('{').split("\",").filter_map(|pair| pair.split_once("=\""));
        let label = move |(label, value): (&str, &str)| match label {
            "le" | "version" => format!("metric {name} {label}"),
            _ => format!("metric {name} {label}={}", value.split('"').next().unwrap()),
        };
        labels.map(label).chain([format!("metric {name}")])
    })
}

async fn public_names() -> BTreeSet<String> {
    let (rig, mut names) = (Rig::start(&[("catalog.follow", "true")]).await, BTreeSet::new());
    rest_names(&rig.json("/openapi.json").await, &mut names);

    for tool in mcp::send(&rig, "tools/list", json!({}), &[]).await.json()["result"]["tools"].as_array().unwrap() {
        let name = tool["name"].as_str().unwrap();
        names.insert(format!("tool {name}"));
        fields(&tool["inputSchema"], tool, &format!("argument {name}"), &mut names);
        fields(&tool["outputSchema"], tool, &format!("result {name}"), &mut names);
    }

    let printed = async |argument| String::from_utf8(command(&[argument], &[]).output().await.unwrap().stdout).unwrap();
    let first_word = |line: &str| line.trim_start_matches(['#', ' ']).split(' ').next().unwrap().to_owned();
    names.extend(printed("check-config").await.lines().map(|line| format!("setting {}", first_word(line))));
    let help = printed("--help").await;
    let commands = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    names.extend(commands.map(|line| format!("command {}", first_word(line))));
    names.extend(help.split_whitespace().filter(|word| word.starts_with("--")).map(|flag| format!("flag {flag}")));
    for command_name in ["audit", "fix", "prefetch"] {
        let help = run_in(&folder(THIRD), &[command_name, "--help"], &[]).await.out;
        let flags = help.lines().map(first_word).filter(|word| word.starts_with("--"));
        names.extend(flags.map(|flag| format!("flag {command_name} {flag}")));
    }

    // A series shows only once it has counted something.
    first_poll(&rig).await;
    rig.upstream.feed().publish(Release::new("Other", "1.0.0"));
    rig.advance(30);
    rig.metric_reaches("catalog_events_total", &[], 1.0).await;
    mcp::call(&rig, "get-package", json!({ "lowerId": "contoso.json" })).await;
    let replies: Value = pinned_json(FIRST, "replies.json");
    for path in replies["replies"].as_object().unwrap().keys() {
        rig.get(path).await;
    }
    let varies = |name: &String| name.contains("status=") && !name.ends_with("=200");
    names.extend(metric_names(&rig.get("/metrics").await.text()).filter(|name| !varies(name)));
    names.extend(names_under_a_policy().await);
    names.extend(download_log_fields().await);
    names
}

async fn download_log_fields() -> BTreeSet<String> {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples().take(5))).await, TempDir::new().unwrap());
    let environment = [
        ("NUGET_GATEWAY__LOG__DOWNLOADS", "true"),
        ("NUGET_GATEWAY__LOG__FORMAT", "json"),
        ("NUGET_GATEWAY__AUTH__TOKENS", "a-long-enough-token"),
    ];
    let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
    let credentials = format!("Basic {}", BASE64_STANDARD.encode("builder:a-long-enough-token"));
    let headers = [
        ("authorization", credentials.as_str()),
        ("user-agent", "NuGet"),
        ("x-nuget-session-id", "a-session"),
        ("traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"),
    ];
    gateway.get_with(NUPKG, &headers).await.ok();
    gateway.logged("a-session").await;
    let log = gateway.log();
    let line = log.lines().find(|line| line.contains("a-session")).unwrap();
    typed_fields(&serde_json::from_str(line).unwrap(), "log download")
}

/// The settings of a named upstream, and the series that count only under a policy.
async fn names_under_a_policy() -> Vec<String> {
    let named = [("upstreams.corp.url", "http://127.0.0.1:9/index.json")];
    let printed = nuget_gateway::Settings::from_pairs(named).unwrap().to_string();
    let keys = printed.lines().filter_map(|line| line.trim_start_matches("# ").split(' ').next());
    let mut names: Vec<_> = keys.map(|key| format!("setting {key}")).collect();

    let (rig, file) = crate::policy::under(&pinned(SECOND, "policy.toml"), &[]).await;
    for package in ["contoso.web/1.0.0", "contoso.json/3.0.0", "other/1.0.0", "contoso.é/1.0.0"] {
        assert_eq!(rig.get(&format!("/v1/{package}/nupkg")).await.status, 451);
    }
    fs::write(&file, "mode = 'report'").unwrap();
    rig.metric_reaches("policy_reloads_total", &[], 1.0).await;
    names.extend(metric_names(&rig.get("/metrics").await.text()).filter(|name| name.contains("_policy_")));
    names
}

#[tokio::test]
async fn every_released_name_still_exists() {
    let (names, pinned) = (public_names().await, RELEASES.map(|release| pinned(release, "names.txt")).concat());
    // Still sent, as the test above shows, but generated clients cannot have it declared beside `id`.
    let is_undeclared = |name: &str| name.ends_with(".catalogEntry.@id");
    let lost: Vec<_> = pinned.lines().filter(|name| !names.contains(*name) && !is_undeclared(name)).collect();
    // The release showed this series only with a bucket, so the list lacks it.
    assert!(names.contains("metric nuget_gateway_bucket_transfers_total direction=upload"));
    assert!(lost.is_empty() && pinned.lines().count() > 500, "{lost:#?}");
}

/// Each line is an exit code, and the arguments that gave it.
#[tokio::test]
async fn every_released_command_line_ends_as_it_did() {
    let rig = Rig::start(&[]).await;
    for release in [SECOND, THIRD] {
        run_command_lines(release, &rig).await;
    }
}

/// They run on a copy of the release's folder, since `fix --apply` edits files.
async fn run_command_lines(release: &str, rig: &Rig) {
    let (store, checkout) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    copy_folder(&folder(release), checkout.path());
    for line in pinned(release, "commands.txt").lines() {
        let filled = line
            .replace("{gateway}", &rig.base)
            .replace("{address}", rig.base.trim_start_matches("http://"))
            .replace("{upstream}", &rig.upstream.index_url())
            .replace("{dir}", store.path().to_str().unwrap());
        let words: Vec<_> = filled.split(' ').collect();
        let ended = run_in(checkout.path(), &words[1..], &[]).await;
        assert_eq!(ended.code.to_string(), words[0], "{line}: {}", ended.errors);
    }
}

async fn audit_report() -> Value {
    let policy = folder(SECOND).join("policy.toml");
    let settings = [("policy.file", policy.to_str().unwrap()), ("server.public_url", "https://gateway.example")];
    let (rig, _private) = with_private_feed(private_feed(), &settings).await;
    let arguments = ["audit", "project", "missing", "--format", "json", "--gateway", &rig.base];
    serde_json::from_str(&run_in(&folder(SECOND), &arguments, &[]).await.out).unwrap()
}

/// Every field of a document, at any depth, as a dotted path with the type of its value.
fn typed_fields(value: &Value, path: &str) -> BTreeSet<String> {
    match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(name, field)| typed_fields(field, &format!("{path}.{name}"))).collect()
        }
        Value::Array(items) => items.iter().flat_map(|item| typed_fields(item, &format!("{path}[]"))).collect(),
        Value::Null => [format!("{path}: null")].into(),
        Value::Bool(_) => [format!("{path}: boolean")].into(),
        Value::Number(_) => [format!("{path}: number")].into(),
        Value::String(_) => [format!("{path}: text")].into(),
    }
}

async fn fix_report() -> Value {
    let policy = folder(THIRD).join("policy.toml");
    let releases = [
        Release::new("Contoso.Stuck", "1.0.0").vulnerable_and_deprecated(),
        Release::new("Contoso.Old", "1.0.0").needing("Contoso.Json", "1.0.0"),
    ];
    let rig =
        Rig::with_releases(Feed::samples().take(5).chain(releases), &[("policy.file", policy.to_str().unwrap())]).await;
    let arguments = ["fix", "mixed", "--format", "json", "--gateway", &rig.base];
    serde_json::from_str(&run_in(&folder(THIRD), &arguments, &[]).await.out).unwrap()
}

#[track_caller]
fn assert_has_every_field(now: &Value, then: &Value) {
    let (now, then) = (typed_fields(now, ""), typed_fields(then, ""));
    let lost: Vec<_> = then.difference(&now).collect();
    assert!(lost.is_empty() && then.len() > 20, "{lost:#?}");
}

#[tokio::test]
async fn an_audit_as_json_has_every_released_field() {
    let now = audit_report().await;
    for release in [SECOND, THIRD] {
        assert_has_every_field(&now, &pinned_json(release, "audit.json"));
    }
}

#[tokio::test]
async fn a_plan_as_json_has_every_released_field() {
    assert_has_every_field(&fix_report().await, &pinned_json(THIRD, "fix.json"));
}
