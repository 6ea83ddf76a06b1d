//! The CPU that misses and disk hits take, beside nginx and an earlier release, and what tokens and the download log add to a hit.

use std::cell::RefCell;

use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::{StreamExt, future::OptionFuture, stream};

use crate::{
    Scale,
    content::{self, GZIP},
    median,
    rig::Client,
    rounds::{Precision, cell},
    servers::{Kind, Server},
    upstream::Upstream,
    wrk,
};

const TOO_LARGE_FOR_MEMORY: &str = "big/1.0.0/big.1.0.0.nupkg";
const CALLERS: usize = 16;

/// A name, a path in the flat container in which `%d` makes each request a miss, and the requests in a round.
const CASES: [(&str, &str, usize); 2] = [
    ("version list, miss", "list%d/index.json", 6000),
    ("200 KB package, miss", "small%d/1.0.0/small%d.1.0.0.nupkg", 1000),
];

pub async fn compare(scale: Scale) {
    let upstream = content::upstream().await;
    println!("| Case | CPU, µs | × nginx | × baseline |\n| --- | --: | --: | --: |");
    for (name, path, requests) in CASES {
        let length = Client::new(upstream.origin()).get(&format!("/flat/{path}")).await.ok().body.len();
        let requests = scale.pick(requests, 2);
        let unused_numbers = RefCell::new(0..);
        let cost = async |server: &Server| {
            let fetch = async |_| {
                let number = unused_numbers.borrow_mut().next().unwrap();
                let target = in_flat_container(server, &path.replace("%d", &number.to_string()));
                let answer = server.client.get_with(&target, &[GZIP]).await.ok();
                let is_gzip = answer.header("content-encoding") == "gzip";
                assert_eq!(if is_gzip { answer.inflated().len() } else { answer.body.len() }, length);
            };
            let before = server.cpu_seconds();
            stream::iter(0..requests).for_each_concurrent(CALLERS, fetch).await;
            upstream.forget_requests();
            (server.cpu_seconds() - before) * 1e6 / requests as f64
        };
        print_row(name, &upstream, scale, cost).await;
    }
    let from_disk = async |server: &Server| {
        let path = in_flat_container(server, TOO_LARGE_FOR_MEMORY);
        assert!(server.client.get(&path).await.ok().body.len() > 30_000_000);
        wrk::run(server, 1, &path, &["-c4".to_owned()]).await.cpu_micros
    };
    print_row("30 MB package, from disk", &upstream, scale, from_disk).await;
    download_log(&upstream, scale).await;
}

fn in_flat_container(server: &Server, path: &str) -> String {
    let folder = if server.kind.is_gateway() { "/v3/flatcontainer" } else { "/flat" };
    format!("{folder}/{path}")
}

/// Compares the microseconds of CPU that `cost` finds in the gateway with those in nginx and in the earlier release.
async fn print_row(name: &str, upstream: &Upstream, scale: Scale, cost: impl AsyncFn(&Server) -> f64) {
    let against = async |other: Server| {
        let gateway = Server::start(Kind::Gateway, upstream).await;
        // The first round makes folders, threads and connections.
        cost(&gateway).await;
        cost(&other).await;
        Precision::USUAL.at(scale).alternate(async || cost(&gateway).await, async || cost(&other).await, |it| *it).await
    };
    let nginx = against(Server::start(Kind::Nginx, upstream).await).await;
    let baseline = OptionFuture::from(Server::baseline(upstream).await.map(against)).await;
    println!("| {name} | {:.0} | {} | {} |", median(nginx.ours), nginx.ratio, cell(baseline.as_ref()));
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
    println!("\n| With tokens and the download log | CPU × without |\n| --- | --: |");
    for (name, path) in
        [("version list, hit", "list/index.json"), ("200 KB package, hit", "small/1.0.0/small.1.0.0.nupkg")]
    {
        let path = format!("/v3/flatcontainer/{path}");
        assert_eq!(logging.client.get(&path).await.status, 401);
        let cost = async |server: &Server| {
            server.client.get_with(&path, &headers).await.ok();
            wrk::run(server, 1, &path, &arguments).await.cpu_micros
        };
        let with_log = async || cost(&logging).await;
        let comparison = Precision::USUAL.at(scale).alternate(with_log, async || cost(&plain).await, |it| *it).await;
        println!("| {name} | {} |", comparison.ratio);
    }
}
