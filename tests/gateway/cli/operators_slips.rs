//! What is in force can be seen, and each common slip gets a message that names the cause and the cure.

use std::{fs, path::Path};

use reqwest::Method;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};

use super::assert_names;
use crate::{
    policy::{COOL_DOWN, DENY},
    rig::*,
    upstream::{Feed, Upstream},
};

const TOKEN: &str = "a-long-enough-token";

/// The exit code, and both streams together.
async fn run_in(dir: &Path, arguments: &[&str], environment: Pairs<'_>) -> (i32, String) {
    let output = command(arguments, environment).current_dir(dir).output().await.unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[tokio::test]
async fn the_start_up_message_the_start_page_and_check_config_say_what_is_in_force() {
    let (upstream, dir) = (Upstream::start(Feed::empty()).await, TempDir::new().unwrap());
    let policy = dir.path().join("policy.toml");
    fs::write(&policy, format!("{COOL_DOWN}{DENY}[[exempt]]\npackages = ['Microsoft.*', 'runtime.*']")).unwrap();
    let (index, store) = (upstream.index_url(), dir.path().join("store").display().to_string());
    let arguments =
        ["--upstream", &index, "--data-dir", "store", "--policy", "policy.toml", "--listen", "0", "--mcp-listen", "0"];
    let environment = [("NUGET_GATEWAY__AUTH__TOKENS", TOKEN)];
    let rules = format!("{}: mode enforce, minimum age 2 hours, 2 rules (1 deny, 1 exempt)", policy.display());

    let (code, checked) = run_in(dir.path(), &[&["check-config"], &arguments[..]].concat(), &environment).await;
    assert_eq!(code, 0);
    assert_names(&checked, &["the settings are valid", &store, "tokens: required", &rules]);

    let mut server = command(&arguments, &environment);
    let mut server = server.current_dir(dir.path()).stdout(std::process::Stdio::piped()).spawn().unwrap();
    let (mut output, mut banner) = (BufReader::new(server.stdout.take().unwrap()), String::new());
    while !banner.contains("  Policy ") {
        assert!(output.read_line(&mut banner).await.unwrap() > 0, "{banner}");
    }
    assert_names(&banner, &[&index, &store, "Tokens        required", &rules]);

    let gateway = Client::new(banner.lines().nth(1).unwrap().rsplit(' ').next().unwrap().trim_end_matches('/'));
    let start_page = async || gateway.get_with("/", &[("authorization", &format!("Bearer {TOKEN}"))]).await.ok().text();
    let page = start_page().await;
    assert_names(page.split("Ask the REST API").next().unwrap(), &[&index, &store, "<td>required", &rules]);
    fs::write(&policy, "mode = 'report'").unwrap();
    eventually("the new policy", async || start_page().await.contains("mode report, no minimum age, 0 rules")).await;
}

#[tokio::test]
async fn check_config_shows_the_default_folder_and_that_nothing_guards_the_gateway() {
    let dir = TempDir::new().unwrap();
    let (_, checked) = run_in(dir.path(), &["check-config"], &[("XDG_CACHE_HOME", "/var/caches")]).await;
    assert_names(
        &checked,
        &["store.dir is not set, so it is /var/caches/nuget-gateway", "tokens: not required", "policy: none"],
    );
}

#[tokio::test]
async fn an_error_about_a_relative_path_shows_the_full_path_that_was_tried() {
    let dir = TempDir::new().unwrap();
    fs::create_dir(dir.path().join("etc")).unwrap();
    let tried = dir.path().join("beside").display().to_string();
    for settings in [
        "policy.file = 'beside'",
        "auth.tokens_file = 'beside'",
        "auth.tokens_dir = 'beside'",
        "upstream.ca_file = 'beside'",
        "server.tls = { cert = 'beside', key = 'beside.key' }",
    ] {
        fs::write(dir.path().join("etc/gateway.toml"), settings).unwrap();
        let (code, errors) = run_in(dir.path(), &["check-config", "--config", "etc/gateway.toml"], &[]).await;
        assert_eq!(code, 1);
        assert_names(&errors, &[&tried, "a relative path starts at the working folder"]);
    }
    assert_names(&run_in(dir.path(), &["check-config", "--config", "beside"], &[]).await.1, &[&tried]);
}

#[tokio::test]
async fn each_slip_on_the_command_line_or_in_a_file_is_told_its_cure() {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("policy.toml"), DENY.replace("[1.1.0]", "1.1.0")).unwrap();
    fs::write(dir.path().join("gateway.toml"), "[cache]\nttl = '1m'").unwrap();
    let slips: [(&[&str], Pairs, i32, &[&str]); 8] = [
        (&["serve"], &[], 2, &["with no command"]),
        (&["--log-level", "debug"], &[], 2, &["NUGET_GATEWAY__LOG__LEVEL"]),
        (&["check-config"], &[("RUST_LOG", "debug")], 0, &["RUST_LOG is ignored", "NUGET_GATEWAY__LOG__LEVEL"]),
        (&["check-config"], &[("NUGET_GATEWAY_TOKEN", TOKEN)], 0, &["lets everyone in", "NUGET_GATEWAY__AUTH__TOKENS"]),
        (&["check-config", "--policy", "policy.toml"], &[], 0, &["also denies every later version", "\"[1.1.0]\""]),
        (&["check-config", "--config", "policy.toml"], &[], 1, &["this is a policy", "--policy"]),
        (&["check-config", "--policy", "gateway.toml"], &[], 1, &["this is a settings file", "--config"]),
        (&["--help"], &[], 0, &["Examples:", "NUGET_GATEWAY__AUTH__TOKENS=", "NUGET_GATEWAY__LOG__LEVEL="]),
    ];
    for (arguments, environment, expected, parts) in slips {
        let (code, said) = run_in(dir.path(), arguments, environment).await;
        assert!(code == expected && !said.contains(TOKEN) && !said.contains("did you mean"), "{arguments:?}: {said}");
        assert_names(&said, parts);
    }
}

#[tokio::test]
async fn a_wrong_token_is_told_from_a_missing_one_and_logged_once_without_the_token() {
    let (upstream, dir) = (Upstream::start(Feed::empty()).await, TempDir::new().unwrap());
    let mut gateway =
        Process::start(&upstream.index_url(), dir.path(), &[("NUGET_GATEWAY__AUTH__TOKENS", TOKEN)]).await;
    gateway.get(VERSIONS).await.assert_problem(401, "send a token");
    let started = std::time::Instant::now();
    for _ in 0..20 {
        let refused = gateway.get_with(VERSIONS, &[("authorization", "Bearer hunter2")]).await;
        refused.assert_problem(401, "not one that the gateway knows");
        assert_eq!(
            (refused.failure().1.as_str(), refused.header("www-authenticate").is_empty()),
            ("unauthorized", false)
        );
    }
    let most_lines = 1 + started.elapsed().as_secs() as usize / 10;
    gateway.interrupt();
    gateway.exit().await;
    let log = gateway.log();
    assert!((1..=most_lines).contains(&log.matches("wrong token").count()) && !log.contains("hunter2"), "{log}");
    assert_names(&log, &["127.0.0.1"]);
}

#[tokio::test]
async fn only_a_write_is_told_that_the_gateway_is_read_only() {
    let rig = Rig::start(&[]).await;
    rig.get("/v1/-/audit").await.assert_problem(405, "this path allows only POST");
    rig.post(VERSIONS, "{}").await.assert_problem(405, "this path allows only GET, HEAD");
    Answer::of(rig.request(Method::DELETE, NUPKG), &[]).await.assert_problem(405, "read-only");
}
