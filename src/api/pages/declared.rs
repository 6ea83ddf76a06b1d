//! The dependencies that a registration declares. A page lists them when it has no resolved tree to show.

use serde_json::Value;

use crate::nuget::{PackageId, links::package_page};

const MAX_GROUPS: usize = 50;
const MAX_DEPENDENCIES_IN_GROUP: usize = 300;

pub struct DeclaredGroup {
    /// Empty if the group is for every framework.
    pub framework: String,
    pub dependencies: Vec<DeclaredDependency>,
}

pub struct DeclaredDependency {
    pub name: String,
    /// Empty if any version will do.
    pub range: String,
    pub link: String,
}

impl DeclaredGroup {
    /// `entry` is a registration's catalog entry.
    pub fn all_in(entry: &Value, base: &str) -> Vec<Self> {
        let group = |group: &Value| {
            let dependencies = items(&group["dependencies"]).take(MAX_DEPENDENCIES_IN_GROUP);
            Self {
                framework: text(&group["targetFramework"]),
                dependencies: dependencies.filter_map(|dependency| DeclaredDependency::of(dependency, base)).collect(),
            }
        };
        items(&entry["dependencyGroups"]).take(MAX_GROUPS).map(group).collect()
    }
}

impl DeclaredDependency {
    fn of(dependency: &Value, base: &str) -> Option<Self> {
        let name = text(&dependency["id"]);
        let id: PackageId = name.parse().ok()?;
        Some(Self { name, range: text(&dependency["range"]), link: package_page(base, &id, None) })
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}
