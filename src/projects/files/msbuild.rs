//! What one MSBuild file says by itself, with nothing evaluated and no import followed.

use quick_xml::events::{BytesStart, Event};

use super::Library;
use crate::nuget::{documents::nuspec::attribute, text::Lines};

#[derive(Default)]
pub struct MsBuildFile {
    /// The SDKs that have a version here. One without is .NET's own, or has its version in `global.json`.
    pub sdks: Vec<Library>,
    pub assembly_name: Option<String>,
    pub has_package_references: bool,
}

/// XML that is not well formed is read as far as it goes.
pub fn read(xml: &str) -> MsBuildFile {
    let lines = Lines::of(xml);
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let mut file = MsBuildFile::default();
    let mut is_root = true;
    let mut is_in_assembly_name = false;
    loop {
        let line = lines.line_at(reader.buffer_position() as usize);
        match reader.read_event() {
            Ok(Event::Start(element)) => {
                let name = element.local_name().as_ref().to_ascii_lowercase();
                if is_root && name != b"project" {
                    return file;
                }
                is_root = false;
                is_in_assembly_name = name == b"assemblyname";
                match &name[..] {
                    b"project" | b"import" => file.add_sdks(&attribute(&element, "Sdk"), &element, line),
                    b"sdk" => file.add_sdks(&attribute(&element, "Name"), &element, line),
                    b"packagereference" => file.has_package_references = true,
                    _ => {}
                }
            }
            Ok(Event::Text(text)) if is_in_assembly_name => {
                file.assembly_name = Some(String::from_utf8_lossy(&text).trim().to_owned());
            }
            Ok(Event::End(_)) => is_in_assembly_name = false,
            Ok(Event::Eof) | Err(_) => return file,
            Ok(_) => {}
        }
    }
}

impl MsBuildFile {
    /// `names` is like `A/1.0;B`. An element that names one SDK can have its version in an attribute instead.
    fn add_sdks(&mut self, names: &str, element: &BytesStart, line: usize) {
        let written_apart = attribute(element, "Version");
        for sdk in names.split(';') {
            let (name, version) = sdk.split_once('/').unwrap_or((sdk, &written_apart));
            let name = name.trim();
            let version = version.trim();
            // `min=` is for the SDKs that are installed, which NuGet does not supply.
            if !name.is_empty() && !version.is_empty() && !version.starts_with("min=") {
                self.sdks.push(Library::package(name, version, line));
            }
        }
    }
}
