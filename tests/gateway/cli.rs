//! Commands and settings.

mod connect;
mod operators_slips;
mod setting_mistakes;

use std::fs;

use crate::{
    rig::*,
    upstream::{Feed, Upstream},
};

/// Standard output if it succeeds, and standard error if it fails.
async fn run(arguments: &[&str], environment: Pairs<'_>) -> Result<String, String> {
    let output = command(arguments, environment).output().await.unwrap();
    assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

async fn check_file(content: impl AsRef<[u8]>, environment: Pairs<'_>) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    run(&["check-config", "--config", file.path().to_str().unwrap()], environment).await
}

#[track_caller]
fn assert_names(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

#[tokio::test]
async fn the_example_file_lists_every_setting_at_its_default() {
    let (example, defaults) = (
        fs::read_to_string(project_file("config/nuget-gateway.toml")).unwrap(),
        run(&["check-config"], &[]).await.unwrap(),
    );
    assert_eq!(check_file(&example, &[]).await.unwrap(), defaults);
    for key in defaults.lines().map(|line| line.trim_start_matches("# ").split(' ').next().unwrap()) {
        let (section, name) = key.rsplit_once('.').unwrap();
        let lines = example.split(&format!("\n[{section}]\n")).nth(1).unwrap().split("\n[").next().unwrap();
        assert!(lines.lines().any(|line| line.trim_start_matches("# ").starts_with(&format!("{name} = "))), "{key}");
    }
}

#[tokio::test]
async fn the_committed_openapi_document_is_current() {
    let committed = fs::read_to_string(project_file("openapi/openapi.json")).unwrap();
    assert!(run(&["openapi"], &[]).await.unwrap() == committed, "run: cargo run -- openapi > openapi/openapi.json");
}

#[tokio::test]
async fn a_flag_beats_the_environment_which_beats_the_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "server.listen = '127.0.0.1:1'\n[cache]\nttl = '1s'\nmemory = '1MiB'").unwrap();
    let environment = [("NUGET_GATEWAY__SERVER__LISTEN", "127.0.0.1:2"), ("NUGET_GATEWAY__CACHE__TTL", "2s")];
    let printed =
        run(&["check-config", "--config", file.path().to_str().unwrap(), "--listen", "127.0.0.1:3"], &environment)
            .await;
    assert_names(
        &printed.unwrap(),
        &[r#"server.listen = "127.0.0.1:3""#, r#"cache.ttl = "2s""#, r#"cache.memory = "1MiB""#],
    );
}

#[tokio::test]
async fn every_mistake_is_named_with_the_nearest_right_key() {
    let environment = [
        ("NUGET_GATEWAY__CATALOG__FOLOW", "true"),
        ("NUGET_GATEWAY_CACHE_TTL", "1s"),
        ("NUGET_GATEWAY__LOG__FORMAT", "xml"),
    ];
    let errors =
        check_file("[cache]\ntll = '1s'\nmemory = 'lots'\nmax_size = '1GiB'\n[server.tls]\ncert = 'a'", &environment)
            .await;
    let expected = [
        "cache.tll: unknown setting; did you mean cache.ttl?",
        "did you mean store.max_size?",
        "cache.memory: expected",
        "NUGET_GATEWAY__CATALOG__FOLLOW",
        "did you mean NUGET_GATEWAY__CACHE__TTL?",
        "log.format",
        "set both or neither",
    ];
    assert_names(&errors.unwrap_err(), &expected);
}

#[tokio::test]
async fn settings_files_read_alike_however_they_were_saved() {
    let text = "# für Zürich\r\n[cache]\r\nttl = \"7s\"\r\n";
    let marked = format!("\u{FEFF}{text}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let latin1: Vec<u8> = text.chars().map(|c| c as u8).collect();
    for saved in [text.into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1] {
        assert_names(&check_file(saved, &[]).await.unwrap(), &[r#"cache.ttl = "7s""#]);
    }
}

#[tokio::test]
async fn secrets_are_masked_even_in_errors() {
    let printed = check_file("auth.tokens = ['hunter2']\nupstream.token = 'hunter2'", &[]).await.unwrap();
    let broken = check_file("upstream.token = 'hunter2", &[]).await.unwrap_err();
    let in_url = run(&["check-config", "--upstream", "http://user:hunter2@127.0.0.1/index.json"], &[])
        .await
        .unwrap_or_else(|error| error);
    for text in [printed, broken, in_url] {
        assert!(!text.is_empty() && !text.contains("hunter2"), "{text}");
    }
}

#[tokio::test]
async fn ports_in_use_are_all_named() {
    let (one, two) = (Upstream::start(Feed::empty()).await, Upstream::start(Feed::empty()).await);
    let arguments = [
        "--upstream",
        &one.index_url(),
        "--listen",
        &one.address.to_string(),
        "--mcp-listen",
        &two.address.to_string(),
    ];
    let errors = run(&arguments, &[("NUGET_GATEWAY__STORE__ENABLED", "false")]).await.unwrap_err();
    assert_names(&errors, &["server.listen: cannot listen", "mcp.listen: cannot listen"]);
}

#[tokio::test]
async fn health_probes_a_running_gateway() {
    let rig = Rig::start(&[]).await;
    assert_eq!(run(&["health", "--listen", rig.base.trim_start_matches("http://")], &[]).await.unwrap(), "ready\n");
    assert_names(&run(&["health", "--listen", &rig.upstream.address.to_string()], &[]).await.unwrap_err(), &["404"]);
}

#[tokio::test]
async fn bucket_settings_are_checked_at_start() {
    let check =
        async |name, value| run(&["check-config"], &[("NUGET_GATEWAY__STORE__URL", "s3://b"), (name, value)]).await;
    for (name, value) in [("AWS_ENDPOINT_URL", "minio:9000"), ("AWS_REGION", "us east"), ("AWS_ACCESS_KEY_ID", "a\nb")]
    {
        assert_names(&check(name, value).await.unwrap_err(), &[name]);
    }
    check("AWS_ACCESS_KEY_ID", "key\n").await.unwrap();
}

#[tokio::test]
async fn a_port_alone_is_loopback_and_after_a_colon_is_every_address() {
    for (given, is_loopback) in [("0", true), (":0", false)] {
        let arguments =
            ["--listen", given, "--mcp-listen", "0", "--upstream", "http://127.0.0.1:9/index.json", "--offline"];
        let mut gateway = Process::spawn(command(&arguments, &[("NUGET_GATEWAY__STORE__ENABLED", "false")])).await;
        gateway.get("/health/live").await.ok();
        gateway.terminate();
        gateway.exit().await;
        assert_eq!(gateway.log().contains("address=0.0.0.0:"), !is_loopback, "{}", gateway.log());
    }
}
