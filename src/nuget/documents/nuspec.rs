//! A package's manifest. Entities other than XML's own five are never expanded.

use std::{collections::BTreeMap, sync::Arc};

use quick_xml::{
    escape::unescape,
    events::{BytesStart, Event},
};

use crate::nuget::{Framework, Malformed, View, text};

#[derive(Default)]
pub struct Manifest {
    /// The text of each element directly under `<metadata>`.
    fields: BTreeMap<String, String>,
    pub groups: Vec<Group>,
}

#[derive(Default)]
pub struct Group {
    /// Empty if the group is for every framework.
    pub framework: String,
    pub dependencies: Vec<PackageDependency>,
}

/// An edge, as a manifest or a dependency file writes it.
#[derive(Clone)]
pub struct PackageDependency {
    pub id: Arc<str>,
    /// Empty if the file does not say.
    pub range: Arc<str>,
}

impl PackageDependency {
    pub fn new(id: &str, range: &str) -> Self {
        Self { id: id.into(), range: range.into() }
    }
}

impl Manifest {
    /// Those of the one group that a project gets.
    pub fn dependencies_for(&self, project: &Framework) -> &[PackageDependency] {
        let framework = |group: &Group| if group.framework.is_empty() { "any" } else { &group.framework }.parse().ok();
        let nearest = project.nearest_with_fallback(&self.groups.iter().map(framework).collect::<Vec<_>>());
        nearest.map_or(&[], |position| &self.groups[position].dependencies)
    }

    /// Empty if the manifest lacks it.
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", |text| text.trim())
    }
}

/// Empty if the element lacks it.
pub fn attribute(element: &BytesStart, name: &str) -> String {
    let Ok(Some(attribute)) = element.try_get_attribute(name) else { return String::new() };
    let written = String::from_utf8_lossy(&attribute.value);
    unescape(&written).as_deref().unwrap_or(&written).trim().to_owned()
}

/// A manifest as far as it has been read.
#[derive(Default)]
struct Reading {
    manifest: Manifest,
    /// The older form, in which dependencies stand in no group.
    ungrouped: Group,
    /// The names of the elements that are open.
    path: Vec<String>,
}

impl Reading {
    fn open(&mut self, element: &BytesStart) -> Result<(), Malformed> {
        self.path.push(String::from_utf8_lossy(element.local_name().as_ref()).into_owned());
        let dependency = || PackageDependency::new(&attribute(element, "id"), &attribute(element, "version"));
        match self.path.iter().take(6).map(String::as_str).collect::<Vec<_>>()[..] {
            ["package", "metadata", "dependencies", "dependency"] => self.ungrouped.dependencies.push(dependency()),
            ["package", "metadata", "dependencies", "group"] => {
                self.manifest
                    .groups
                    .push(Group { framework: attribute(element, "targetFramework"), ..Group::default() });
            }
            ["package", "metadata", "dependencies", "group", "dependency"] => {
                if let Some(group) = self.manifest.groups.last_mut() {
                    group.dependencies.push(dependency());
                }
            }
            ["package"] => {}
            [_] => return Err(Malformed::new("it is not XML with a <package> root")),
            _ => {}
        }
        Ok(())
    }

    fn add_text(&mut self, text: &str) {
        if let [_, parent, name] = &self.path[..]
            && parent == "metadata"
        {
            self.manifest.fields.entry(name.clone()).or_default().push_str(text);
        }
    }

    fn finish(mut self) -> Manifest {
        // NuGet reads the older form only if there are no groups.
        if self.manifest.groups.is_empty() && !self.ungrouped.dependencies.is_empty() {
            self.manifest.groups.push(self.ungrouped);
        }
        self.manifest
    }
}

impl View for Manifest {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let xml = text::decode(document);
        let mut reader = quick_xml::Reader::from_str(&xml);
        reader.config_mut().expand_empty_elements = true;
        let mut reading = Reading::default();
        loop {
            match reader.read_event().map_err(Malformed::new)? {
                Event::Start(element) => reading.open(&element)?,
                Event::End(_) if reading.path.len() == 1 => return Ok(reading.finish()),
                Event::End(_) => drop(reading.path.pop()),
                Event::Eof => return Err(Malformed::new("it is not XML with a whole <package> root")),
                Event::Text(text) => reading.add_text(&String::from_utf8_lossy(&text)),
                Event::CData(text) => reading.add_text(&String::from_utf8_lossy(&text)),
                Event::GeneralRef(name) => {
                    let reference = format!("&{};", String::from_utf8_lossy(&name));
                    reading.add_text(&unescape(&reference).unwrap_or_default());
                }
                _ => {}
            }
        }
    }

    fn weight(&self) -> usize {
        let fields: usize = self.fields.values().map(|text| 96 + text.len()).sum();
        fields + self.groups.iter().map(|group| 96 + group.dependencies.len() * 128).sum::<usize>()
    }
}
