//! Cached hits, side by side with an earlier release, nginx and Varnish.

use futures_util::{StreamExt, stream};

use crate::{
    Scale, baseline,
    content::{self, GZIP},
    median,
    rig::{Client, project_file},
    rounds::{Comparison, Precision, cell},
    servers::{Kind, Server},
    upstream::{Release, Upstream},
    wrk::{self, Run},
};

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Plain,
    Gzip,
    Conditional,
    Zipf,
}

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    /// At the gateway. `%d` stands for a document's number.
    path: &'static str,
    /// The same document's path upstream, if upstream has that document.
    upstream_path: Option<&'static str>,
    load: Load,
    is_secure: bool,
}

const LIST: Case = Case {
    name: "version list",
    path: "/v3/flatcontainer/list/index.json",
    upstream_path: Some("/flat/list/index.json"),
    load: Load::Plain,
    is_secure: false,
};
const REGISTRATION: Case = Case {
    name: "registration, plain",
    path: "/v3/registration/medium/index.json",
    upstream_path: Some("/reg2/medium/index.json"),
    ..LIST
};
const PACKAGE: Case = Case {
    name: "2 MB package",
    path: "/v3/flatcontainer/package/1.0.0/package.1.0.0.nupkg",
    upstream_path: Some("/flat/package/1.0.0/package.1.0.0.nupkg"),
    ..LIST
};
const CASES: [Case; 9] = [
    LIST,
    Case { name: "registration, gzip", load: Load::Gzip, ..REGISTRATION },
    REGISTRATION,
    Case { name: "304", load: Load::Conditional, ..LIST },
    PACKAGE,
    Case {
        name: "Zipf",
        path: "/v3/flatcontainer/list%d/index.json",
        upstream_path: Some("/flat/list%d/index.json"),
        load: Load::Zipf,
        ..LIST
    },
    Case { name: "version list, TLS", is_secure: true, ..LIST },
    Case { name: "2 MB package, TLS", is_secure: true, ..PACKAGE },
    Case { name: "`package-json`", path: "/v1/list/package-json", upstream_path: None, load: Load::Gzip, ..LIST },
];

/// This many make the advisory pages at least as large as nuget.org's.
const ADVISORIES: usize = 6000;

/// A server that has a case's documents in its cache.
struct Contender<'a> {
    server: Server,
    upstream: &'a Upstream,
    path: &'static str,
    wrk_arguments: Vec<String>,
}

pub async fn compare(scale: Scale) {
    let upstream = content::upstream().await;
    let advised = (0..ADVISORIES).map(|number| Release::new(&format!("Old{}", number / 6), &format!("{number}.0.0")));
    upstream.feed().advised.extend(advised);
    println!("| Hit | Requests/s | p99, ms | CPU, µs | CPU × baseline | CPU × nginx | Rate × nginx | Rate × Varnish |");
    println!("| --- | --: | --: | --: | --: | --: | --: | --: |");
    for case in CASES {
        beside_others(case, &upstream, scale).await;
    }
    println!("\n† wrk used 90% or more of its core, so it set the limit: compare CPU per request.");

    println!("\n| Version list, with | CPU × without |\n| --- | --: |");
    let plain = Contender::warm(Kind::Gateway, LIST, &upstream, scale).await;
    for (name, kind) in
        [("1,000 patterns", Kind::GatewayWithPatterns), ("1,000 rules and a minimum age", Kind::GatewayWithPolicy)]
    {
        let with_rules = Contender::warm(kind, LIST, &upstream, scale).await;
        println!("| {name} | {} |", with_rules.race(&plain, Precision::USUAL.at(scale), cpu).await.ratio);
    }
}

async fn beside_others(case: Case, upstream: &Upstream, scale: Scale) {
    let gateway = Contender::warm(Kind::Gateway, case, upstream, scale).await;
    let against = async |kind, can_serve: bool, precision: Precision, figure| {
        if !can_serve {
            return None;
        }
        let other = Contender::warm(kind, case, upstream, scale).await;
        Some(gateway.race(&other, precision.at(scale), figure).await)
    };
    let is_upstreams = case.upstream_path.is_some();
    let baseline = against(Kind::Baseline, baseline::binary().is_some(), Precision::FINE, cpu).await;
    let nginx = against(Kind::Nginx, is_upstreams, Precision::USUAL, rate).await;
    let varnish = against(Kind::Varnish, is_upstreams && !case.is_secure, Precision::USUAL, rate).await;

    let alone = gateway.run().await;
    let raced = [&baseline, &nginx, &varnish].into_iter().flatten().flat_map(|comparison| &comparison.ours);
    let runs: Vec<&Run> = raced.chain([&alone]).collect();
    let typical = |figure: fn(&Run) -> f64| median(runs.iter().copied().map(figure));
    let cpu_against_nginx = nginx.as_ref().map(|nginx| {
        let ratios = nginx.ours.iter().zip(&nginx.theirs).map(|(ours, theirs)| cpu(ours) / cpu(theirs));
        Precision::USUAL.ratio(ratios).to_string()
    });
    println!(
        "| {} | {:.0}{} | {:.1} | {:.1} | {} | {} | {} | {} |",
        case.name,
        typical(rate),
        if typical(|run| run.wrk_busy) >= 0.9 { " †" } else { "" },
        typical(|run| run.p99_ms),
        typical(cpu),
        cell(baseline.as_ref()),
        cpu_against_nginx.unwrap_or_default(),
        cell(nginx.as_ref()),
        cell(varnish.as_ref()),
    );
}

fn cpu(run: &Run) -> f64 {
    run.cpu_micros
}

fn rate(run: &Run) -> f64 {
    run.per_second
}

impl<'a> Contender<'a> {
    async fn warm(kind: Kind, case: Case, upstream: &'a Upstream, scale: Scale) -> Self {
        let server = Server::listen(kind, upstream, case.is_secure).await;
        let path = if kind.is_gateway() { case.path } else { case.upstream_path.unwrap() };
        let client = &server.client;
        let documents = if case.load == Load::Zipf { scale.pick(10_000, 100) } else { 1 };
        let fetch = async |number: u32| drop(client.get(&path.replace("%d", &number.to_string())).await.ok());
        stream::iter(1..=documents).for_each_concurrent(8, fetch).await;

        let wrk_arguments = match case.load {
            Load::Plain => Vec::new(),
            Load::Gzip => vec!["-HAccept-Encoding: gzip".to_owned()],
            Load::Conditional => {
                let etag = client.get(path).await.header("etag").to_owned();
                assert_eq!(client.get_with(path, &[("if-none-match", &etag)]).await.status, 304);
                vec![format!("-HIf-None-Match: {etag}")]
            }
            Load::Zipf => {
                let script = project_file("benches/compare/zipf.lua");
                vec![format!("-s{}", script.display()), "--".to_owned(), path.to_owned(), documents.to_string()]
            }
        };
        let contender = Self { server, upstream, path, wrk_arguments };
        if let Some(upstream_path) = case.upstream_path {
            contender.check_content(upstream_path).await;
        }
        contender
    }

    /// In both encodings it must be upstream's content, apart from the gateway's links.
    async fn check_content(&self, upstream_path: &str) {
        let plain = async |client: &Client, path: &str, headers| {
            let answer = client.get_with(&path.replace("%d", "1"), headers).await.ok();
            if answer.header("content-encoding") == "gzip" { answer.inflated() } else { answer.body.to_vec() }
        };
        let mut expected = plain(&Client::new(self.upstream.origin()), upstream_path, &[]).await;
        if self.server.kind.is_gateway()
            && let Ok(document) = str::from_utf8(&expected)
        {
            expected = content::relinked(document, self.upstream, &self.server.client.base).into();
        }
        for headers in [&[GZIP][..], &[]] {
            assert!(plain(&self.server.client, self.path, headers).await == expected, "{:?} differs", self.server.kind);
        }
    }

    async fn race(&self, other: &Self, precision: Precision, figure: fn(&Run) -> f64) -> Comparison<Run> {
        precision.alternate(async || self.run().await, async || other.run().await, figure).await
    }

    async fn run(&self) -> Run {
        self.upstream.forget_requests();
        let run = wrk::run(&self.server, 1, self.path, &self.wrk_arguments).await;
        assert_eq!(self.upstream.count(""), 0, "not every request was a hit");
        run
    }
}
