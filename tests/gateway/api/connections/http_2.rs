//! Callers that speak HTTP/2.

use reqwest::Method;
use serde_json::json;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::{
    api::mcp,
    rig::*,
    upstream::{Feed, Release},
};

const LARGE: &str = "/v1/large/1.0.0/nupkg";
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const ACK: u8 = 1;

fn releases() -> impl Iterator<Item = Release> {
    Feed::samples().take(5).chain([Release::new("Large", "1.0.0").sized(4 << 20)])
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// Asks for `path`, and then answers pings but never makes room for more data. Returns how much came before the close.
async fn stop_reading(mut stream: impl AsyncRead + AsyncWrite + Unpin, path: &str) -> usize {
    // In HPACK: GET, http, the path, and the authority "h".
    let head = [&[0x82, 0x86, 0x04, path.len() as u8], path.as_bytes(), b"\x01\x01h"].concat();
    let end_of_stream_and_headers = 5;
    let opening = [frame(SETTINGS, 0, 0, &[]), frame(HEADERS, end_of_stream_and_headers, 1, &head)].concat();
    stream.write_all(&[b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &opening[..]].concat()).await.unwrap();
    let mut received = 0;
    let mut header = [0; 9];
    while stream.read_exact(&mut header).await.is_ok() {
        let mut payload = vec![0; u32::from_be_bytes([0, header[0], header[1], header[2]]) as usize];
        stream.read_exact(&mut payload).await.unwrap();
        match (header[3], header[4]) {
            (DATA, _) => received += payload.len(),
            (SETTINGS, 0) => drop(stream.write_all(&frame(SETTINGS, ACK, 0, &[])).await),
            (PING, 0) => drop(stream.write_all(&frame(PING, ACK, 0, &payload)).await),
            _ => {}
        }
    }
    received
}

#[tokio::test]
async fn a_caller_that_stops_reading_but_answers_pings_is_cut_off() {
    const FIRST_WINDOW: usize = 65_535;
    let dir = tempfile::tempdir().unwrap();
    let [_, cert, key] = tls::write_pem_files(dir.path());
    let idle = ("server.idle_timeout", "3s");
    let plain = Rig::with_releases(releases(), &[idle]).await;
    let secure = Rig::with_releases(releases(), &[idle, ("server.tls.cert", &cert), ("server.tls.key", &key)]).await;
    plain.get(LARGE).await.ok();
    let received = tokio::join!(
        stop_reading(plain.connect().await.unwrap(), LARGE),
        stop_reading(tls::connect(secure.connect().await.unwrap()).await, LARGE),
        stop_reading(plain.connect().await.unwrap(), "/health/live"),
    );
    assert_eq!(received, (FIRST_WINDOW, FIRST_WINDOW, "ok\n".len()));
}

#[tokio::test]
async fn a_stalled_reply_is_dropped_and_one_that_waits_for_upstream_beside_it_is_not() {
    let rig = Rig::with_releases(releases(), &[("server.idle_timeout", "3s")]).await;
    let client = rig.over_http_2();
    let gate = rig.upstream.stall("contoso.json");
    let (waiting, stalled) = tokio::join!(client.get(VERSIONS), async {
        let stalled = client.begin(LARGE).await;
        rig.over_http_2().metric_reaches("downloads_total", &["abandoned"], 1.0).await;
        gate.open();
        stalled
    });
    waiting.ok();
    assert!(stalled.bytes().await.is_err());
}

#[tokio::test]
async fn replies_are_the_same_as_over_http_1() {
    let rig = Rig::with_releases(releases(), &[("cache.memory", "16MiB")]).await;
    let clients = [Client::new(&rig.base), rig.over_http_2()];
    let conditions: [Pairs; 5] = [
        &[],
        &[("accept-encoding", "gzip")],
        &[("if-none-match", "*")],
        &[("range", "bytes=5-40000")],
        &[("range", "bytes=99999999-")],
    ];
    let resolve = "/v1/contoso.json/resolve-json?range=1.*";
    for path in
        [VERSIONS, INDEX, NUPKG, LARGE, resolve, "/v3/index.json", "/v1/absent/index-json", "/docs", "/health/live"]
    {
        rig.get(path).await;
        for method in [Method::GET, Method::HEAD, Method::PUT] {
            for headers in conditions {
                let mut seen = Vec::new();
                for client in &clients {
                    let mut answer = Answer::of(client.request(method.clone(), path), headers).await;
                    for varying in ["date", "x-request-id", "cache-control"] {
                        answer.headers.remove(varying);
                    }
                    seen.push(answer);
                }
                let case = format!("{method} {path} {headers:?}");
                assert_eq!((seen[0].status, &seen[0].headers), (seen[1].status, &seen[1].headers), "{case}");
                assert!(seen[0].body == seen[1].body, "{case}");
            }
        }
    }
}

#[tokio::test]
async fn a_download_that_upstream_cuts_is_not_taken_for_whole() {
    let rig = Rig::with_releases(releases(), &[]).await;
    rig.upstream.on(".nupkg", |_, reply| reply.chunked().cut_at(500_000));
    assert!(rig.over_http_2().download(LARGE).await.is_none());
}

#[tokio::test]
async fn mcp_answers_over_tls() {
    let dir = tempfile::tempdir().unwrap();
    let [_, cert, key] = tls::write_pem_files(dir.path());
    let rig = Rig::start(&[("server.tls.cert", &cert), ("server.tls.key", &key)]).await;
    let package = mcp::call(&rig, "get-package", json!({ "lowerId": "contoso.json" })).await;
    assert!(package["structuredContent"]["iconUrl"].as_str().unwrap().starts_with(&rig.base), "{package}");
}
