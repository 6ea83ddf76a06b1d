//! What `nuget-gateway audit` costs on a large repository, with its own gateway and a warm store.

use std::{fs, path::Path, process::Stdio, time::Duration};

use serde_json::{Map, Value, json};
use tempfile::TempDir;

use crate::{
    Scale, median,
    rig::command,
    servers::{ENDED_CHILDRENS_CPU, cpu_seconds},
    upstream::Upstream,
};

const PACKAGES: usize = 150;
const DIRECT: usize = 15;
const FILES_IN_A_PACKAGE: usize = 20;

struct Cost {
    cpu_seconds: f64,
    memory_mib: f64,
}

pub async fn audit(scale: Scale, upstream: &Upstream, ids: &[String]) {
    let checkout = TempDir::new().unwrap();
    let store = TempDir::new().unwrap();
    let projects = scale.pick(1000, 3);
    let size = write_repository(checkout.path(), projects, ids);
    let index = upstream.index_url();
    let arguments = ["audit", "--strict", "--upstream", &index, "--data-dir", store.path().to_str().unwrap()];
    run(checkout.path(), &arguments).await;
    println!("\n{projects} projects of {PACKAGES} packages, whose assets files have {} MB in all:\n", size / 1_000_000);
    println!("| Format | CPU, s | Memory, MiB |\n| --- | --- | --- |");
    for format in ["table", "json", "sarif"] {
        let mut costs = Vec::new();
        for _ in 0..scale.pick(3, 1) {
            costs.push(run(checkout.path(), &[&arguments[..], &["--format", format]].concat()).await);
        }
        let cpu = median(costs.iter().map(|cost| cost.cpu_seconds));
        let memory = median(costs.iter().map(|cost| cost.memory_mib));
        println!("| {format} | {cpu:.2} | {memory:.0} |");
    }
}

async fn run(checkout: &Path, arguments: &[&str]) -> Cost {
    let cpu_before = cpu_seconds("self", ENDED_CHILDRENS_CPU);
    let mut audit = command(arguments, &[]);
    let mut audit = audit.current_dir(checkout).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let process = audit.id().unwrap();
    let mut memory_mib = 0.0;
    // The kernel forgets the peak when the process ends.
    let status = loop {
        memory_mib = peak_mib(process).unwrap_or(memory_mib);
        if let Ok(status) = tokio::time::timeout(Duration::from_millis(2), audit.wait()).await {
            break status.unwrap();
        }
    };
    assert_eq!(status.code(), Some(1), "every project should be checked, and have findings");
    Cost { cpu_seconds: cpu_seconds("self", ENDED_CHILDRENS_CPU) - cpu_before, memory_mib }
}

fn peak_mib(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? / 1024.0)
}

/// Returns the size of the assets files. Each project has its versions in its own file, so no finding is shared.
fn write_repository(root: &Path, projects: usize, ids: &[String]) -> usize {
    let mut size = 0;
    for number in 0..projects {
        let name = format!("Project{number}");
        let ids: Vec<_> = ids.iter().cycle().skip(number * 7).take(PACKAGES).collect();
        let item = |id: &&String| format!("    <PackageReference Include=\"{id}\" Version=\"1.0.0\" />\n");
        let items: String = ids[..DIRECT].iter().map(item).collect();
        let project =
            format!("<Project Sdk=\"Microsoft.NET.Sdk\">\n  <ItemGroup>\n{items}  </ItemGroup>\n</Project>\n");
        let assets = format!("{:#}", assets(&name, &ids));
        size += assets.len();
        let folder = root.join(&name);
        fs::create_dir_all(folder.join("obj")).unwrap();
        fs::write(folder.join(format!("{name}.csproj")), project).unwrap();
        fs::write(folder.join("obj/project.assets.json"), assets).unwrap();
    }
    size
}

/// Each package depends on three of the next level, and lists its files as real ones do.
fn assets(name: &str, ids: &[&String]) -> Value {
    let mut target = Map::new();
    let mut libraries = Map::new();
    for (position, id) in ids.iter().enumerate() {
        let edges = Value::from_iter(ids.iter().skip(position + DIRECT).take(3).map(|id| (id.as_str(), "1.0.0")));
        let assembly = json!({ format!("lib/net8.0/{id}.dll"): { "related": ".xml" } });
        let files = Value::from_iter(
            (0..FILES_IN_A_PACKAGE).map(|number| format!("lib/netstandard2.{number}/{id}.resources.dll")),
        );
        let key = format!("{id}/1.0.0");
        target.insert(
            key.clone(),
            json!({ "type": "package", "dependencies": edges, "compile": assembly, "runtime": assembly }),
        );
        libraries
            .insert(key.clone(), json!({ "sha512": "A".repeat(88), "type": "package", "path": key, "files": files }));
    }
    let requested =
        ids[..DIRECT].iter().map(|id| (id.as_str(), json!({ "target": "Package", "version": "[1.0.0, )" })));
    json!({
        "version": 4,
        "targets": { "net8.0": target },
        "libraries": libraries,
        "project": {
            "restore": { "projectPath": format!("/repo/{name}/{name}.csproj"), "outputPath": format!("/repo/{name}/obj/") },
            "frameworks": { "net8.0": { "dependencies": Value::from_iter(requested) } },
        },
    })
}
