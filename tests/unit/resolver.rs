//! The resolver against the graphs that the .NET SDK restored, with each feed in memory.

use std::{collections::BTreeSet, sync::Arc};

use serde_json::{Value, json};

use super::*;
use crate::nuget::{
    Framework, Version, VersionRange,
    documents::{
        nuspec::{self, Manifest, PackageDependency},
        versions::Versions,
    },
};

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Gives the index every version and manifest of a feed, before the resolver asks.
fn index_of(feed: &Value) -> Index {
    let mut index = Index::default();
    for (name, releases) in feed.as_object().unwrap() {
        let id = index.id(name);
        let mut versions = Vec::new();
        for (version, groups) in releases.as_object().unwrap() {
            let version: Version = version.parse().unwrap();
            let dependency = |it: &Value| PackageDependency::new(text(&it["id"]), text(&it["range"]));
            let group = |group: &Value| nuspec::Group {
                framework: text(&group["targetFramework"]).to_owned(),
                dependencies: items(&group["dependencies"]).map(dependency).collect(),
            };
            let mut manifest = Manifest::default();
            manifest.groups = items(groups).map(group).collect();
            let node = index.node(id, &version);
            index.supply_manifest(node, name, None, manifest.into());
            versions.push(version);
        }
        versions.sort();
        index.supply_versions(id, Versions(versions).into());
    }
    index
}

fn resolve(case: &Value, index: &mut Index) -> Resolved {
    let mut seen = BTreeSet::new();
    let references = items(&case["references"]).filter(|it| seen.insert(text(&it["id"]).to_lowercase()));
    let edge = |it: &Value| index.edge(text(&it["id"]), text(&it["range"]).parse().unwrap_or(VersionRange::ALL));
    let references = references.map(edge).collect();
    let framework = index.framework(&Framework::of_project(text(&case["framework"])).unwrap());
    let mut resolver = Resolver::new(Request { framework, references, projects: Vec::new(), pruned: Arc::default() });
    loop {
        let needs = match resolver.step(index, &mut |_, _| None) {
            Step::Done(resolved) => return resolved,
            Step::Waiting { needs, .. } => needs,
            Step::TooLarge => panic!("{} is too large", case["name"]),
        };
        for need in needs {
            let Need::Versions(absent) = need else { panic!("{} lacks a manifest", case["name"]) };
            index.supply_versions(absent, Versions(Vec::new()).into());
        }
    }
}

#[test]
fn every_generated_graph_has_the_sdks_packages_and_problems() {
    let lines = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors/graphs.jsonl")).unwrap();
    assert_eq!(lines.lines().count(), 408);
    for line in lines.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let mut index = index_of(&case["feed"]);
        let resolved = resolve(&case, &mut index);

        let package = |node: &NodeKey| (&index[*node].name, index[*node].version.as_ref().map(Version::to_string));
        let packages = resolved.has_result().then(|| Value::from_iter(resolved.packages.iter().map(package)));
        assert_eq!(json!(packages), case["packages"], "{}", case["name"]);
        let problems = Problem::all(&index, &resolved.issues).into_iter();
        let problems: BTreeSet<_> = problems.map(|it| (format!("{:?}", it.code), it.id.to_lowercase())).collect();
        let expected =
            items(&case["problems"]).map(|it| (text(&it["code"]).to_owned(), text(&it["id"]).to_lowercase()));
        assert_eq!(problems, expected.collect(), "{}", case["name"]);
    }
}
