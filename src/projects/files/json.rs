//! Tells the JSON files apart, and has what their readers share.
//!
//! They borrow from the text and build no tree, since most of an assets file is lists of files that nothing here needs.

use std::{borrow::Cow, fmt, marker::PhantomData, ops::Deref};

use serde::{
    Deserialize, Deserializer,
    de::{DeserializeOwned, IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{Content, Foreign, PackageDependency, assets, deps, lock, manifests, unknown};
use crate::{
    error::{Error, Result},
    nuget::text::{self, Lines},
};

/// Parses JSON in any encoding, with the comments and trailing commas that .NET accepts.
pub fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let json = text::decode(bytes);
    serde_json::from_str(&json).or_else(|_| serde_json::from_str(&text::strict_json(&json))).map_err(unknown)
}

pub(super) fn read(json: &str) -> Result<Content> {
    // Tools write strict JSON, so a copy without comments is made only when it is needed.
    read_strict(json).or_else(|_| read_strict(&text::strict_json(json)))
}

fn read_strict(json: &str) -> Result<Content> {
    if !json.trim_start().starts_with('{') {
        serde_json::from_str::<IgnoredAny>(json).map_err(unknown)?;
        return Ok(Content::Foreign(Foreign::JsonValue));
    }
    let lines = Lines::of(json);
    // The largest files are tried first, so that they take one pass.
    let not_restored = match serde_json::from_str::<assets::Document>(json) {
        Ok(document) if document.runtime_target.is_some() => return deps::read(&document, &lines).map(Content::from),
        Ok(document) => return assets::read(&document, &lines).map(Content::from),
        Err(error) => error,
    };
    let fields: Entries<&RawValue> = serde_json::from_str(json).map_err(unknown)?;
    let object = |name| fields.get(name).filter(|value| is_object(value));
    if fields.get("runtimeTarget").is_some() || object("targets").is_some() && object("libraries").is_some() {
        return Err(unknown(not_restored));
    }
    if fields.get("packages").is_some() {
        return Ok(Content::Foreign(Foreign::JsonObject));
    }
    if let Some(tools) = object("tools") {
        return manifests::tools(tools, &lines).map(Content::from);
    }
    if let Some(sdks) = object("msbuild-sdks") {
        return manifests::sdks(sdks, &lines).map(Content::from);
    }
    lock::read(&fields, &lines)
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

/// An object's fields, in their order. `null` has none.
pub(super) struct Entries<'a, V>(Vec<(Text<'a>, V)>);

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

impl<'de: 'a, 'a, V: Deserialize<'de>> Deserialize<'de> for Entries<'a, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EntriesVisitor(PhantomData))
    }
}

struct EntriesVisitor<'a, V>(PhantomData<Entries<'a, V>>);

impl<'de: 'a, 'a, V: Deserialize<'de>> Visitor<'de> for EntriesVisitor<'a, V> {
    type Value = Entries<'a, V>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Entries::default())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = fields.next_entry()? {
            entries.push(entry);
        }
        Ok(Entries(entries))
    }
}
