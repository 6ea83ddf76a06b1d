//! A package's manifest. Entities other than XML's own five are never expanded.

use quick_xml::events::Event;

use crate::nuget::{Malformed, text};

/// Which package a manifest says that it describes.
#[derive(Default)]
pub struct Identity {
    pub id: String,
    pub version: String,
}

pub fn identity(document: &[u8]) -> Result<Identity, Malformed> {
    let xml = text::decode(document);
    let (mut reader, mut path, mut identity) = (quick_xml::Reader::from_str(&xml), Vec::new(), Identity::default());
    loop {
        match reader.read_event().map_err(Malformed::new)? {
            Event::Start(element) => path.push(String::from_utf8_lossy(element.local_name().as_ref()).into_owned()),
            Event::End(_) => drop(path.pop()),
            Event::Text(text) if path == ["package", "metadata", "id"] => {
                identity.id += String::from_utf8_lossy(&text).trim()
            }
            Event::Text(text) if path == ["package", "metadata", "version"] => {
                identity.version += String::from_utf8_lossy(&text).trim()
            }
            Event::GeneralRef(_) if path == ["package", "metadata", "id"] => {
                return Err(Malformed::new("its id has an entity"));
            }
            Event::Eof => return Ok(identity),
            _ => {}
        }
    }
}
