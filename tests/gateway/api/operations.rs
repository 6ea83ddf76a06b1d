//! Metrics, logs, the start page and stopping.

use std::{io::Write, os::fd::OwnedFd};

use reqwest::Method;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::{
    rig::*,
    upstream::{Feed, Gate, Release, Upstream},
};

#[tokio::test]
async fn metrics_count_by_route_and_never_by_package() {
    let rig = Rig::start(&[]).await;
    for path in [VERSIONS, VERSIONS, "/v3/flatcontainer/contoso.json/index.json", "/contoso", "/v1/contoso/x"] {
        rig.get(path).await;
    }
    for (name, labels, expected) in [
        ("http_requests_total", &["/v1/{lowerid}/versions-json", "GET", "200"][..], 2.0),
        ("http_requests_total", &["/v3/flatcontainer/{path}", "200"], 1.0),
        ("http_requests_total", &["unmatched", "404"], 2.0),
        ("http_request_duration_seconds_count", &["/v1/{lowerid}/versions-json"], 2.0),
        ("cache_lookups_total", &["version_list", "hit"], 2.0),
        ("cache_lookups_total", &["version_list", "miss"], 1.0),
        ("upstream_requests_total", &["version_list", "200"], 1.0),
        ("upstream_request_duration_seconds_count", &["version_list"], 1.0),
        ("build_info", &[env!("CARGO_PKG_VERSION")], 1.0),
    ] {
        assert_eq!(rig.metric(name, labels).await, expected, "{name} {labels:?}");
    }
    assert!(!rig.get("/metrics").await.text().contains("contoso"));
}

#[tokio::test]
async fn log_lines_carry_the_request_id_that_the_reply_echoes() {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples())).await, tempfile::tempdir().unwrap());
    for format in ["json", "text"] {
        let environment = [("NUGET_GATEWAY__LOG__FORMAT", format), ("NUGET_GATEWAY__LOG__REQUESTS", "true")];
        let mut gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
        assert_eq!(gateway.get_with(VERSIONS, &[("x-request-id", "build-7")]).await.header("x-request-id"), "build-7");
        let made = gateway.get_with("/nowhere", &[("x-request-id", "a \"b")]).await.header("x-request-id").to_owned();
        assert_eq!(made.len(), 36);
        gateway.logged(&made).await;
        gateway.logged("build-7").await;
        let log = gateway.log();
        let line = log.lines().find(|line| line.contains("build-7")).unwrap();
        assert!(line.contains(VERSIONS) && serde_json::from_str::<Value>(line).is_ok() == (format == "json"), "{line}");
        gateway.kill().await;
    }
}

#[tokio::test]
async fn the_start_page_has_a_config_to_paste_and_escapes_what_it_echoes() {
    let mut rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await;
    rig.get(VERSIONS).await;
    let page = rig.get("/").await.ok().text();
    assert!(page.contains(&format!(r#"value="{}/v3/index.json" allowInsecureConnections="true""#, rig.base)), "{page}");
    assert!(page.contains("50.0% of 2 requests"));

    rig.restart(&[("upstream.url", &format!("{}/a&lt;'b/index.json", rig.upstream.origin()))]).await;
    let page = rig.get("/").await.text();
    assert!(page.contains("b/index.json") && !page.contains("a&lt;") && !page.contains("'b"), "{page}");
}

#[tokio::test]
async fn sigterm_fails_readiness_first_and_lets_requests_finish() {
    let release = Release::new("Contoso.Json", "2.0.0").sized(1 << 20);
    let (upstream, dir, gate) =
        (Upstream::start(Feed::of([release.clone()])).await, tempfile::tempdir().unwrap(), Gate::default());
    let held = gate.clone();
    upstream.once(".nupkg", move |reply| reply.pausing_at(1000, &held));
    // If an idle connection held up the stop, the test would hang.
    let environment = [
        ("NUGET_GATEWAY__SERVER__DRAIN_DELAY", "3s"),
        ("NUGET_GATEWAY__SERVER__SHUTDOWN_TIMEOUT", "1h"),
        ("NUGET_GATEWAY__SERVER__IDLE_TIMEOUT", "1h"),
    ];
    let mut gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
    let downloads = futures_util::future::join_all((0..20).map(|_| gateway.begin(NUPKG))).await;

    gateway.terminate();
    eventually("readiness fails", async || gateway.get("/health/ready").await.status == 503).await;
    gateway.get(VERSIONS).await.ok();
    eventually("the port closes", async || gateway.connect().await.is_err()).await;
    gate.open();
    for download in downloads {
        assert!(download.bytes().await.unwrap() == release.nupkg());
    }
    assert!(gateway.exit().await.success());
}

#[tokio::test]
async fn the_gateway_serves_and_stops_while_nobody_reads_its_output() {
    let upstream = Upstream::start(Feed::of(Feed::samples())).await;
    let (_unread, mut full) = std::os::unix::net::UnixStream::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while full.write(b"x").is_ok() {}
    full.set_nonblocking(false).unwrap();
    // With no banner, the port must be known beforehand. No other test takes one at this address.
    let address = std::net::TcpListener::bind("127.0.0.107:0").unwrap().local_addr().unwrap().to_string();
    let arguments = ["--upstream", &upstream.index_url(), "--listen", &address, "--mcp-listen", "0"];
    let mut command =
        command(&arguments, &[("NUGET_GATEWAY__STORE__ENABLED", "false"), ("NUGET_GATEWAY__LOG__REQUESTS", "true")]);
    let output = OwnedFd::from(full);
    let mut gateway = command.stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap();

    let client = Client::new(&format!("http://{address}"));
    eventually("the port opens", async || client.connect().await.is_ok()).await;
    assert!(client.raw(&format!("GET {VERSIONS} HTTP/1.0\r\n\r\n")).await.contains(" 200 OK"));
    kill_process(Pid::from_raw(gateway.id().unwrap() as i32).unwrap(), Signal::INT).unwrap();
    assert!(gateway.wait().await.unwrap().success());
}

#[tokio::test]
async fn answers_that_are_worked_out_are_gzipped_too() {
    let rig = Rig::start(&[]).await;
    let graph = r#"{"framework": "net8.0", "packages": [{"id": "Contoso.Web", "range": "1.0.0"}]}"#;
    for (method, path, body) in [
        (Method::POST, "/v1/-/audit", r#"{"packages": [{"id": "Contoso.Json", "version": "1.0.0"}]}"#),
        (Method::POST, "/v1/-/graph", graph),
        (Method::GET, "/v1/-/catalog/events?after=2000-01-01T00:00:00Z", ""),
        (Method::GET, "/openapi.json", ""),
    ] {
        let ask = async |headers| Answer::of(rig.request(method.clone(), path).body(body), headers).await.ok();
        let (plain, coded) = (ask(&[]).await, ask(&[("accept-encoding", "gzip")]).await);
        assert_eq!((plain.header("content-encoding"), coded.header("content-encoding")), ("", "gzip"), "{path}");
        assert_eq!((plain.header("vary"), &coded.inflated()[..]), ("Accept-Encoding", &plain.body[..]), "{path}");
    }
}
