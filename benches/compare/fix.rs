//! What a fix plan costs from a warm store, how that grows with the repository, and what it does to hits.

#[path = "../../tests/sdk/mod.rs"]
mod sdk;

use std::{cell::Cell, ffi::OsStr, fs, path::Path, process::Stdio};

use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

use crate::{
    Scale,
    command_cost::{self, Cost, command_of},
    rig::binary,
    servers::{Kind, Server},
    wrk,
};
use sdk::{Files, Package, Packages, Restore};

/// How many packages each level of the feed has. Projects reference some of the first.
const LEVELS: [usize; 5] = [40, 30, 36, 30, 24];
const REFERENCES: usize = 22;
const MINORS: usize = 16;
const VULNERABLE_PER_LEVEL: usize = 4;
/// Of every ten projects, the first is a library that the others reference.
const TEAM: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Versions {
    InEachProject,
    Central,
    CentralAndPinned,
}

pub async fn plan(scale: Scale) {
    let packages = packages();
    let upstream = packages.serve().await;
    let store = TempDir::new().unwrap();
    println!(
        "| Versions | Projects | Packages in each | Findings | Cleared | Changes | CPU, s | Peak, MiB | CPU × baseline |"
    );
    println!("| --- | --: | --: | --: | --: | --: | --: | --: | --: |");
    for versions in [Versions::InEachProject, Versions::Central, Versions::CentralAndPinned] {
        for projects in scale.pick(&[100, 1000][..], &[2]) {
            let folder = TempDir::new().unwrap();
            let files = repository(*projects, versions);
            sdk::write_files(folder.path(), &files);
            let restore = Restore::of(&files, &packages);
            restore.write_assets(folder.path());
            let each = restore.graphs.values().map(|graph| graph.packages.len()).sum::<usize>() / projects;

            let index = upstream.index_url();
            let (_, plan) = run(&binary(), folder.path(), &index, store.path()).await;
            assert!(plan["unchecked"][0].is_null());
            let cost = async |program: &OsStr| {
                let (cost, again) = run(program, folder.path(), &index, store.path()).await;
                assert!(program != binary() || again == plan, "two runs gave different plans");
                cost
            };
            let cells = command_cost::cells(scale, cost).await;
            let [findings, cleared] = ["findings", "cleared"].map(|name| &plan["summary"][name]);
            let changes = plan["changes"].as_array().unwrap().len();
            println!("| {versions:?} | {projects} | {each} | {findings} | {cleared} | {changes} | {cells} |");
        }
    }
}

/// Measures hits on a server whose callers ask for one plan after another, on the core that serves the hits.
pub async fn hits_while_planning(scale: Scale) {
    let upstream = packages().serve().await;
    let server = Server::start(Kind::Gateway, &upstream).await;
    let references: Value = (0..LEVELS[0]).map(|part| json!({ "id": id(0, part), "range": "1.2.0" })).collect();
    let request = json!({ "framework": "net8.0", "packages": references }).to_string();
    let hit = format!("/v3/flatcontainer/{}/index.json", id(0, 0).to_lowercase());
    server.client.post("/v1/-/fix", request.clone()).await.ok();
    println!("| Callers that plan | Hits/s | p99 of hits, ms | Plans made | Plans refused |");
    println!("| --: | --: | --: | --: | --: |");
    for callers in [0, 1, 4, 16] {
        let is_over = Cell::new(false);
        let plan_again_and_again = async |_| {
            let mut statuses = Vec::new();
            while !is_over.get() {
                statuses.push(server.client.post("/v1/-/fix", request.clone()).await.status);
            }
            statuses
        };
        let hits = async {
            let run = wrk::run(&server, scale.pick(10, 1), &hit, &[]).await;
            is_over.set(true);
            run
        };
        let (statuses, run) = tokio::join!(join_all((0..callers).map(plan_again_and_again)), hits);
        let statuses = statuses.concat();
        let [made, refused] = [200, 503].map(|wanted| statuses.iter().filter(|status| **status == wanted).count());
        assert_eq!(made + refused, statuses.len(), "{statuses:?}");
        println!("| {callers} | {:.0} | {:.1} | {made} | {refused} |", run.per_second, run.p99_ms);
    }
}

fn id(level: usize, number: usize) -> String {
    format!("Contoso.Level{level}.Part{number}")
}

/// A package's later versions ask for later versions, each dependency at a pace of its own.
fn packages() -> Packages {
    let mut rng = Rng::with_seed(1);
    let mut packages = Packages::default();
    for (level, count) in LEVELS.into_iter().enumerate() {
        for number in 0..count {
            let below = (level + 1..LEVELS.len()).take(2).flat_map(|level| [level; 2]);
            let needs: Vec<_> = below
                .zip(0..)
                .map(|(level, turn)| (id(level, (2 * number + turn) % LEVELS[level]), rng.usize(1..4)))
                .collect();
            for minor in 0..=MINORS {
                let version = if minor == MINORS { "2.0.0".to_owned() } else { format!("1.{minor}.0") };
                let dependencies =
                    needs.iter().map(|(id, pace)| (id.clone(), format!("1.{}.0", (minor / pace).min(MINORS - 1))));
                let groups = vec![("netstandard2.0".to_owned(), dependencies.collect())];
                packages.add(Package { id: id(level, number), version, is_listed: true, groups });
            }
        }
        for (number, fixed) in (0..VULNERABLE_PER_LEVEL).zip(["1.3.0", "1.6.0", "1.12.0", "2.0.0"]) {
            packages.advise(&id(level, 5 * number), &format!("(, {fixed})"));
        }
    }
    packages
}

fn repository(projects: usize, versions: Versions) -> Files {
    let mut rng = Rng::with_seed(2);
    let mut files = Files::new();
    let version = if versions == Versions::InEachProject { "1.2.0" } else { "" };
    for number in 0..projects {
        let mut chosen = rng.choose_multiple(0..LEVELS[0], REFERENCES);
        chosen.sort_unstable();
        let mut items: Vec<_> = chosen.into_iter().map(|part| sdk::reference(&id(0, part), version)).collect();
        if !number.is_multiple_of(TEAM) {
            items.push(sdk::project_reference(&format!("P{}", number - number % TEAM)));
        }
        files.insert(format!("P{number}/P{number}.csproj"), sdk::project("net8.0", &items));
    }
    if versions != Versions::InEachProject {
        let items: Vec<_> = (0..LEVELS[0]).map(|part| sdk::central_version(&id(0, part), "1.2.0")).collect();
        files.insert(
            "Directory.Packages.props".to_owned(),
            sdk::central(versions == Versions::CentralAndPinned, &items),
        );
    }
    files
}

/// The command with a gateway of its own, so that the cost of serving it is counted too.
async fn run(program: &OsStr, folder: &Path, upstream: &str, store: &Path) -> (Cost, Value) {
    let output = NamedTempFile::new().unwrap();
    let arguments = ["fix", "--format", "json", "--upstream", upstream, "--data-dir", store.to_str().unwrap()];
    let mut fix = command_of(program, &arguments);
    fix.env("NUGET_GATEWAY__CACHE__TTL", "1h").current_dir(folder).stdout(output.reopen().unwrap());
    fix.stderr(Stdio::null());
    let cost = Cost::of(fix).await;
    assert_eq!(cost.status.code(), Some(1));
    (cost, serde_json::from_slice(&fs::read(output).unwrap()).unwrap())
}
