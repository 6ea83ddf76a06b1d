//! Evaluates the little of MSBuild that the tests' repositories use.

use std::collections::BTreeMap;

use roxmltree::{Document, Node};

use super::{Files, Packages};

#[derive(Debug, PartialEq)]
pub struct Project {
    pub targets: Vec<Target>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Target {
    pub framework: String,
    /// By id in lower case.
    pub references: BTreeMap<String, Reference>,
    /// By path: whether the reference is private.
    pub projects: BTreeMap<String, bool>,
    /// By id as it is written. `None` unless versions are managed centrally.
    pub central: Option<BTreeMap<String, String>>,
    pub pins_transitively: bool,
    pub suppressed: Vec<String>,
    /// Such as a reference without a version.
    pub mistakes: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Reference {
    pub id: String,
    pub range: String,
    pub is_private: bool,
    pub is_central: bool,
    pub is_override: bool,
    pub is_implicit: bool,
}

struct Item {
    kind: String,
    /// Attributes and children.
    metadata: BTreeMap<String, String>,
    conditions: Vec<String>,
}

#[derive(Default)]
struct Evaluation {
    properties: BTreeMap<String, String>,
    items: Vec<Item>,
}

impl Project {
    pub fn read(files: &Files, path: &str, packages: &Packages) -> Self {
        let evaluate = |framework: Option<&str>| {
            let mut evaluation = Evaluation::default();
            evaluation.properties.extend(framework.map(|name| ("TargetFramework".to_owned(), name.to_owned())));
            let [build, central, targets] =
                ["Directory.Build.props", "Directory.Packages.props", "Directory.Build.targets"]
                    .map(|it| above(files, path, it));
            for file in [build, central, Some(path.to_owned()), targets].into_iter().flatten() {
                evaluation.read(files, &file);
            }
            evaluation
        };
        let outer = evaluate(None);
        let targets = match outer.properties.get("TargetFrameworks") {
            Some(all) => all.split(';').map(|framework| evaluate(Some(framework)).target(path, packages)).collect(),
            None => vec![outer.target(path, packages)],
        };
        Self { targets }
    }
}

fn above(files: &Files, path: &str, name: &str) -> Option<String> {
    let folders = path.rmatch_indices('/').map(|(at, _)| &path[..=at]).chain([""]);
    folders.map(|folder| format!("{folder}{name}")).find(|candidate| files.contains_key(candidate))
}

fn beside(file: &str, relative: &str) -> String {
    let mut parts: Vec<_> = file.split('/').collect();
    parts.pop();
    for part in relative.split(['/', '\\']) {
        if part == ".." {
            parts.pop();
        } else {
            parts.push(part);
        }
    }
    parts.join("/")
}

impl Evaluation {
    fn read(&mut self, files: &Files, path: &str) {
        let document = Document::parse(files[path].trim_start_matches('\u{FEFF}')).unwrap();
        let conditions = |node: Node| {
            node.ancestors().filter_map(|it| it.attribute("Condition")).map(str::to_owned).collect::<Vec<_>>()
        };
        let name = |node: Node| node.tag_name().name().to_owned();
        let text = |node: Node| node.text().unwrap_or_default().trim().to_owned();
        for node in document.descendants().filter(Node::is_element) {
            match node.parent_element().map(name).as_deref() {
                Some("Project") if name(node) == "Import" => {
                    self.read(files, &beside(path, node.attribute("Project").unwrap()))
                }
                Some("PropertyGroup") if self.holds(&conditions(node)) => {
                    self.properties.insert(name(node), self.expand(&text(node)));
                }
                Some("ItemGroup") => {
                    let attributes = node.attributes().map(|it| (it.name().to_owned(), it.value().to_owned()));
                    let children = node.children().filter(Node::is_element).map(|child| (name(child), text(child)));
                    let metadata = attributes.chain(children).collect();
                    self.items.push(Item { kind: name(node), metadata, conditions: conditions(node) });
                }
                _ => {}
            }
        }
    }

    fn expand(&self, text: &str) -> String {
        let Some((before, rest)) = text.split_once("$(") else { return text.to_owned() };
        let (name, after) = rest.split_once(')').unwrap();
        format!("{before}{}{}", self.properties.get(name).map_or("", String::as_str), self.expand(after))
    }

    fn holds(&self, conditions: &[String]) -> bool {
        let compares = |test: &str| match test.split_once("==") {
            Some((left, right)) => left.trim() == right.trim(),
            None => test.split_once("!=").is_some_and(|(left, right)| left.trim() != right.trim()),
        };
        conditions.iter().all(|condition| self.expand(condition).split(" Or ").any(compares))
    }

    fn target(&self, path: &str, packages: &Packages) -> Target {
        let is_on = |name: &str| self.properties.get(name).is_some_and(|value| value == "true");
        let mut target = Target {
            framework: self.properties["TargetFramework"].clone(),
            central: is_on("ManagePackageVersionsCentrally").then(BTreeMap::new),
            pins_transitively: is_on("CentralPackageTransitivePinningEnabled"),
            ..Target::default()
        };
        for item in self.items.iter().filter(|item| self.holds(&item.conditions)) {
            let get = |name: &str| item.metadata.get(name).map(|value| self.expand(value));
            if let Some(id) = get("Update") {
                let updated = target.references.get_mut(&id.to_lowercase()).zip(get("Version"));
                updated.into_iter().for_each(|(reference, range)| reference.range = range);
                continue;
            }
            let id = get("Include").unwrap();
            let is_global = item.kind == "GlobalPackageReference";
            let is_private = is_global || get("PrivateAssets").is_some_and(|value| value == "all");
            let mut is_repeated = false;
            if let (Some(central), true) = (&mut target.central, is_global || item.kind == "PackageVersion") {
                is_repeated = central.insert(id.clone(), get("Version").unwrap()).is_some();
            }
            match item.kind.as_str() {
                "ProjectReference" => drop(target.projects.insert(beside(path, &id), is_private)),
                "NuGetAuditSuppress" => target.suppressed.push(id.clone()),
                "PackageReference" | "GlobalPackageReference" => {
                    let range = get("VersionOverride").or(get("Version").filter(|_| !is_global)).unwrap_or_default();
                    let is_override = get("VersionOverride").is_some();
                    let reference =
                        Reference { id: id.clone(), range, is_private, is_override, ..Reference::default() };
                    is_repeated |= target.references.insert(id.to_lowercase(), reference).is_some();
                }
                _ => {}
            }
            target.mistakes.extend(is_repeated.then(|| format!("NU1504 {id}")));
        }
        target.take_central_versions();
        if target.framework == "netstandard2.0" && packages.get("NETStandard.Library", "2.0.3").is_some() {
            let id = "NETStandard.Library".to_owned();
            let implicit =
                Reference { id, range: "2.0.3".into(), is_private: true, is_implicit: true, ..Reference::default() };
            target.references.insert("netstandard.library".into(), implicit);
        }
        target
    }
}

impl Target {
    fn take_central_versions(&mut self) {
        for reference in self.references.values_mut().filter(|reference| !reference.is_override) {
            let Some(central) = &self.central else { continue };
            match central.iter().find(|(id, _)| id.eq_ignore_ascii_case(&reference.id)) {
                Some((_, range)) if reference.range.is_empty() => {
                    reference.range.clone_from(range);
                    reference.is_central = true;
                }
                _ => self.mistakes.push(format!("NU1008 or NU1010 {}", reference.id)),
            }
        }
    }
}
