//! `DotnetToolSettings.xml`, inside a tool's package. Nothing else names the tool's package for each runtime.

use std::io::{self, Read, Seek};

use quick_xml::events::Event;
use zip::ZipArchive;

use crate::nuget::{documents::nuspec::attribute, text};

/// How much of a settings file is read. Real ones are under a kilobyte, and a tool has one for each framework.
const MAX_SIZE: u64 = 64 * 1024;
const MAX_FILES: usize = 64;

/// Lists the ids of a tool's packages for each runtime. Each has the version of the tool itself.
pub fn runtime_packages(package: impl Read + Seek) -> io::Result<Vec<String>> {
    let mut archive = ZipArchive::new(package)?;
    let is_settings = |position: &usize| {
        let Some(Ok(name)) = archive.name_for_index(*position) else { return false };
        let name = name.to_ascii_lowercase().replace('\\', "/");
        name.starts_with("tools/") && name.ends_with("/dotnettoolsettings.xml")
    };
    let positions: Vec<_> = (0..archive.len()).filter(is_settings).take(MAX_FILES).collect();
    let mut ids = Vec::new();
    for position in positions {
        let mut settings = Vec::new();
        archive.by_index(position)?.take(MAX_SIZE).read_to_end(&mut settings)?;
        ids.extend(ids_in(&text::decode(&settings)).map_err(io::Error::other)?);
    }
    Ok(ids)
}

fn ids_in(xml: &str) -> quick_xml::Result<Vec<String>> {
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let mut ids = Vec::new();
    loop {
        match reader.read_event()? {
            Event::Start(element) if element.local_name().as_ref() == b"RuntimeIdentifierPackage" => {
                ids.push(attribute(&element, "Id"));
            }
            Event::Eof => return Ok(ids),
            _ => {}
        }
    }
}
