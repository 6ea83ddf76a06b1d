//! A repository in a temporary folder, with files laid out as the SDK writes them.
//!
//! A package is written `Id/1.0.0`. A line of a graph is a package and then what it depends on, with spaces between.

use std::path::Path;

use serde_json::{Map, Value, json};
use tempfile::TempDir;

use super::sdk::{self, Graph, Packages, Restore};
use crate::rig::{Pairs, Rig, command};

/// Contoso.Web, which brings in the vulnerable Contoso.Json.
pub const WEB: &str = "Contoso.Web/1.0.0";
pub const VULNERABLE: &[&str] = &["Contoso.Web/1.0.0 Contoso.Json/1.0.0", "Contoso.Json/1.0.0"];
pub const CLEAN: &str = "Contoso.Json/2.0.0";
pub const ADVISORY: &str = "https://advisories.example/1";

pub struct Ended {
    pub code: i32,
    pub out: String,
    pub errors: String,
}

pub async fn run_in(dir: &Path, arguments: &[&str], environment: Pairs<'_>) -> Ended {
    let done = command(arguments, environment).current_dir(dir).output().await.unwrap();
    let [out, errors] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ended { code: done.status.code().unwrap(), out, errors }
}

pub struct Checkout {
    pub dir: TempDir,
    gateway: String,
}

impl Checkout {
    pub fn new(rig: &Rig) -> Self {
        Self { dir: TempDir::new().unwrap(), gateway: rig.base.clone() }
    }

    pub fn write(&self, path: &str, text: impl AsRef<[u8]>) -> &Self {
        sdk::write(&self.dir.path().join(path), text);
        self
    }

    pub fn write_json(&self, path: &str, document: &Value) -> &Self {
        self.write(path, format!("{document:#}"))
    }

    /// Writes `NAME/NAME.csproj` and its assets file, which `edit` may change first.
    pub fn restored_with(&self, name: &str, references: &str, graph: &[&str], edit: impl FnOnce(&mut Value)) -> &Self {
        let mut assets = assets(name, references, graph);
        edit(&mut assets);
        self.write(&format!("{name}/{name}.csproj"), project(references));
        self.write_json(&format!("{name}/obj/project.assets.json"), &assets)
    }

    pub fn restored(&self, name: &str, references: &str, graph: &[&str]) -> &Self {
        self.restored_with(name, references, graph, |_| {})
    }

    /// Writes a restored project in `FOLDER/NAME`.
    pub fn restored_in(&self, folder: &str, name: &str, references: &str, graph: &[&str]) -> &Self {
        self.write(&format!("{folder}/{name}/{name}.csproj"), project(references));
        self.write_json(&format!("{folder}/{name}/obj/project.assets.json"), &assets(name, references, graph))
    }

    pub async fn run(&self, command: &str, more: &[&str]) -> Ended {
        run_in(self.dir.path(), &[&[command, "--gateway", &self.gateway], more].concat(), &[]).await
    }

    pub async fn audit(&self, more: &[&str]) -> Ended {
        self.run("audit", more).await
    }

    /// The first run of a SARIF report.
    pub async fn sarif(&self) -> Value {
        self.audit(&["--format", "sarif"]).await.json()["runs"][0].take()
    }
}

impl Ended {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.out, self.errors);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.out.contains(text), "no {text:?} in {}{}", self.out, self.errors);
        self
    }

    #[track_caller]
    pub fn tells(self, text: &str) -> Self {
        assert!(self.errors.contains(text), "no {text:?} in {}", self.errors);
        self
    }

    #[track_caller]
    pub fn tells_nothing(self) -> Self {
        assert_eq!(self.errors, "");
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).expect(&self.errors)
    }

    /// The table's rows, each as its severity, package, chain and place with ` | ` between them.
    pub fn rows(&self) -> Vec<String> {
        let row = |line: &str| {
            let cells: Vec<_> = line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect();
            [cells[0], cells[1], cells[2], cells[4]].join(" | ")
        };
        self.out.lines().skip(1).take_while(|line| !line.is_empty()).map(row).collect()
    }
}

fn pairs(packages: &str) -> impl Iterator<Item = (&str, &str)> {
    packages.split_whitespace().map(|package| package.split_once('/').unwrap())
}

/// A line of a graph, as its package and the object that lists its dependencies.
fn entry(line: &str) -> (&str, Value) {
    let (package, dependencies) = line.split_once(' ').unwrap_or((line, ""));
    (package, Value::from_iter(pairs(dependencies)))
}

/// The first reference is on line 4.
pub fn project(references: &str) -> String {
    let item = |(id, version)| format!("    <PackageReference Include=\"{id}\" Version=\"{version}\" />\n");
    let items: String = pairs(references).map(item).collect();
    format!(
        "<Project Sdk=\"Microsoft.NET.Sdk\">\n  <PropertyGroup><TargetFramework>net8.0</TargetFramework></PropertyGroup>\n  \
         <ItemGroup>\n{items}  </ItemGroup>\n</Project>\n"
    )
}

/// The assets file that a restore on Windows left with this graph, before the repository was moved.
pub fn assets(name: &str, references: &str, graph: &[&str]) -> Value {
    let path = format!("{name}/{name}.csproj");
    let mut restore = Restore::of(&[(path.clone(), project(references))].into(), &Packages::default());
    let mut restored = Graph::default();
    for line in graph {
        let packages: Vec<_> = pairs(line).map(|(id, version)| (id.to_owned(), version.to_owned())).collect();
        let ((id, version), dependencies) = packages.split_first().unwrap();
        restored.packages.insert(id.clone(), version.clone());
        restored.edges.insert((id.to_lowercase(), version.clone()), dependencies.to_vec());
    }
    restore.graphs.insert((path.clone(), "net8.0".to_owned()), restored);
    let mut assets = restore.assets(&path);
    let sorted = assets["targets"]["net8.0"].take();
    assets["targets"]["net8.0"] =
        graph.iter().map(|line| entry(line).0).map(|key| (key, sorted[key].clone())).collect();
    for key in ["projectPath", "outputPath"] {
        let written = &mut assets["project"]["restore"][key];
        *written = written.as_str().unwrap().replace("/repo", "C:/work").replace('/', "\\").into();
    }
    assets
}

pub fn lock_section(references: &str, graph: &[&str]) -> Value {
    let locked = |line: &&str| {
        let (package, dependencies) = entry(line);
        let (id, version) = package.split_once('/').unwrap();
        let mut locked = json!({ "type": "Transitive", "resolved": version, "dependencies": dependencies });
        if pairs(references).any(|(direct, _)| direct == id) {
            locked["type"] = "Direct".into();
            locked["requested"] = format!("[{version}, )").into();
        }
        (id.to_owned(), locked)
    };
    graph.iter().map(locked).collect()
}

pub fn lock(references: &str, graph: &[&str]) -> Value {
    json!({ "version": 1, "dependencies": { "net8.0": lock_section(references, graph) } })
}

pub fn deps(name: &str, references: &str, graph: &[&str]) -> Value {
    let application = format!("{name}/1.0.0 {references}");
    let mut target = Map::new();
    let mut libraries = Map::new();
    for line in [application.as_str()].iter().chain(graph) {
        let (package, dependencies) = entry(line);
        let kind = if package.starts_with("runtimepack.") { "runtimepack" } else { "package" };
        libraries.insert(package.to_owned(), json!({ "type": if target.is_empty() { "project" } else { kind } }));
        target.insert(package.to_owned(), json!({ "dependencies": dependencies }));
    }
    let name = ".NETCoreApp,Version=v8.0/linux-x64";
    let targets = json!({ ".NETCoreApp,Version=v8.0": {}, name: target });
    json!({ "runtimeTarget": { "name": name }, "targets": targets, "libraries": libraries })
}

/// The part of an assets file that says what the project asked for.
pub fn declared(assets: &mut Value) -> &mut Value {
    &mut assets["project"]["frameworks"]["net8.0"]
}

pub fn deny(id: &str, version: &str) -> String {
    format!("[[deny]]\npackages = ['{id}']\nversions = '[{version}]'\nreason = 'Not wanted'\n")
}
