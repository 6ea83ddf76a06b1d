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

/// The versions that results show, by id. An autocompletion shows those of `listed_id`, if it has one, and otherwise none.
pub fn versions_shown(
    results: &[u8],
    listed_id: Option<PackageId>,
) -> Result<Vec<(PackageId, Vec<Version>)>, Malformed> {
    let results: Value = super::parse(results)?;
    let data = results["data"].as_array().map_or(&[][..], Vec::as_slice);
    if let Some(id) = listed_id
        && data.iter().all(Value::is_string)
    {
        return Ok(vec![(id, data.iter().filter_map(version_in).collect())]);
    }
    Ok(data.iter().filter_map(|hit| Some((id_of(hit)?, versions_of(hit)))).collect())
}

/// The id of a search hit, or a completed id.
pub fn id_of(hit: &Value) -> Option<PackageId> {
    hit.as_str().or(hit["id"].as_str())?.parse().ok()
}

/// The versions that a search hit names.
pub fn versions_of(hit: &Value) -> Vec<Version> {
    let listed = hit["versions"].as_array().into_iter().flatten().chain([hit]);
    listed.filter_map(|listed| version_in(&listed["version"])).collect()
}

pub fn version_in(text: &Value) -> Option<Version> {
    text.as_str()?.parse().ok()
}
