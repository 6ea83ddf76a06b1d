//! Cached hits, side by side with nginx and Varnish.

use futures_util::{StreamExt, stream};

use crate::{
    Scale,
    content::{self, GZIP},
    median,
    rig::project_file,
    servers::{Kind, Server},
    upstream::Upstream,
    wrk::{self, Run},
};

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Plain,
    Gzip,
    Conditional,
    Zipf,
}

/// A name, a path at the gateway, and the same document's path upstream. `%d` stands for a document's number.
const CASES: [(&str, &str, &str, Load); 6] = [
    ("version list", "/v3/flatcontainer/list/index.json", "/flat/list/index.json", Load::Plain),
    ("registration, gzip", "/v3/registration/medium/index.json", "/reg2/medium/index.json", Load::Gzip),
    ("registration, plain", "/v3/registration/medium/index.json", "/reg2/medium/index.json", Load::Plain),
    ("304", "/v3/flatcontainer/list/index.json", "/flat/list/index.json", Load::Conditional),
    (
        "package",
        "/v3/flatcontainer/package/1.0.0/package.1.0.0.nupkg",
        "/flat/package/1.0.0/package.1.0.0.nupkg",
        Load::Plain,
    ),
    ("Zipf", "/v3/flatcontainer/list%d/index.json", "/flat/list%d/index.json", Load::Zipf),
];

struct Contender<'a> {
    server: Server,
    path: &'a str,
    wrk_arguments: Vec<String>,
    body_bytes: usize,
    runs: Vec<Run>,
}

pub async fn compare(scale: Scale) {
    let upstream = content::upstream().await;
    println!("| Case | Server | Body, bytes | Requests/s | Range | p99, ms | CPU, µs | Peak MiB | Gateway ÷ this |");
    println!("| --- | --- | --: | --: | --: | --: | --: | --: | --: |");
    for (name, ours, theirs, load) in CASES {
        let mut contenders = Vec::new();
        for (kind, path) in [(Kind::Gateway, ours), (Kind::Nginx, theirs), (Kind::Varnish, theirs)] {
            let contender = Contender::warm(Server::start(kind, &upstream).await, path, load, scale).await;
            contender.check_content(&upstream, theirs).await;
            contenders.push(contender);
        }
        race(name, &mut contenders, &upstream, scale).await;
    }
    for (name, ours, theirs, load) in [CASES[0], CASES[4]] {
        let mut contenders = Vec::new();
        for (kind, path) in [(Kind::Gateway, ours), (Kind::Nginx, theirs)] {
            let contender = Contender::warm(Server::listen(kind, &upstream, true).await, path, load, scale).await;
            contender.check_content(&upstream, theirs).await;
            contenders.push(contender);
        }
        race(&format!("{name}, TLS"), &mut contenders, &upstream, scale).await;
    }
    let ((_, ours, theirs, load), mut contenders) = (CASES[0], Vec::new());
    for kind in [Kind::Gateway, Kind::GatewayWithPatterns, Kind::GatewayWithPolicy] {
        let contender = Contender::warm(Server::start(kind, &upstream).await, ours, load, scale).await;
        contender.check_content(&upstream, theirs).await;
        contenders.push(contender);
    }
    race("version list, with rules", &mut contenders, &upstream, scale).await;
    let mut contenders = Vec::new();
    for path in ["/v1/list/package-json", "/v1/list/versions-json"] {
        contenders.push(Contender::warm(Server::start(Kind::Gateway, &upstream).await, path, Load::Gzip, scale).await);
    }
    race("`package-json`, then `versions-json`", &mut contenders, &upstream, scale).await;
    println!("\n† wrk used 90% or more of its core, so it set the limit: compare CPU per request.");
}

async fn race(name: &str, contenders: &mut [Contender<'_>], upstream: &Upstream, scale: Scale) {
    upstream.forget_requests();
    for round in 0..scale.pick(15, 1) {
        for turn in 0..contenders.len() {
            let contender = &mut contenders[(round + turn) % contenders.len()];
            contender.runs.push(wrk::run(&contender.server, 1, contender.path, &contender.wrk_arguments).await);
        }
    }
    assert_eq!(upstream.count(""), 0, "not every request was a hit");

    // Ratios are taken within each round, so that a machine whose speed drifts does not tilt them.
    let ratio = |other: &Contender| {
        median(contenders[0].runs.iter().zip(&other.runs).map(|(ours, theirs)| ours.per_second / theirs.per_second))
    };
    for (position, contender) in contenders.iter().enumerate() {
        let (rate, rates) = (contender.median(|run| run.per_second), contender.runs.iter().map(|run| run.per_second));
        println!(
            "| {} | {:?} | {} | {rate:.0}{} | {:.0}–{:.0} | {:.1} | {:.1} | {:.0} | {} |",
            if position == 0 { name } else { "" },
            contender.server.kind,
            contender.body_bytes,
            if contender.median(|run| run.wrk_busy) >= 0.9 { " †" } else { "" },
            rates.clone().fold(f64::MAX, f64::min),
            rates.fold(0.0, f64::max),
            contender.median(|run| run.p99_ms),
            contender.median(|run| run.cpu_micros),
            contender.server.peak_memory_mib(),
            if position == 0 { String::new() } else { format!("{:.2}", ratio(contender)) },
        );
    }
}

impl<'a> Contender<'a> {
    async fn warm(server: Server, path: &'a str, load: Load, scale: Scale) -> Self {
        let (client, documents) = (&server.client, if load == Load::Zipf { scale.pick(10_000, 100) } else { 1 });
        let fetch = async |number: u32| drop(client.get(&path.replace("%d", &number.to_string())).await.ok());
        stream::iter(1..=documents).for_each_concurrent(8, fetch).await;

        let first = path.replace("%d", "1");
        let mut sample = client.get_with(&first, if load == Load::Gzip { &[GZIP] } else { &[] }).await;
        let wrk_arguments = match load {
            Load::Plain => Vec::new(),
            Load::Gzip => vec!["-HAccept-Encoding: gzip".to_owned()],
            Load::Conditional => {
                let etag = sample.header("etag").to_owned();
                sample = client.get_with(&first, &[("if-none-match", &etag)]).await;
                assert_eq!(sample.status, 304);
                vec![format!("-HIf-None-Match: {etag}")]
            }
            Load::Zipf => {
                let script = project_file("benches/compare/zipf.lua");
                vec![format!("-s{}", script.display()), "--".to_owned(), path.to_owned(), documents.to_string()]
            }
        };
        Self { body_bytes: sample.body.len(), server, path, wrk_arguments, runs: Vec::new() }
    }

    /// In both encodings it must be upstream's content, apart from the gateway's links.
    async fn check_content(&self, upstream: &Upstream, upstream_path: &str) {
        let plain = async |client: &crate::rig::Client, path: &str, headers| {
            let answer = client.get_with(&path.replace("%d", "1"), headers).await.ok();
            if answer.header("content-encoding") == "gzip" { answer.inflated() } else { answer.body.to_vec() }
        };
        let mut expected = plain(&crate::rig::Client::new(upstream.origin()), upstream_path, &[]).await;
        if let (Kind::Gateway, Ok(document)) = (self.server.kind, str::from_utf8(&expected)) {
            expected = content::relinked(document, upstream, &self.server.client.base).into();
        }
        for headers in [&[GZIP][..], &[]] {
            assert!(plain(&self.server.client, self.path, headers).await == expected, "{:?} differs", self.server.kind);
        }
    }

    fn median(&self, figure: fn(&Run) -> f64) -> f64 {
        median(self.runs.iter().map(figure))
    }
}
