//! Writes `project.assets.json` in the SDK's layout.

use serde_json::{Map, Value, json};

use super::{Graph, Restore, Target, msbuild::Reference};

fn name_of(path: &str) -> &str {
    path.rsplit('/').next().unwrap().trim_end_matches(".csproj")
}

fn normal(range: &str) -> String {
    if range.starts_with(['[', '(']) { range.to_owned() } else { format!("[{range}, )") }
}

impl Restore {
    pub fn assets(&self, path: &str) -> Value {
        let first = &self.projects[path].targets[0];
        let folder = path.rsplit_once('/').map_or(String::new(), |(folder, _)| format!("{folder}/"));
        let suppressed: Map<_, _> = first.suppressed.iter().map(|url| (url.clone(), Value::Null)).collect();
        let mut assets = json!({
            "version": 4, "targets": {}, "libraries": {}, "projectFileDependencyGroups": {},
            "project": { "version": "1.0.0", "frameworks": {}, "restore": {
                "projectName": name_of(path),
                "projectPath": format!("/repo/{path}"),
                "outputPath": format!("/repo/{folder}obj/"),
                "projectStyle": "PackageReference",
                "centralPackageVersionsManagementEnabled": first.central.is_some(),
                "CentralPackageTransitivePinningEnabled": first.pins_transitively,
                "restoreAuditProperties": { "suppressedAdvisories": suppressed },
            }},
        });
        for target in &self.projects[path].targets {
            let framework = &target.framework;
            self.add_graph(&mut assets, framework, &self.graphs[&(path.to_owned(), framework.clone())]);
            let packages =
                target.references.values().map(|reference| format!("{} >= {}", reference.id, reference.range));
            let projects = target.projects.keys().map(|path| format!("{} >= 1.0.0", name_of(path)));
            assets["projectFileDependencyGroups"][framework] = packages.chain(projects).collect();
            let reference = |(path, is_private): (&String, &bool)| {
                let mut reference = json!({ "projectPath": format!("/repo/{path}") });
                if *is_private {
                    reference["privateAssets"] = "all".into();
                }
                (format!("/repo/{path}"), reference)
            };
            let references: Value = target.projects.iter().map(reference).collect();
            assets["project"]["restore"]["frameworks"][framework] = json!({ "projectReferences": references });
            assets["project"]["frameworks"][framework] = spec(target, self.pruned.get(framework));
        }
        assets
    }

    fn add_graph(&self, assets: &mut Value, framework: &str, graph: &Graph) {
        assets["targets"][framework] = json!({});
        for ((id, version), edges) in graph.edges.iter().filter(|((id, _), _)| !id.is_empty()) {
            let edge = |(id, range): &(String, String)| match id.ends_with(".csproj") {
                true => (name_of(id).to_owned(), "1.0.0".to_owned()),
                false => (id.clone(), range.clone()),
            };
            let mut entry = json!({ "type": "package", "dependencies": edges.iter().map(edge).collect::<Value>() });
            let (key, library) = if version.is_empty() {
                let path = self.projects.keys().find(|path| path.eq_ignore_ascii_case(id)).unwrap();
                entry["type"] = "project".into();
                (format!("{}/1.0.0", name_of(path)), json!({ "type": "project" }))
            } else {
                let name = graph.packages.keys().find(|name| name.eq_ignore_ascii_case(id)).unwrap();
                for kind in ["compile", "runtime"] {
                    entry[kind] = json!({ format!("lib/netstandard2.0/{name}.dll"): { "related": ".xml" } });
                }
                (format!("{name}/{version}"), library(name, version))
            };
            assets["targets"][framework][&key] = entry;
            assets["libraries"][&key] = library;
        }
    }
}

/// Lists of files make up most of a real assets file.
fn library(name: &str, version: &str) -> Value {
    let folders = ["net462", "net6.0", "net7.0", "net8.0", "net9.0", "netstandard2.0", "netstandard2.1"];
    let files = folders.iter().flat_map(|folder| ["dll", "xml"].map(|ending| format!("lib/{folder}/{name}.{ending}")));
    let path = format!("{name}/{version}").to_lowercase();
    json!({ "sha512": "A".repeat(86) + "==", "type": "package", "path": path, "files": files.collect::<Value>() })
}

fn spec(target: &Target, pruned: Option<&std::collections::BTreeMap<String, String>>) -> Value {
    let dependency = |reference: &Reference| {
        let mut entry = json!({ "target": "Package", "version": normal(&reference.range) });
        for (name, value, applies) in [
            ("suppressParent", json!("All"), reference.is_private),
            ("autoReferenced", json!(true), reference.is_implicit),
            ("versionCentrallyManaged", json!(true), reference.is_central),
            ("versionOverride", json!(normal(&reference.range)), reference.is_override),
        ] {
            if applies {
                entry[name] = value;
            }
        }
        (reference.id.clone(), entry)
    };
    let dependencies: Value = target.references.values().map(dependency).collect();
    let mut spec =
        json!({ "framework": target.framework, "targetAlias": target.framework, "dependencies": dependencies });
    if let Some(central) = &target.central {
        spec["centralPackageVersions"] = json!(central);
    }
    if let Some(pruned) = pruned {
        spec["packagesToPrune"] = json!(pruned);
    }
    spec
}
