//! One run of wrk on core 1, with 64 connections.

use tokio::process::Command;

use crate::servers::{ENDED_CHILDRENS_CPU, Server, cpu_seconds};

pub struct Run {
    pub per_second: f64,
    pub p99_ms: f64,
    pub cpu_micros: f64,
    /// wrk's use of its own core, from 0 to 1.
    pub wrk_busy: f64,
}

pub async fn run(server: &Server, seconds: u32, path: &str, arguments: &[String]) -> Run {
    let mut wrk = Command::new("taskset");
    wrk.args(["-c", "1", "wrk", "-t1", "-c64", "--latency", "--timeout", "10s", &format!("-d{seconds}s")]);
    wrk.arg(format!("{}{path}", server.client.base)).args(arguments);
    let (server_before, wrk_before) = (server.cpu_seconds(), cpu_seconds("self", ENDED_CHILDRENS_CPU));
    let report = String::from_utf8(wrk.output().await.unwrap().stdout).unwrap();
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{:?}: {report}", server.kind);

    let word = |marker: &str, position: usize| {
        let line = report.lines().find(|line| line.contains(marker)).unwrap_or_else(|| panic!("wrk failed: {report}"));
        line.split_whitespace().nth(position).unwrap()
    };
    let (p99, unit) = word(" 99%  ", 1).split_at(word(" 99%  ", 1).find(char::is_alphabetic).unwrap());
    let unit_ms = match unit {
        "us" => 0.001,
        "ms" => 1.0,
        _ => 1000.0,
    };
    Run {
        per_second: word("Requests/sec", 1).parse().unwrap(),
        p99_ms: p99.parse::<f64>().unwrap() * unit_ms,
        cpu_micros: (server.cpu_seconds() - server_before) * 1e6 / word("requests in", 0).parse::<f64>().unwrap(),
        wrk_busy: (cpu_seconds("self", ENDED_CHILDRENS_CPU) - wrk_before) / f64::from(seconds),
    }
}
