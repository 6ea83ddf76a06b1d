//! `dotnet-tools.json` and `global.json`, which list packages and no edges.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    DependencyFile, Kind, Library,
    json::{Entries, Text, lacks_version, parse},
};
use crate::{error::Result, nuget::text::Lines};

#[derive(Deserialize)]
struct Tool {
    version: Option<String>,
}

pub(super) fn tools(tools: &RawValue, lines: &Lines) -> Result<DependencyFile> {
    let mut libraries = Vec::new();
    for (id, tool) in parse::<Entries<Tool>>(tools)?.iter() {
        let version = tool.version.as_deref().ok_or_else(|| lacks_version(id, "version"))?;
        libraries.push(Library::package(id, version, lines.line_of(id)));
    }
    Ok(DependencyFile::of_direct(Kind::Tools, libraries))
}

pub(super) fn sdks(sdks: &RawValue, lines: &Lines) -> Result<DependencyFile> {
    let sdks: Entries<Text> = parse(sdks)?;
    let libraries = sdks.iter().map(|(id, version)| Library::package(id, version, lines.line_of(id)));
    Ok(DependencyFile::of_direct(Kind::Sdks, libraries.collect()))
}
