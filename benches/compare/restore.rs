//! Whole restores by nuget.exe, directly and through a gateway in each of its states.

use std::{collections::HashSet, fs, time::Duration};

use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::{process::Command, time::sleep};

use crate::{
    Scale, content, median, milliseconds,
    rig::{Pairs, Process, eventually, project_file},
    rounds::Precision,
    servers::large_policy,
    upstream::{Feed, Upstream},
};

const LEVELS: [usize; 6] = [8, 22, 30, 22, 12, 6];
/// A package's size by its rank in a hundred, as in a sample of real restores.
const SIZES: [(usize, f64); 5] = [(0, 15e3), (50, 194e3), (90, 1.9e6), (97, 4e6), (99, 20e6)];
const ROUND_TRIP: Duration = Duration::from_millis(50);
const SHORT_TTL: (&str, &str) = ("NUGET_GATEWAY__CACHE__TTL", "2s");

const ROWS: [&str; 8] = [
    "direct",
    "direct, with no delay",
    "cold gateway",
    "warm",
    "packages stored, version lists expired",
    "everything expired, upstream hanging",
    "expired, following the catalog",
    "cold, with a minimum age and 1,000 rules",
];

/// For each of `ROWS`, the seconds and the requests to upstream.
type Round = [(f64, usize); ROWS.len()];

pub async fn compare(scale: Scale) {
    if !project_file("tests/clients/node_modules/nuget-exe").exists() {
        return println!("Skipped: nuget.exe is missing. `tests/clients/run install` installs it.");
    }
    let sized = content::project(&LEVELS)
        .into_iter()
        .zip(0..)
        .map(|(it, number)| it.sized(scale.pick(size(number * 37 % 100), 100)));
    let upstream = Upstream::start(Feed::of(sized)).await;
    // The first restore makes the packages.
    script(&upstream, Duration::ZERO);
    restore(&upstream, &upstream.index_url()).await;

    let precision = Precision::USUAL.at(scale);
    let ratios = |rounds: &[Round]| {
        let of_row = |row: usize| precision.ratio(rounds.iter().map(|round| round[row].0 / round[0].0));
        (0..ROWS.len()).map(of_row).collect::<Vec<_>>()
    };
    let rounds = precision.repeat(async |_| round(&upstream).await, ratios).await;
    println!("| Restore | Seconds | × direct | Upstream requests |\n| --- | --: | --: | --: |");
    for (row, ratio) in ratios(&rounds).iter().enumerate() {
        let seconds = median(rounds.iter().map(|round| round[row].0));
        let requests = median(rounds.iter().map(|round| round[row].1 as f64));
        println!("| {} | {seconds:.2} | {ratio} | {requests} |", ROWS[row]);
    }
}

async fn round(upstream: &Upstream) -> Round {
    let (dirs, index) = ([(); 3].map(|()| TempDir::new().unwrap()), upstream.index_url());
    let start = async |dir: usize, environment: Pairs<'_>| Process::start(&index, dirs[dir].path(), environment).await;
    let through = async |gateway: &Process| restore(upstream, &format!("{}/v3/index.json", gateway.base)).await;
    script(upstream, Duration::ZERO);
    let undelayed = restore(upstream, &index).await;
    script(upstream, ROUND_TRIP);
    let direct = restore(upstream, &index).await;

    let mut gateway = start(0, &[]).await;
    let (cold, warm) = (through(&gateway).await, through(&gateway).await);
    gateway.kill().await;
    // A new process has no open connection, like one that has been idle.
    sleep(Duration::from_secs(1)).await;
    let mut gateway = start(0, &[SHORT_TTL]).await;
    let expired = through(&gateway).await;
    gateway.kill().await;

    let policy = dirs[1].path().join("policy.toml");
    fs::write(&policy, large_policy()).unwrap();
    let filtered = through(&start(1, &[("NUGET_GATEWAY__POLICY__FILE", policy.to_str().unwrap())]).await).await;

    let mut gateway = start(2, &[SHORT_TTL, ("NUGET_GATEWAY__CATALOG__FOLLOW", "true")]).await;
    eventually("it follows", async || gateway.metric("catalog_polls_total", &["level"]).await > 0.0).await;
    through(&gateway).await;
    sleep(Duration::from_secs(2)).await;
    let following = through(&gateway).await;
    gateway.kill().await;

    let _never_opened = upstream.stall("");
    let all_expired = [("NUGET_GATEWAY__CACHE__TTL", "1ms"), ("NUGET_GATEWAY__CACHE__PACKAGE_TTL", "1ms")];
    let hung = through(&start(0, &all_expired).await).await;
    [direct, undelayed, cold, warm, expired, hung, following, filtered]
}

async fn restore(upstream: &Upstream, source: &str) -> (f64, usize) {
    let (dir, mut command) = (TempDir::new().unwrap(), Command::new(project_file("tests/clients/restore")));
    command.arg(source).arg(dir.path()).args((0..LEVELS[0]).map(|number| format!("Part{number}=1.0.0")));
    upstream.forget_requests();
    // Otherwise the kernel writes out earlier restores during this one.
    Command::new("sync").status().await.unwrap();
    let time = milliseconds(async { assert!(command.output().await.unwrap().status.success()) }).await;
    assert_eq!(dir.path().join("packages").read_dir().unwrap().count(), 100);
    (time / 1000.0, upstream.count(""))
}

fn size(rank: usize) -> usize {
    let [(low, small), (high, large)] = *SIZES.array_windows().find(|[_, (high, _)]| rank <= *high).unwrap();
    (small * (large / small).powf((rank - low) as f64 / (high - low) as f64)) as usize
}

fn script(upstream: &Upstream, round_trip: Duration) {
    upstream.behave();
    let connections = Mutex::new(HashSet::new());
    upstream.on("", move |request, mut reply| {
        if request.target == "/index.json" {
            // nuget.exe refuses a feed that offers signatures over http.
            let index = String::from_utf8(reply.plain_body()).unwrap().replace("RepositorySignatures", "Other");
            reply = reply.with_body(index);
        }
        // TCP and TLS each take a round trip to begin.
        reply.delayed(round_trip * if connections.lock().insert(request.connection) { 3 } else { 1 })
    });
}
