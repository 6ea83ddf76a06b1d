//! The CPU that misses and disk hits take, beside nginx, and what tokens and the download log add to a hit.

use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::{StreamExt, stream};

use crate::{
    Scale,
    content::{self, GZIP},
    median,
    rig::Client,
    servers::{Kind, Server},
    upstream::Upstream,
    wrk,
};

const TOO_LARGE_FOR_MEMORY: &str = "big/1.0.0/big.1.0.0.nupkg";
const CALLERS: usize = 16;

/// A name, a path in the flat container in which `%d` makes each request a miss, and the requests in a round.
const CASES: [(&str, &str, usize); 2] = [
    ("version list, miss", "list%d/index.json", 3000),
    ("200 KB package, miss", "small%d/1.0.0/small%d.1.0.0.nupkg", 1000),
];

pub async fn compare(scale: Scale) {
    let upstream = content::upstream().await;
    println!("| Case | Gateway, µs | nginx, µs | × nginx |\n| --- | --: | --: | --: |");
    for (name, path, requests) in CASES {
        let (gateway, nginx) =
            (Server::start(Kind::Gateway, &upstream).await, Server::start(Kind::Nginx, &upstream).await);
        let length = Client::new(upstream.origin()).get(&format!("/flat/{path}")).await.ok().body.len();
        let cost = async |server: &Server, folder: &str, first: usize, requests: usize| {
            let fetch = async |number: usize| {
                let target = format!("{folder}/{}", path.replace("%d", &number.to_string()));
                let answer = server.client.get_with(&target, &[GZIP]).await.ok();
                let is_gzip = answer.header("content-encoding") == "gzip";
                assert_eq!(if is_gzip { answer.inflated().len() } else { answer.body.len() }, length);
            };
            let before = server.cpu_seconds();
            stream::iter(first..first + requests).for_each_concurrent(CALLERS, fetch).await;
            upstream.forget_requests();
            (server.cpu_seconds() - before) * 1e6 / requests as f64
        };
        let (requests, mut rounds) = (scale.pick(requests, 2), Vec::new());
        for round in 0..=scale.pick(7, 1) {
            let first = round * requests;
            rounds.push((
                cost(&gateway, "/v3/flatcontainer", first, requests).await,
                cost(&nginx, "/flat", first, requests).await,
            ));
        }
        // The first round makes folders, threads and connections.
        print_row(name, &rounds[1..]);
    }
    disk_hits(&upstream, scale).await;
    download_log(&upstream, scale).await;
}

/// Both gateways get the same requests, with the headers that a restore sends.
async fn download_log(upstream: &Upstream, scale: Scale) {
    let credentials = format!("Basic {}", BASE64_STANDARD.encode(format!("shop/1234:{:064}", 99)));
    let headers = [
        ("authorization", credentials.as_str()),
        ("user-agent", "NuGet .NET Core MSBuild Task/7.0.0 (Debian GNU/Linux 12)"),
        ("x-nuget-session-id", "0b1f6c52-7c0e-4f5b-9d53-3f1a8e2b6d47"),
    ];
    let arguments = headers.map(|(name, value)| format!("-H{name}: {value}"));
    let logging = Server::start(Kind::GatewayWithDownloadLog, upstream).await;
    let plain = Server::start(Kind::Gateway, upstream).await;
    println!("\n| Case | With tokens and the download log, µs | Without, µs | × without |\n| --- | --: | --: | --: |");
    for (name, path) in
        [("version list, hit", "list/index.json"), ("200 KB package, hit", "small/1.0.0/small.1.0.0.nupkg")]
    {
        let path = format!("/v3/flatcontainer/{path}");
        assert_eq!(logging.client.get(&path).await.status, 401);
        let cost = async |server: &Server| {
            server.client.get_with(&path, &headers).await.ok();
            wrk::run(server, scale.pick(3, 1), &path, &arguments).await.cpu_micros
        };
        let mut rounds = Vec::new();
        for _ in 0..scale.pick(7, 1) {
            rounds.push((cost(&logging).await, cost(&plain).await));
        }
        print_row(name, &rounds);
    }
}

async fn disk_hits(upstream: &Upstream, scale: Scale) {
    let (gateway, nginx) = (Server::start(Kind::Gateway, upstream).await, Server::start(Kind::Nginx, upstream).await);
    let cost = async |server: &Server, folder: &str| {
        let path = format!("{folder}/{TOO_LARGE_FOR_MEMORY}");
        assert!(server.client.get(&path).await.ok().body.len() > 30_000_000);
        wrk::run(server, scale.pick(3, 1), &path, &["-c4".to_owned()]).await.cpu_micros
    };
    let mut rounds = Vec::new();
    for _ in 0..scale.pick(7, 1) {
        rounds.push((cost(&gateway, "/v3/flatcontainer").await, cost(&nginx, "/flat").await));
    }
    print_row("30 MB package, from disk", &rounds);
}

pub fn print_row(name: &str, rounds: &[(f64, f64)]) {
    let of = |figure: fn(&(f64, f64)) -> f64| median(rounds.iter().map(figure));
    println!("| {name} | {:.1} | {:.1} | {:.2} |", of(|it| it.0), of(|it| it.1), of(|it| it.0 / it.1));
}
