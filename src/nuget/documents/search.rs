//! Search and autocomplete results.

use std::borrow::Cow;

use serde::Deserialize;

use super::Slot;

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
