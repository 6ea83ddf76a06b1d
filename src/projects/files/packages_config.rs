//! `packages.config`, which lists every package and no edges.

use quick_xml::events::Event;

use super::{DependencyFile, Library, Target, unknown};
use crate::{
    error::{Error, Result},
    nuget::documents::nuspec::attribute,
};

pub(super) fn read(xml: &str) -> Result<DependencyFile> {
    let (mut reader, mut depth, mut libraries) = (quick_xml::Reader::from_str(xml), 0_usize, Vec::new());
    reader.config_mut().expand_empty_elements = true;
    loop {
        match reader.read_event().map_err(unknown)? {
            Event::Start(element) => {
                match (depth, element.local_name().as_ref()) {
                    (0, b"Project") => {
                        let advice = "a project file needs MSBuild to be read rightly: restore it, and send obj/project.assets.json";
                        return Err(Error::BadInput(advice.to_owned()));
                    }
                    (0, b"packages") => {}
                    (0, _) => return Err(unknown("it is XML, but its root is not <packages>")),
                    (1, b"package") => {
                        let (id, version) = (attribute(&element, "id"), Some(attribute(&element, "version")));
                        libraries.push(Library { id, version, dependencies: Vec::new() });
                    }
                    _ => {}
                }
                depth += 1;
            }
            Event::End(_) if depth <= 1 => {
                return Ok(DependencyFile {
                    targets: vec![Target { libraries, ..Target::default() }],
                    downloads: Vec::new(),
                });
            }
            Event::End(_) => depth -= 1,
            Event::Eof => return Err(unknown("its XML ends too early")),
            _ => {}
        }
    }
}
