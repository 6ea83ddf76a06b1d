//! The CPU of hits, side by side with an earlier release whose binary `NUGET_GATEWAY_BASELINE` names.

use std::env;

use crate::{
    Scale,
    content::{self, GZIP},
    cpu::print_row,
    servers::{Kind, Server},
    upstream::Release,
    wrk,
};

pub const VARIABLE: &str = "NUGET_GATEWAY_BASELINE";

const CASES: [(&str, &str); 4] = [
    ("version list", "/v3/flatcontainer/list/index.json"),
    ("registration", "/v3/registration/medium/index.json"),
    ("200 KB package", "/v3/flatcontainer/small/1.0.0/small.1.0.0.nupkg"),
    ("`package-json`", "/v1/list/package-json"),
];
/// This many make the advisory pages at least as large as nuget.org's.
const ADVISORIES: usize = 6000;

pub async fn compare(scale: Scale) {
    if env::var_os(VARIABLE).is_none() {
        return println!("skipped: set {VARIABLE} to the binary of an earlier release");
    }
    let upstream = content::upstream().await;
    let advised = (0..ADVISORIES).map(|number| Release::new(&format!("Old{}", number / 6), &format!("{number}.0.0")));
    upstream.feed().advised.extend(advised);
    let gateway = Server::start(Kind::Gateway, &upstream).await;
    let baseline = Server::start(Kind::Baseline, &upstream).await;
    println!("| Hit | This build, µs | Baseline, µs | × baseline |\n| --- | --: | --: | --: |");
    for (name, path) in CASES {
        let cost = async |server: &Server| {
            server.client.get_with(path, &[GZIP]).await.ok();
            wrk::run(server, 1, path, &["-Haccept-encoding: gzip".to_owned()]).await.cpu_micros
        };
        let mut rounds = Vec::new();
        for _ in 0..scale.pick(15, 1) {
            rounds.push((cost(&gateway).await, cost(&baseline).await));
        }
        print_row(name, &rounds);
    }
}
