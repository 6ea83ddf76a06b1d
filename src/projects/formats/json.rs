//! What the readers of the JSON files share.
//!
//! They borrow from the text and build no tree, since most of an assets file is lists of files that nothing here needs.

use std::{borrow::Cow, ops::Deref};

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use serde_with::{As, DefaultOnNull, Map, Same};

use super::{PackageDependency, unknown};
use crate::{
    error::{Error, Result},
    nuget::text,
};

/// Parses JSON in any encoding, with the comments and trailing commas that .NET accepts.
pub fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let json = text::decode(bytes);
    serde_json::from_str(&json).or_else(|_| serde_json::from_str(&text::strict_json(&json))).map_err(unknown)
}

pub(super) fn is_object(value: &RawValue) -> bool {
    value.get().starts_with('{')
}

pub(super) fn parse<'a, T: Deserialize<'a>>(value: &'a RawValue) -> Result<T> {
    serde_json::from_str(value.get()).map_err(unknown)
}

pub(super) fn lacks_version(id: &str, field: &str) -> Error {
    Error::BadInput(format!("package {:.128} has no `{field}` version", id.escape_debug().to_string()))
}

/// A string that is still part of the text, unless it has escapes.
#[derive(Default, Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// An object's fields, in their order and with repeated names. `null` has none.
#[derive(Deserialize)]
// It is not `transparent`, since a missing field would then be treated as `null`.
#[serde(bound = "'de: 'a, V: Deserialize<'de>")]
pub(super) struct Entries<'a, V>(#[serde(with = "As::<DefaultOnNull<Map<Same, Same>>>")] Vec<(Text<'a>, V)>);

impl<V> Entries<'_, V> {
    pub fn iter(&self) -> impl Iterator<Item = (&str, &V)> {
        self.0.iter().map(|(name, value)| (&**name, value))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.iter().map(|(name, _)| name)
    }

    pub fn get(&self, wanted: &str) -> Option<&V> {
        self.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value)
    }
}

/// Ids, each with its range.
pub(super) type Edges<'a> = Entries<'a, Option<Text<'a>>>;

impl Edges<'_> {
    pub fn to_dependencies(&self) -> Vec<PackageDependency> {
        self.iter().map(|(id, range)| PackageDependency::new(id, range.as_deref().unwrap_or_default())).collect()
    }
}

impl<V> Default for Entries<'_, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}
