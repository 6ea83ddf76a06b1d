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
    let (data, version) =
        (results["data"].as_array().into_iter().flatten(), |value: &Value| value.as_str()?.parse().ok());
    let of_hit = |hit: &Value| {
        let listed = hit["versions"].as_array().into_iter().flatten().chain([hit]);
        let id = hit.as_str().filter(|_| listed_id.is_none()).or(hit["id"].as_str())?;
        Some((id.parse().ok()?, listed.filter_map(|listed| version(&listed["version"])).collect()))
    };
    let completed = listed_id.clone().map(|id| (id, data.clone().filter_map(version).collect()));
    Ok(data.filter_map(of_hit).chain(completed).collect())
}
