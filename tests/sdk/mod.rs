//! A stand-in for `dotnet restore`, for small repositories: it reads project files, resolves them and writes assets.
//!
//! The tests, the benchmark and the demo of `fix` use it. It shares no code with the gateway.

#![allow(dead_code, unused_imports, reason = "each of its users needs a different part")]

mod assets;
mod msbuild;
mod packages;
mod resolve;

use std::{collections::BTreeMap, fs, path::Path};

pub use msbuild::{Project, Target};
pub use packages::{Package, Packages, bounds, contains, nearest, order};
pub use resolve::Graph;

/// Texts by their path from the repository's root.
pub type Files = BTreeMap<String, String>;

pub struct Restore {
    /// By path.
    pub projects: BTreeMap<String, Project>,
    /// By project and framework.
    pub graphs: BTreeMap<(String, String), Graph>,
    pruned: BTreeMap<String, BTreeMap<String, String>>,
}

impl Restore {
    pub fn of(files: &Files, packages: &Packages) -> Self {
        let paths = files.keys().filter(|path| path.ends_with(".csproj"));
        let projects: BTreeMap<_, _> = paths.map(|path| (path.clone(), Project::read(files, path, packages))).collect();
        let mut graphs = BTreeMap::new();
        for (path, project) in &projects {
            for target in &project.targets {
                graphs.insert((path.clone(), target.framework.clone()), Graph::of(target, &projects, packages));
            }
        }
        Self { projects, graphs, pruned: packages.pruned.clone() }
    }

    /// Writes each project's `obj/project.assets.json`, as if the repository had been restored somewhere else.
    pub fn write_assets(&self, root: &Path) {
        for path in self.projects.keys() {
            let assets = root.join(path).with_file_name("obj/project.assets.json");
            write(&assets, format!("{:#}", self.assets(path)));
        }
    }
}

pub fn write_files(root: &Path, files: &Files) {
    files.iter().for_each(|(path, text)| write(&root.join(path), text));
}

pub fn write(path: &Path, content: impl AsRef<[u8]>) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// A project file. `frameworks` are separated by `;`, and each item gets a line.
pub fn project(frameworks: &str, items: &[impl AsRef<str>]) -> String {
    let name = if frameworks.contains(';') { "TargetFrameworks" } else { "TargetFramework" };
    msbuild_file(r#"<Project Sdk="Microsoft.NET.Sdk">"#, &[format!("<{name}>{frameworks}</{name}>")], items)
}

/// A `Directory.Packages.props`.
pub fn central(pins_transitively: bool, items: &[impl AsRef<str>]) -> String {
    let properties = [
        "<ManagePackageVersionsCentrally>true</ManagePackageVersionsCentrally>".to_owned(),
        format!("<CentralPackageTransitivePinningEnabled>{pins_transitively}</CentralPackageTransitivePinningEnabled>"),
    ];
    msbuild_file("<Project>", &properties, items)
}

pub fn msbuild_file(root: &str, properties: &[impl AsRef<str>], items: &[impl AsRef<str>]) -> String {
    fn group(name: &str, lines: &[impl AsRef<str>]) -> String {
        let lines: String = lines.iter().map(|line| format!("    {}\n", line.as_ref())).collect();
        if lines.is_empty() { lines } else { format!("  <{name}>\n{lines}  </{name}>\n") }
    }

    format!("{root}\n{}{}</Project>\n", group("PropertyGroup", properties), group("ItemGroup", items))
}

/// An empty version is left out.
pub fn reference(id: &str, version: &str) -> String {
    match version {
        "" => format!(r#"<PackageReference Include="{id}" />"#),
        _ => format!(r#"<PackageReference Include="{id}" Version="{version}" />"#),
    }
}

pub fn central_version(id: &str, version: &str) -> String {
    format!(r#"<PackageVersion Include="{id}" Version="{version}" />"#)
}

/// To a project that lies in a folder of its name.
pub fn project_reference(name: &str) -> String {
    format!(r#"<ProjectReference Include="..\{name}\{name}.csproj" />"#)
}

/// An item with one more attribute.
pub fn with(item: String, attribute: &str) -> String {
    item.replace(" />", &format!(" {attribute} />"))
}
