//! Shorter forms of large documents. Each is whole JSON, and returns what it left out and how to get that.

use serde_json::{Value, json};

fn each<'a>(document: &'a mut Value, key: &str) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    document.get_mut(key).and_then(Value::as_array_mut).into_iter().flatten()
}

fn keep_only(value: &mut Value, keys: &[&str]) {
    if let Some(object) = value.as_object_mut() {
        object.retain(|key, _| keys.contains(&key.as_str()));
    }
}

pub fn index(document: &mut Value) -> &'static str {
    keep_only(document, &["@id", "commitTimeStamp", "count", "items"]);
    each(document, "items").for_each(|page| keep_only(page, &["@id", "count", "lower", "upper"]));
    "The versions inside each page are left out. Call get-registration-page with a page's lower and upper, \
     or this tool with full: true."
}

pub fn page(document: &mut Value) -> &'static str {
    keep_only(document, &["@id", "commitTimeStamp", "count", "lower", "upper", "parent", "items"]);
    for leaf in each(document, "items") {
        let mut entry = leaf.get_mut("catalogEntry").map(Value::take).unwrap_or_default();
        let is_deprecated = entry["deprecation"].is_object();
        let advisories = each(&mut entry, "vulnerabilities").count();
        keep_only(&mut entry, &["version", "listed", "published"]);
        *leaf = json!({ "catalogEntry": entry, "deprecated": is_deprecated, "vulnerabilityCount": advisories });
    }
    "Each version's description, dependencies, advisories and links are left out. Call get-package with a version, \
     or this tool with full: true."
}

pub fn package(document: &mut Value) -> &'static str {
    if let Some(object) = document.as_object_mut() {
        object.shift_remove("versions");
    }
    "The list of versions is left out. Call enumerate-package-versions, or this tool with full: true."
}

pub fn search(document: &mut Value) -> &'static str {
    each(document, "data")
        .for_each(|hit| keep_only(hit, &["id", "version", "description", "owners", "totalDownloads", "verified"]));
    "Each result's versions, tags and links are left out. Call get-package with its id, or this tool with full: true."
}

pub fn releases(document: &mut Value) -> &'static str {
    const HIGHEST: usize = 100;
    if let Some(releases) = document["releases"].as_array_mut() {
        releases.drain(..releases.len().saturating_sub(HIGHEST));
    }
    "Only the 100 highest versions are listed. Call get-package with a version, or this tool with full: true."
}

pub fn packages(document: &mut Value) -> &'static str {
    const LEFT_OUT: [&str; 8] =
        ["dependencyGroups", "description", "summary", "title", "tags", "authors", "iconUrl", "readmeUrl"];
    for package in each(document, "results").filter_map(|result| result.get_mut("package")?.as_object_mut()) {
        package.retain(|key, _| !LEFT_OUT.contains(&key.as_str()));
    }
    "Each package's dependencies and descriptive text are left out. Call get-package, or this tool with full: true."
}
