//! What `nuget-gateway audit` costs on a large repository, with its own gateway and a warm store.

use std::{ffi::OsStr, fs, path::Path, process::Stdio};

use serde_json::{Map, Value, json};
use tempfile::TempDir;

use crate::{
    Scale,
    command_cost::{self, Cost, command_of},
    rig::binary,
    upstream::Upstream,
};

const PACKAGES: usize = 150;
const DIRECT: usize = 15;
const FILES_IN_A_PACKAGE: usize = 20;

pub async fn audit(scale: Scale, upstream: &Upstream, ids: &[String]) {
    let checkout = TempDir::new().unwrap();
    let store = TempDir::new().unwrap();
    let projects = scale.pick(1000, 3);
    let size = write_repository(checkout.path(), projects, ids);
    let index = upstream.index_url();
    let arguments = ["audit", "--strict", "--upstream", &index, "--data-dir", store.path().to_str().unwrap()];
    run(&binary(), checkout.path(), &arguments).await;
    println!("\n{projects} projects of {PACKAGES} packages, whose assets files have {} MB in all:\n", size / 1_000_000);
    println!("| Format | CPU, s | Peak, MiB | CPU × baseline |\n| --- | --: | --: | --: |");
    for format in ["table", "json", "sarif"] {
        let arguments = [&arguments[..], &["--format", format]].concat();
        let cells = command_cost::cells(scale, async |program| run(program, checkout.path(), &arguments).await).await;
        println!("| {format} | {cells} |");
    }
}

async fn run(program: &OsStr, checkout: &Path, arguments: &[&str]) -> Cost {
    let mut audit = command_of(program, arguments);
    audit.current_dir(checkout).stdout(Stdio::null()).stderr(Stdio::null());
    let cost = Cost::of(audit).await;
    assert_eq!(cost.status.code(), Some(1), "every project should be checked, and have findings");
    cost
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
