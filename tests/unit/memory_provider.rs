//! A provider for tests, with its packages in memory.

use std::{collections::BTreeMap, sync::Arc};

use serde_json::{Value, json};

use crate::{
    error::Result,
    nuget::{PackageId, Resource, Version, View, documents::advisories::Advisories},
    projects::provider::{Parse, Provider},
};

/// A feed. Each map is by id in lower case.
#[derive(Default)]
pub struct MemoryProvider {
    entries: BTreeMap<String, Vec<Value>>,
    advisories: BTreeMap<String, Vec<Value>>,
}

impl MemoryProvider {
    /// Reads lines such as `A 1.0.0 1.1.0: B 1.0.0; C [1.0.0]`, where `unlisted`, `blocked`, `Legacy` or `CriticalBugs`
    /// may stand among the versions, and advisories such as `! A (, 1.1.0)`.
    /// A package's versions come lowest first.
    pub fn parse(text: &str) -> Self {
        let mut feed = Self::default();
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if let Some((id, range)) = line.strip_prefix("! ").and_then(|rest| rest.split_once(' ')) {
                let advisory = json!({ "url": format!("https://advisories.example/{id}"), "versions": range });
                feed.advisories.entry(id.to_lowercase()).or_default().push(advisory);
                continue;
            }
            let (head, dependencies) = line.split_once(':').unwrap_or((line, ""));
            let dependencies = dependencies.split(';').filter_map(|pair| pair.trim().split_once(' '));
            let dependencies: Value = dependencies.map(|(id, range)| json!({ "id": id, "range": range })).collect();
            let words: Vec<_> = head.split_whitespace().collect();
            let reason = words.iter().find(|word| ["Legacy", "CriticalBugs"].contains(word));
            for version in words.iter().filter(|word| word.parse::<Version>().is_ok()) {
                feed.entries.entry(words[0].to_lowercase()).or_default().push(json!({
                    "id": words[0],
                    "version": version,
                    "listed": !words.contains(&"unlisted"),
                    "blocked": words.contains(&"blocked"),
                    "deprecation": reason.map(|reason| json!({ "reasons": [reason] })),
                    "dependencyGroups": [{ "dependencies": dependencies }],
                }));
            }
        }
        feed
    }

    fn entries(&self, id: &PackageId) -> impl Iterator<Item = &Value> {
        self.entries.get(id.as_str()).into_iter().flatten()
    }
}

impl Provider for MemoryProvider {
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>> {
        let document = match resource {
            Resource::Versions(id) => json!({ "versions": Vec::from_iter(self.entries(id).map(|it| &it["version"])) }),
            Resource::Registration(_, id) => {
                let leaves: Value = self.entries(id).map(|entry| json!({ "catalogEntry": entry })).collect();
                json!({ "items": [{ "lower": "0.0.0", "upper": "99.0.0", "items": leaves }] })
            }
            _ => return Ok(None),
        };
        Ok(parse(document.to_string().as_bytes()).ok())
    }

    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>> {
        let is_blocked = self.entries(id).any(|it| it["version"] == version.to_string() && it["blocked"] == true);
        Ok(is_blocked.then(|| "Not wanted".to_owned()))
    }

    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>> {
        Ok(Vec::from_iter(Advisories::read(json!(self.advisories).to_string().as_bytes()).ok().map(Arc::new)))
    }

    fn is_stale(&self) -> bool {
        false
    }
}
