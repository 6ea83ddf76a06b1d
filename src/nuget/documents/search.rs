//! Search and autocomplete results.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::Value;

use super::{Malformed, Slot};
use crate::nuget::{PackageId, Version};

#[derive(Deserialize)]
pub struct Results<'a> {
    #[serde(borrow, rename = "@context")]
    context: Slot<'a>,
    #[serde(borrow)]
    pub data: Vec<Hit<'a>>,
}

impl<'a> Results<'a> {
    pub fn base(&self) -> Slot<'a> {
        #[derive(Deserialize)]
        struct Context<'a> {
            #[serde(borrow, rename = "@base")]
            base: Slot<'a>,
        }
        serde_json::from_str::<Context>(self.context?.get()).ok()?.base
    }
}

#[derive(Deserialize)]
pub struct Hit<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow)]
    pub registration: Slot<'a>,
    #[serde(borrow, default)]
    pub id: Cow<'a, str>,
    #[serde(borrow)]
    pub versions: Option<Vec<HitVersion<'a>>>,
}

#[derive(Deserialize)]
pub struct HitVersion<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow, default)]
    pub version: Cow<'a, str>,
}

#[derive(Deserialize)]
pub struct Completions {
    #[serde(rename = "data")]
    _data: Vec<serde::de::IgnoredAny>,
}

/// Results of either kind, taken apart so that hits can be dropped, edited and joined.
#[derive(Default)]
pub struct ParsedResults {
    pub hits: Vec<ParsedHit>,
    pub total: u64,
}

/// A search hit, or a completed id.
pub struct ParsedHit {
    pub json: Value,
    pub id: Option<PackageId>,
    /// All that it names. A completed id names none.
    pub versions: Vec<Version>,
}

impl ParsedResults {
    pub fn read(document: &[u8]) -> Result<Self, Malformed> {
        let mut results: Value = super::object(document)?;
        let data = results.get_mut("data").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default();
        Ok(Self {
            hits: data.into_iter().map(ParsedHit::of).collect(),
            total: results["totalHits"].as_u64().unwrap_or(0),
        })
    }
}

impl ParsedHit {
    fn of(json: Value) -> Self {
        let id = json.as_str().or(json["id"].as_str()).and_then(|id| id.parse().ok());
        let listed = json["versions"].as_array().into_iter().flatten().chain([&json]);
        let versions = listed.filter_map(|listed| version_in(&listed["version"])).collect();
        Self { json, id, versions }
    }
}

pub fn version_in(text: &Value) -> Option<Version> {
    text.as_str()?.parse().ok()
}

/// The versions that results show, by id. An autocompletion shows those of `listed_id`, if it has one, and otherwise none.
pub fn versions_shown(
    results: &[u8],
    listed_id: Option<PackageId>,
) -> Result<Vec<(PackageId, Vec<Version>)>, Malformed> {
    let hits = ParsedResults::read(results)?.hits;
    if let Some(id) = listed_id
        && hits.iter().all(|hit| hit.json.is_string())
    {
        return Ok(vec![(id, hits.iter().filter_map(|hit| version_in(&hit.json)).collect())]);
    }
    Ok(hits.into_iter().filter_map(|hit| Some((hit.id?, hit.versions))).collect())
}

/// The hit about one id. A feed that does not know `packageid:` answers with other packages.
pub fn hit_about(id: &PackageId, mut results: Value) -> Option<Value> {
    let is_wanted = |hit: &&mut Value| hit["id"].as_str().is_some_and(|name| name.parse().as_ref() == Ok(id));
    results.get_mut("data")?.as_array_mut()?.iter_mut().find(is_wanted).map(Value::take)
}
