//! A feed's packages and advisories, and an upstream that serves them.

use std::{collections::BTreeMap, io::Read, sync::Arc};

use serde_json::{Value, json};

use crate::upstream::{Feed, Release, Reply, Upstream};

/// Pairs of id and range.
pub type Dependencies = Vec<(String, String)>;

#[derive(Clone, Default)]
pub struct Packages {
    /// By id in lower case, lowest first.
    pub versions: BTreeMap<String, Vec<Package>>,
    /// By id in lower case: pairs of range and address.
    pub advisories: BTreeMap<String, Vec<(String, String)>>,
    /// By framework, then by id in lower case: the range that the framework supplies.
    pub pruned: BTreeMap<String, BTreeMap<String, String>>,
}

#[derive(Clone)]
pub struct Package {
    pub id: String,
    pub version: String,
    pub is_listed: bool,
    /// Each with its framework, which is empty if it is for all.
    pub groups: Vec<(String, Dependencies)>,
}

impl Packages {
    /// Each line is one of these:
    /// - `A 1.0.0 1.1.0: B 1.0.0; C [1.0.0]`, where the dependencies may be left out, and `unlisted` or a framework may
    ///   stand among the versions
    /// - `! A (, 1.1.0)`, an advisory
    pub fn parse(text: &str) -> Self {
        let pair = |text: &str| text.trim().split_once(' ').map(|(id, range)| (id.to_owned(), range.to_owned()));
        let mut packages = Self::default();
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if let Some((id, range)) = line.strip_prefix('!').and_then(pair) {
                packages.advise(&id, &range);
                continue;
            }
            let (head, dependencies) = line.split_once(':').unwrap_or((line, ""));
            let words: Vec<_> = head.split_whitespace().collect();
            let framework = words[1..].iter().find(|word| word.starts_with("net")).copied().unwrap_or_default();
            let group = (framework.to_owned(), dependencies.split(';').filter_map(pair).collect::<Vec<_>>());
            for version in words[1..].iter().filter(|word| word.starts_with(|first: char| first.is_ascii_digit())) {
                let is_listed = !words.contains(&"unlisted");
                packages.add(Package {
                    id: words[0].into(),
                    version: (*version).into(),
                    is_listed,
                    groups: vec![group.clone()],
                });
            }
        }
        packages
    }

    /// A version that is there already gets the groups.
    pub fn add(&mut self, package: Package) {
        let versions = self.versions.entry(package.id.to_lowercase()).or_default();
        match versions.binary_search_by_key(&order(&package.version), |known| order(&known.version)) {
            Ok(at) => versions[at].groups.extend(package.groups),
            Err(at) => versions.insert(at, package),
        }
    }

    pub fn advise(&mut self, id: &str, range: &str) {
        let id = id.to_lowercase();
        let known = self.advisories.entry(id.clone()).or_default();
        known.push((range.to_owned(), format!("https://advisories.example/{id}-{}", known.len())));
    }

    pub fn advisories_of(&self, id: &str, version: &str) -> impl Iterator<Item = &String> {
        let all = self.advisories.get(&id.to_lowercase()).into_iter().flatten();
        all.filter(move |(range, _)| contains(range, version)).map(|(_, url)| url)
    }

    pub fn get(&self, id: &str, version: &str) -> Option<&Package> {
        let versions = self.versions.get(&id.to_lowercase())?;
        versions.binary_search_by_key(&order(version), |known| order(&known.version)).ok().map(|at| &versions[at])
    }

    pub fn releases(&self) -> impl Iterator<Item = Release> {
        self.versions.values().flatten().map(|package| {
            let mut release = Release::new(&package.id, &package.version);
            release.listed = package.is_listed;
            for (framework, dependencies) in &package.groups {
                let lines =
                    dependencies.iter().map(|(id, range)| format!(r#"<dependency id="{id}" version="{range}"/>"#));
                release.groups +=
                    &format!(r#"<group targetFramework="{framework}">{}</group>"#, lines.collect::<String>());
            }
            release
        })
    }

    pub async fn serve(&self) -> Upstream {
        let upstream = Upstream::start(Feed::of(self.releases())).await;
        self.add_cues(&upstream);
        upstream
    }

    /// The scripted upstream itself has one group for each version, and one advisory for each id.
    pub fn add_cues(&self, upstream: &Upstream) {
        let advisory = |(range, url): &(String, String)| json!({ "url": url, "severity": 2, "versions": range });
        let page = self.advisories.iter().map(|(id, all)| (id.clone(), all.iter().map(advisory).collect::<Value>()));
        upstream.answer("/advisories/base.json", Reply::json(&page.collect()));
        let packages = Arc::new(self.clone());
        upstream.on("/reg2/", move |_, reply| {
            let mut plain = Vec::new();
            if flate2::read::GzDecoder::new(&reply.body[..]).read_to_end(&mut plain).is_err() || plain.is_empty() {
                return reply;
            }
            let mut document = serde_json::from_slice(&plain).unwrap();
            packages.add_groups(&mut document);
            Reply::json(&document)
        });
    }

    fn add_groups(&self, document: &mut Value) {
        let items = document.get_mut("items").and_then(Value::as_array_mut);
        items.into_iter().flatten().for_each(|item| self.add_groups(item));
        let Some(entry) = document.get_mut("catalogEntry").filter(|entry| entry.is_object()) else { return };
        let Some(package) = self.get(entry["id"].as_str().unwrap(), entry["version"].as_str().unwrap()) else { return };
        let group = |(framework, dependencies): &(String, Dependencies)| {
            let dependencies: Value =
                dependencies.iter().map(|(id, range)| json!({ "id": id, "range": range })).collect();
            json!({ "targetFramework": framework, "dependencies": dependencies })
        };
        entry["dependencyGroups"] = package.groups.iter().map(group).collect();
    }
}

/// Labels are compared as text, which is enough for those that tests use.
pub fn order(version: &str) -> ([u32; 4], bool, String) {
    let version = version.trim().split('+').next().unwrap();
    let (numbers, label) = version.split_once('-').unwrap_or((version, ""));
    let mut parts = numbers.split('.').map(|part| part.parse().unwrap());
    (std::array::from_fn(|_| parts.next().unwrap_or(0)), label.is_empty(), label.to_lowercase())
}

/// Each is empty if the range has no such bound.
pub fn bounds(range: &str) -> (&str, &str) {
    let inner = range.trim_matches(['[', ']', '(', ')']);
    match inner.split_once(',') {
        Some((min, max)) => (min.trim(), max.trim()),
        None if range.starts_with('[') => (inner, inner),
        None => (inner, ""),
    }
}

pub fn is_above(range: &str, version: &str) -> bool {
    let (_, max) = bounds(range);
    !max.is_empty() && if range.ends_with(']') { order(version) > order(max) } else { order(version) >= order(max) }
}

pub fn contains(range: &str, version: &str) -> bool {
    let (min, _) = bounds(range);
    let is_below = !min.is_empty()
        && if range.starts_with('(') { order(version) <= order(min) } else { order(version) < order(min) };
    !is_below && !is_above(range, version)
}

/// The position of the best of `groups`, for the frameworks of .NET and .NET Standard.
pub fn nearest<'a>(project: &str, groups: impl Iterator<Item = &'a str>) -> Option<usize> {
    let parse = |name: &str| {
        let name = name.to_lowercase().replace(".netstandard", "netstandard").replace(".netcoreapp", "netcoreapp");
        let (family, version) = name.split_at(name.find(|next: char| next.is_ascii_digit())?);
        let version: f32 = version.parse().ok().filter(|_| version.contains('.'))?;
        match family {
            "net" | "netcoreapp" => Some((2, (version * 10.0) as u32)),
            "netstandard" => Some((1, (version * 10.0) as u32)),
            _ => None,
        }
    };
    let own = parse(project).unwrap();
    let ranked =
        groups.enumerate().filter_map(|(at, name)| Some((if name.is_empty() { (0, 0) } else { parse(name)? }, at)));
    ranked.filter(|(rank, _)| *rank <= own).max().map(|(_, at)| at)
}
