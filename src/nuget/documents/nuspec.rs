//! A package's manifest. Entities other than XML's own five are never expanded.

use std::collections::BTreeMap;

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
    /// Pairs of id and range, as written.
    pub dependencies: Vec<(String, String)>,
}

impl Manifest {
    /// The pairs of id and range in the one group that a project gets.
    pub fn dependencies_for(&self, project: &Framework) -> &[(String, String)] {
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
    let value =
        element.try_get_attribute(name).ok().flatten().map(|it| String::from_utf8_lossy(&it.value).into_owned());
    value.map(|value| unescape(&value).map_or_else(|_| value.clone(), Into::into).trim().to_owned()).unwrap_or_default()
}

impl View for Manifest {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let xml = text::decode(document);
        let (mut reader, mut path) = (quick_xml::Reader::from_str(&xml), Vec::<String>::new());
        let (mut manifest, mut ungrouped) = (Self::default(), Group::default());
        reader.config_mut().expand_empty_elements = true;
        loop {
            let text = match reader.read_event().map_err(Malformed::new)? {
                Event::Start(element) => {
                    path.push(String::from_utf8_lossy(element.local_name().as_ref()).into_owned());
                    let dependency = || (attribute(&element, "id"), attribute(&element, "version"));
                    match path.iter().take(6).map(String::as_str).collect::<Vec<_>>()[..] {
                        ["package", "metadata", "dependencies", "dependency"] => {
                            ungrouped.dependencies.push(dependency())
                        }
                        ["package", "metadata", "dependencies", "group"] => {
                            manifest
                                .groups
                                .push(Group { framework: attribute(&element, "targetFramework"), ..Group::default() });
                        }
                        ["package", "metadata", "dependencies", "group", "dependency"] => {
                            manifest
                                .groups
                                .last_mut()
                                .into_iter()
                                .for_each(|group| group.dependencies.push(dependency()));
                        }
                        ["package"] => {}
                        [_] => return Err(Malformed::new("it is not XML with a <package> root")),
                        _ => {}
                    }
                    continue;
                }
                Event::End(_) if path.len() == 1 => break,
                Event::End(_) => {
                    path.pop();
                    continue;
                }
                Event::Eof => return Err(Malformed::new("it is not XML with a whole <package> root")),
                Event::Text(text) => String::from_utf8_lossy(&text).into_owned(),
                Event::CData(text) => String::from_utf8_lossy(&text).into_owned(),
                Event::GeneralRef(name) => {
                    unescape(&format!("&{};", String::from_utf8_lossy(&name))).unwrap_or_default().into_owned()
                }
                _ => continue,
            };
            if let [_, parent, name] = &path[..]
                && parent == "metadata"
            {
                manifest.fields.entry(name.clone()).or_default().push_str(&text);
            }
        }
        // NuGet reads the older, ungrouped form only if there are no groups.
        if manifest.groups.is_empty() && !ungrouped.dependencies.is_empty() {
            manifest.groups.push(ungrouped);
        }
        Ok(manifest)
    }

    fn weight(&self) -> usize {
        let fields: usize = self.fields.values().map(|text| 96 + text.len()).sum();
        fields + self.groups.iter().map(|group| 96 + group.dependencies.len() * 128).sum::<usize>()
    }
}
