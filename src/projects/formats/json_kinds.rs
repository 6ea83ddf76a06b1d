//! Tells the JSON files apart by their fields.

use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::{
    Content, Foreign, assets, deps,
    json::{Entries, is_object},
    lock, manifests, unknown,
};
use crate::{
    error::Result,
    nuget::text::{self, Lines},
};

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
        Ok(document) if document.libraries.is_none() => serde::de::Error::missing_field("libraries"),
        Ok(document) if document.runtime_target.is_some() => return deps::read(&document, &lines).map(Content::from),
        Ok(document) => return assets::read(&document, &lines).map(Content::from),
        Err(error) => error,
    };
    let fields: Entries<&RawValue> = serde_json::from_str(json).map_err(unknown)?;
    let object = |name| fields.get(name).filter(|value| is_object(value));
    if fields.get("runtimeTarget").is_some() || object("targets").is_some() && object("libraries").is_some() {
        return Err(unknown(not_restored));
    }
    // A `global.json` may have any other field. Arcade's has `tools`, which are not NuGet's.
    if let Some(sdks) = object("msbuild-sdks") {
        return manifests::sdks(sdks, &lines).map(Content::from);
    }
    if fields.get("packages").is_some() || object("sdk").is_some() {
        return Ok(Content::Foreign(Foreign::JsonObject));
    }
    if let Some(tools) = object("tools") {
        return manifests::tools(tools, &lines).map(Content::from);
    }
    lock::read(&fields, &lines)
}
