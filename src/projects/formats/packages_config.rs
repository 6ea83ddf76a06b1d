//! `packages.config`, which lists every package and no edges.

use quick_xml::events::Event;

use super::{Content, DependencyFile, Foreign, Kind, Library, Target, unknown};
use crate::{
    error::Result,
    nuget::{documents::nuspec::attribute, text::Lines},
};

pub(super) fn read(xml: &str) -> Result<Content> {
    let lines = Lines::of(xml);
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let mut depth = 0_usize;
    let mut libraries = Vec::new();
    let mut has_frameworks = false;
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().map_err(unknown)? {
            Event::Start(element) => {
                match (depth, element.local_name().as_ref()) {
                    (0, b"packages") => {}
                    (0, b"Project") => return Ok(Content::Foreign(Foreign::ProjectFile)),
                    (0, _) => return Ok(Content::Foreign(Foreign::Xml)),
                    (1, b"package") => {
                        let id = attribute(&element, "id");
                        libraries.push(Library::package(&id, &attribute(&element, "version"), lines.line_at(start)));
                        has_frameworks |= !attribute(&element, "targetFramework").is_empty();
                    }
                    _ => {}
                }
                depth += 1;
            }
            Event::End(_) if depth <= 1 => break,
            Event::End(_) => depth -= 1,
            Event::Eof => return Err(unknown("its XML ends too early")),
            _ => {}
        }
    }
    // Chocolatey's file has the same name and root. It names no frameworks, and needs no versions.
    let unversioned = libraries.iter().find(|library| library.version().is_some_and(|version| version.is_empty()));
    if !has_frameworks && let Some(library) = unversioned {
        return Ok(Content::Foreign(Foreign::Chocolatey(library.id.escape_debug().to_string())));
    }
    Ok(DependencyFile::new(Kind::PackagesConfig, vec![Target { libraries, ..Target::default() }]).into())
}
