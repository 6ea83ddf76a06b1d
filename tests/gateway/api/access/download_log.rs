//! The log of who took which package.

use std::{fs, process::Stdio};

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Method;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::{
    rig::*,
    upstream::{Feed, Release, Upstream},
};

const LARGE: &str = "/v3/flatcontainer/large/1.0.0/large.1.0.0.nupkg";
const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const TEAM: (&str, &str) = ("authorization", "Bearer s3cret");

struct Logging {
    gateway: Process,
    upstream: Upstream,
    _dir: TempDir,
}

async fn logging(more: Pairs<'_>) -> Logging {
    let large = Release::new("Large", "1.0.0").sized(1 << 20);
    let upstream = Upstream::start(Feed::of(Feed::samples().take(5).chain([large]))).await;
    let dir = tempdir().unwrap();
    let (tokens, policy) = (dir.path().join("tokens.d"), dir.path().join("policy.toml"));
    fs::create_dir(&tokens).unwrap();
    fs::write(tokens.join("team-a"), "s3cret\n").unwrap();
    fs::write(&policy, "[[deny]]\npackages = ['Contoso.Json']\nversions = '[1.1.0]'\nreason = 'Bad'").unwrap();
    let usual = [
        ("NUGET_GATEWAY__LOG__DOWNLOADS", "true"),
        ("NUGET_GATEWAY__LOG__FORMAT", "json"),
        ("NUGET_GATEWAY__LOG__LEVEL", "warn"),
        ("NUGET_GATEWAY__CACHE__MEMORY", "8MiB"),
        ("NUGET_GATEWAY__AUTH__TOKENS", "abc"),
        ("NUGET_GATEWAY__AUTH__TOKENS_DIR", tokens.to_str().unwrap()),
        ("NUGET_GATEWAY__POLICY__FILE", policy.to_str().unwrap()),
    ];
    let gateway = Process::start(&upstream.index_url(), dir.path(), &[&usual, more].concat()).await;
    Logging { gateway, upstream, _dir: dir }
}

/// Stops the gateway, so that the log is complete.
async fn lines(gateway: &mut Process, message: &str) -> Vec<Value> {
    gateway.interrupt();
    gateway.exit().await;
    let all = gateway.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    all.into_iter().filter(|line| line["message"].as_str().unwrap().starts_with(message)).collect()
}

fn column(lines: &[Value], field: &str) -> Value {
    lines.iter().map(|line| line[field].clone()).collect()
}

fn basic(pair: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(pair))
}

#[tokio::test]
async fn each_package_served_from_any_tier_or_refused_has_one_line_that_names_its_caller() {
    let Logging { mut gateway, upstream: _upstream, _dir } = logging(&[]).await;
    let (authorization, traceparent) = (basic("shop/1234:s3cret"), format!("00-{TRACE}-00f067aa0ba902b7-01"));
    let headers = [
        ("authorization", &*authorization),
        ("user-agent", "NuGet \"x\""),
        ("x-nuget-session-id", "session-1"),
        ("x-forwarded-for", "127.0.0.9"),
        ("x-request-id", "build-7"),
        ("traceparent", &traceparent),
    ];
    // From upstream, from memory, by a cached route, and then from upstream and from disk.
    for path in [NUPKG, NUPKG, NUPKG, "/v1/Contoso.JSON/2.0/nupkg", LARGE, LARGE, "/v1/contoso.json/1.1.0/nupkg"] {
        gateway.get_with(path, &headers).await;
    }
    let lines = lines(&mut gateway, "download").await;
    let told = |line: &Value| ["id", "version", "outcome"].map(|field| line[field].as_str().unwrap()).join(" ");
    let mut told: Vec<_> = lines.iter().map(told).collect();
    told.sort();
    let expected = [&["contoso.json 1.1.0 blocked"][..], &["contoso.json 2.0.0 served"; 4], &["large 1.0.0 served"; 2]];
    assert_eq!(told, expected.concat());
    let caller = json!({
        "upstream": "default", "token": "team-a", "user": "shop/1234", "address": "127.0.0.1", "agent": "NuGet \"x\"",
        "session": "session-1", "request_id": "build-7", "trace_id": TRACE,
    });
    for (field, value) in caller.as_object().unwrap() {
        assert!(lines.iter().all(|line| line[field] == *value), "{field}: {lines:?}");
    }
}

#[tokio::test]
async fn what_is_not_a_whole_package_is_no_download() {
    let Logging { mut gateway, upstream, _dir } = logging(&[]).await;
    upstream.on("large.1.0.0.nupkg", |_, reply| reply.cut_at(500_000));
    let cut = gateway.request(Method::GET, LARGE).bearer_auth("s3cret").send().await;
    assert!(async { cut?.error_for_status()?.bytes().await }.await.is_err());
    gateway.get_with(NUPKG, &[TEAM]).await.ok();
    Answer::of(gateway.request(Method::HEAD, NUPKG), &[TEAM]).await.ok();
    assert_eq!(gateway.get(NUPKG).await.status, 401);
    assert_eq!(gateway.get_with("/v1/contoso.json/9.0.0/nupkg", &[TEAM]).await.status, 404);
    assert_eq!(gateway.get_with(NUPKG, &[TEAM, ("if-none-match", "*")]).await.status, 304);
    for range in ["bytes=10-", "bytes=0-"] {
        assert_eq!(gateway.get_with(NUPKG, &[TEAM, ("range", range)]).await.status, 206);
    }
    let lines: Vec<_> = lines(&mut gateway, "").await.into_iter().filter(|line| line["outcome"].is_string()).collect();
    let mut messages: Vec<_> = lines.iter().map(|line| line["message"].as_str().unwrap()).collect();
    messages.sort_unstable();
    assert_eq!(messages, ["download", "download", "range"]);
}

#[tokio::test]
async fn no_token_reaches_the_log_and_a_nameless_one_is_shown_by_its_digest() {
    let Logging { mut gateway, upstream: _upstream, _dir } = logging(&[]).await;
    for pair in ["s3cret:s3cret", "ci/s3cret:abc", "ci-s3cret:s3cret", "a\nb\u{1b}:s3cret"] {
        gateway.get_with(NUPKG, &[("authorization", &basic(pair))]).await.ok();
        gateway.metric_reaches("downloads_total", &["complete"], 1.0).await;
    }
    let lines = lines(&mut gateway, "download").await;
    assert_eq!(column(&lines, "user"), json!([null, null, null, "a\nb\u{1b}"]));
    // The SHA-256 of "abc" starts so.
    assert_eq!(column(&lines, "token"), json!(["team-a", "ba7816bf", "team-a", "team-a"]));
    assert!(!gateway.log().contains("s3cret"));
}

#[tokio::test]
async fn behind_trusted_proxies_the_address_is_the_first_that_is_not_theirs() {
    let Logging { mut gateway, upstream: _upstream, _dir } =
        logging(&[("NUGET_GATEWAY__SERVER__TRUSTED_PROXIES", "127.0.0.0/30")]).await;
    for hops in ["127.0.0.8, 127.0.0.9, 127.0.0.2", "[::1]:5000", "nonsense"] {
        gateway.get_with("/v1/contoso.json/1.1.0/nupkg", &[TEAM, ("x-forwarded-for", hops)]).await;
    }
    assert_eq!(column(&lines(&mut gateway, "download").await, "address"), json!(["127.0.0.9", "::1", "127.0.0.1"]));
}

#[tokio::test]
async fn a_requests_lines_carry_the_trace_id_of_a_valid_traceparent() {
    let Logging { mut gateway, upstream: _upstream, _dir } = logging(&[
        ("NUGET_GATEWAY__LOG__LEVEL", "info"),
        ("NUGET_GATEWAY__LOG__REQUESTS", "true"),
        ("NUGET_GATEWAY__LOG__DOWNLOADS", "false"),
    ])
    .await;
    let valid = format!("00-{TRACE}-00f067aa0ba902b7-01");
    let later = format!("01-{TRACE}-00f067aa0ba902b7-01-more");
    for traceparent in
        [&valid, &valid, &later, &valid.replace(TRACE, &"0".repeat(32)), &valid[..50], &later.replacen("01", "00", 1)]
    {
        gateway.get_with(NUPKG, &[TEAM, ("traceparent", traceparent)]).await.ok();
    }
    let lines = lines(&mut gateway, "answered").await;
    assert_eq!(column(&lines, "trace_id"), json!([TRACE, TRACE, TRACE, null, null, null]));
    assert!(
        lines.iter().all(|line| line["request_id"].is_string() && line["span"]["request_id"] == line["request_id"])
    );
    assert!(!gateway.log().contains(r#""download""#));
}

#[tokio::test]
async fn lines_that_cannot_be_written_are_counted() {
    let upstream = Upstream::start(Feed::of(Feed::samples())).await;
    let environment = [("NUGET_GATEWAY__LOG__DOWNLOADS", "true"), ("NUGET_GATEWAY__STORE__ENABLED", "false")];
    let arguments = ["--upstream", &upstream.index_url(), "--listen", "0", "--mcp-listen", "0"];
    let (_, closed_pipe) = std::io::pipe().unwrap();
    let gateway = Process::spawn_logging_to(command(&arguments, &environment), Some(Stdio::from(closed_pipe))).await;
    for _ in 0..3 {
        gateway.get(NUPKG).await.ok();
    }
    gateway.metric_reaches("log_lines_dropped_total", &[], 3.0).await;
}

#[tokio::test]
async fn a_line_says_how_the_package_was_found_how_large_it_was_and_how_long_it_took() {
    let debug = ("NUGET_GATEWAY__LOG__LEVEL", "warn,nuget_gateway=debug");
    let Logging { mut gateway, upstream, _dir } = logging(&[debug, ("NUGET_GATEWAY__CACHE__MEMORY", "256MiB")]).await;
    let drip = std::time::Duration::from_millis(20);
    upstream.on("/large/", move |_, reply| reply.dripping(drip));
    let length = gateway.get_with(LARGE, &[TEAM, ("x-request-id", "slow-build")]).await.ok().body.len();
    gateway.get_with(LARGE, &[TEAM]).await.ok();
    gateway.get_with(LARGE, &[TEAM, ("range", "bytes=0-9")]).await;

    let all = lines(&mut gateway, "").await;
    let served: Vec<_> = all.iter().filter(|line| line["outcome"] == "served").cloned().collect();
    assert_eq!(column(&served, "cache"), json!(["miss", "hit", "hit"]));
    assert_eq!(column(&served, "bytes"), json!([length, length, 10]));
    // Upstream sent the head at once, and paused before each of sixteen parts.
    assert!(served[0]["seconds"].as_f64().unwrap() >= 16.0 * drip.as_secs_f64() && served[1]["seconds"].is_number());

    let is_the_fetch = |line: &&Value| line["message"] == "asked upstream" && line["resource"] == "package large 1.0.0";
    let fetch = all.iter().find(is_the_fetch).unwrap();
    assert!(fetch["request_id"] == "slow-build" && fetch["seconds"].is_number(), "{fetch}");
}

#[tokio::test]
async fn a_download_that_fails_has_a_line_of_its_own_with_its_duration() {
    let Logging { mut gateway, upstream, _dir } = logging(&[]).await;
    upstream.on(".nupkg", |_, mut reply| {
        reply.status = 503;
        reply
    });
    assert_eq!(gateway.get_with(NUPKG, &[TEAM]).await.status, 502);
    let failures = lines(&mut gateway, "failure").await;
    assert_eq!(column(&failures, "failure"), json!(["upstream"]));
    assert!(failures[0]["seconds"].is_number() && failures[0].get("outcome").is_none());
}
