//! The lines to paste, which depend on a package's type.

use quick_xml::events::Event;
use serde_json::Value;

use crate::nuget::{Version, documents::nuspec::attribute, text};

/// How a package is used.
#[derive(Clone, Copy, Default)]
pub enum Usage {
    #[default]
    Library,
    Tool,
    Template,
    Sdk,
    /// A tool of the kind that .NET Core 2 had, which a project references.
    ProjectTool,
}

impl Usage {
    /// By a manifest's `<packageType>` elements.
    pub fn of_manifest(manifest: &[u8]) -> Self {
        let xml = text::decode(manifest);
        let mut reader = quick_xml::Reader::from_str(&xml);
        loop {
            match reader.read_event() {
                Ok(Event::Start(element) | Event::Empty(element))
                    if element.local_name().as_ref() == b"packageType" =>
                {
                    if let Some(usage) = Self::named(&attribute(&element, "name")) {
                        return usage;
                    }
                }
                Ok(Event::Eof) | Err(_) => return Self::Library,
                Ok(_) => {}
            }
        }
    }

    /// By a search hit's `packageTypes`, which are those of the latest version.
    pub fn of_hit(hit: &Value) -> Self {
        let mut types = hit["packageTypes"].as_array().into_iter().flatten();
        types.find_map(|package_type| Self::named(package_type["name"].as_str()?)).unwrap_or_default()
    }

    /// `None` for a type that does not change how the package is installed.
    fn named(package_type: &str) -> Option<Self> {
        match package_type.to_ascii_lowercase().as_str() {
            "dotnettool" => Some(Self::Tool),
            "template" => Some(Self::Template),
            "msbuildsdk" => Some(Self::Sdk),
            "dotnetclitool" => Some(Self::ProjectTool),
            _ => None,
        }
    }

    /// `name` must be a valid id, which holds nothing that a shell or XML would interpret.
    pub fn lines(self, name: &str, version: &Version) -> Vec<String> {
        match self {
            Self::Library => vec![
                format!("dotnet add package {name} --version {version}"),
                format!(r#"<PackageReference Include="{name}" Version="{version}" />"#),
            ],
            Self::Tool => vec![format!("dotnet tool install --global {name} --version {version}")],
            Self::Template => vec![format!("dotnet new install {name}@{version}")],
            Self::Sdk => vec![format!(r#"<Sdk Name="{name}" Version="{version}" />"#)],
            Self::ProjectTool => vec![format!(r#"<DotNetCliToolReference Include="{name}" Version="{version}" />"#)],
        }
    }
}
