//! One MSBuild file: its imports, its properties and its items about packages, each with its position.

use std::{collections::HashMap, ops::Range, path::PathBuf};

use quick_xml::events::Event;
use roxmltree::{Document, Node};

use super::{Location, Unreadable, condition::Condition, encoding::Encoding, properties::whole_property};

/// How deeply elements may nest. The XML parser takes stack for each level.
const MAX_DEPTH: usize = 100;

/// An MSBuild file, as far as it is about packages.
#[derive(Default)]
pub struct File {
    /// The path as it is shown.
    pub path: PathBuf,
    /// The absolute path, with links followed.
    pub real_path: PathBuf,
    pub text: String,
    pub encoding: Encoding,
    line_starts: Vec<usize>,
    pub(super) imports: Vec<Import>,
    /// The definitions of each property, by its name in lower case.
    pub(super) properties: HashMap<String, Vec<Property>>,
    pub(super) items: Vec<Item>,
    /// Positions in `items`, by id in lower case.
    pub(super) items_by_id: HashMap<String, Vec<usize>>,
    /// Positions in `items` of those whose ids are a pattern or an expression.
    pub(super) computed_items: Vec<usize>,
    /// All text that reads a property, but for the versions of `items` and properties that only repeat another.
    pub(super) expressions: Vec<String>,
    /// Whether a target or an item definition deals with packages.
    pub(super) has_package_logic: bool,
    pub sdks: Vec<Sdk>,
}

/// An MSBuild SDK that a file uses.
pub struct Sdk {
    pub name: String,
    /// The version that NuGet supplies. It is empty for an installed SDK, and where `global.json` gives the version.
    pub version: String,
    pub line: usize,
}

pub(super) struct Import {
    pub at: usize,
    pub path: String,
    pub condition: Condition,
    /// The name in lower case, if the path is one property and a condition makes the import optional.
    pub hook: Option<String>,
}

pub(super) struct Property {
    pub value: Value,
    pub condition: Condition,
}

pub(super) struct Value {
    pub text: String,
    pub at: usize,
    /// The bytes that hold the text, unless something such as a comment stands within it.
    pub span: Option<Range<usize>>,
}

pub(super) struct Item {
    pub at: usize,
    pub kind: ItemKind,
    pub action: Action,
    pub ids: Vec<String>,
    pub condition: Condition,
    pub metadata: Vec<Metadata>,
}

pub(super) struct Metadata {
    /// Which field it is, if it is one that matters here.
    pub field: Option<Field>,
    pub value: Value,
    pub condition: Condition,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ItemKind {
    PackageReference,
    PackageVersion,
    GlobalPackageReference,
    ProjectReference,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Action {
    Include,
    Update,
    Remove,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Version,
    VersionOverride,
    PrivateAssets,
}

impl ItemKind {
    /// The kinds that reference a package.
    pub const REFERENCES: &[Self] = &[Self::PackageReference, Self::GlobalPackageReference];
    /// The kinds that give a central version.
    pub const CENTRAL: &[Self] = &[Self::PackageVersion, Self::GlobalPackageReference];

    pub fn name(self) -> &'static str {
        match self {
            Self::PackageReference => "PackageReference",
            Self::PackageVersion => "PackageVersion",
            Self::GlobalPackageReference => "GlobalPackageReference",
            Self::ProjectReference => "ProjectReference",
        }
    }

    pub fn of(element: Node) -> Option<Self> {
        let all = [Self::PackageReference, Self::PackageVersion, Self::GlobalPackageReference, Self::ProjectReference];
        all.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(element.tag_name().name()))
    }
}

impl Field {
    pub fn named(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "version" => Some(Self::Version),
            "versionoverride" => Some(Self::VersionOverride),
            "privateassets" => Some(Self::PrivateAssets),
            _ => None,
        }
    }
}

/// Parses XML that is not nested too deeply.
pub fn parse_xml(text: &str) -> Result<Document<'_>, Unreadable> {
    let mut reader = quick_xml::Reader::from_str(text);
    let mut depth = 0_usize;
    loop {
        match reader.read_event() {
            Ok(Event::Start(_)) => depth += 1,
            Ok(Event::End(_)) => depth = depth.saturating_sub(1),
            Ok(Event::Eof) => break,
            Ok(_) => {}
            // The outer error would only say again that the XML is not well-formed.
            Err(quick_xml::Error::IllFormed(error)) => return Err(Unreadable::NotXml(error.to_string())),
            Err(error) => return Err(Unreadable::NotXml(error.to_string())),
        }
        if depth > MAX_DEPTH {
            return Err(Unreadable::TooDeep(MAX_DEPTH));
        }
    }
    Document::parse(text).map_err(|error| Unreadable::NotXml(error.to_string()))
}

impl File {
    pub(super) fn parse(path: PathBuf, real_path: PathBuf, bytes: &[u8]) -> Result<Self, Unreadable> {
        let (text, encoding) = Encoding::decode(bytes).ok_or(Unreadable::DamagedUtf16)?;
        let document = parse_xml(&text)?;
        let root = document.root_element();
        if root.tag_name().name() != "Project" {
            return Err(Unreadable::OtherXml);
        }
        let mut file = Self { path, real_path, encoding, line_starts: line_starts(&text), ..Self::default() };
        file.read_sdk(root, "Sdk");
        file.read_children(root, &Condition::Always);
        file.text = text;
        Ok(file)
    }

    pub fn line_at(&self, position: usize) -> Location {
        Location { path: self.path.clone(), line: self.line_starts.partition_point(|start| *start <= position) }
    }

    /// Whether it sets a property, whose name is in lower case.
    pub fn defines(&self, name: &str) -> bool {
        self.properties.contains_key(name)
    }

    /// The text of the last `<AssemblyName>`.
    pub fn assembly_name(&self) -> Option<&str> {
        Some(&self.properties.get("assemblyname")?.last()?.value.text)
    }

    /// Whether the SDK compiles every C# file under this project's folder. Any mention of those items makes it unsure.
    pub fn compiles_every_source(&self) -> bool {
        let is_csharp = self.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csproj"));
        let has_default_items = self.sdks.iter().any(|sdk| sdk.name.starts_with("Microsoft.NET.Sdk"));
        is_csharp && has_default_items && !self.text.contains("Compile") && !self.text.contains("DefaultItem")
    }

    /// Whether it has an item of this kind.
    pub fn has(&self, kind: ItemKind) -> bool {
        self.items.iter().any(|item| item.kind == kind)
    }

    fn read_children(&mut self, parent: Node, outer: &Condition) {
        for element in elements(parent) {
            let condition = self.condition_of(element, outer);
            match element.tag_name().name() {
                "PropertyGroup" => elements(element).for_each(|property| self.read_property(property, &condition)),
                "ItemGroup" => elements(element).for_each(|item| self.read_item(item, &condition)),
                "ImportGroup" => self.read_children(element, &condition),
                "Import" => self.read_import(element, outer),
                "Choose" => self.read_choice(element, &condition),
                "Sdk" => self.read_sdk(element, "Name"),
                _ => {
                    self.has_package_logic |= element.descendants().any(|inner| ItemKind::of(inner).is_some());
                    self.note_all_of(element);
                }
            }
        }
    }

    fn note(&mut self, text: &str) {
        // A path into the package folder is meant to follow the package's version.
        if text.contains("$(") && !text.contains("$(NuGetPackageRoot)") {
            self.expressions.push(text.to_owned());
        }
    }

    fn note_all_of(&mut self, element: Node) {
        for node in element.descendants() {
            node.attributes().for_each(|attribute| self.note(attribute.value()));
            if node.is_text() {
                self.note(node.text().unwrap_or_default());
            }
        }
    }

    fn condition_of(&mut self, element: Node, outer: &Condition) -> Condition {
        let Some(text) = element.attribute("Condition") else { return outer.clone() };
        // A property that is set only while it is empty does not depend on its own value.
        let own_name = format!("$({})", element.tag_name().name());
        self.note(&text.replace(&own_name, ""));
        outer.and(Condition::parse(text))
    }

    /// Reads a `<Choose>`, in which a branch is taken only if none before it was.
    fn read_choice(&mut self, choice: Node, outer: &Condition) {
        let mut none_before = outer.clone();
        for (position, branch) in elements(choice).enumerate() {
            let own = self.condition_of(branch, &Condition::Always);
            self.read_children(branch, &none_before.and(own.clone()));
            none_before = if position < MAX_DEPTH { none_before.and(own.negated()) } else { Condition::Unknown };
        }
    }

    /// Reads a list such as `A/1.0;B`. An element that names one SDK can have its version in an attribute instead.
    fn read_sdk(&mut self, element: Node, attribute: &str) {
        let line = self.line_at(element.range().start).line;
        let written_apart = element.attribute("Version").unwrap_or_default();
        for sdk in list(element.attribute(attribute).unwrap_or_default()) {
            let (name, version) = sdk.split_once('/').unwrap_or((sdk, written_apart));
            let is_installed = version.trim().starts_with("min=");
            let version = if is_installed { "" } else { version.trim() };
            self.sdks.push(Sdk { name: name.trim().to_owned(), version: version.to_owned(), line });
        }
    }

    fn read_import(&mut self, element: Node, outer: &Condition) {
        if element.has_attribute("Sdk") {
            return self.read_sdk(element, "Sdk");
        }
        let path = element.attribute("Project").unwrap_or_default().trim();
        let written = element.attribute("Condition").unwrap_or_default();
        // If there is such a file to be read, it exists.
        let asks_if_it_exists = written.trim().eq_ignore_ascii_case(&format!("Exists('{path}')"));
        let condition = if asks_if_it_exists { outer.clone() } else { outer.and(Condition::parse(written)) };
        self.note(path);
        let is_optional = element.ancestors().any(|element| element.has_attribute("Condition"));
        let hook = whole_property(path).filter(|_| is_optional);
        self.imports.push(Import { at: element.range().start, path: path.to_owned(), condition, hook });
    }

    fn read_property(&mut self, element: Node, outer: &Condition) {
        let property = Property { value: Value::of_element(element), condition: self.condition_of(element, outer) };
        if whole_property(&property.value.text).is_none() {
            self.note(&property.value.text);
        }
        self.properties.entry(element.tag_name().name().to_ascii_lowercase()).or_default().push(property);
    }

    fn read_item(&mut self, element: Node, outer: &Condition) {
        let condition = self.condition_of(element, outer);
        let metadata = self.metadata_of(element);
        let actions = [("Include", Action::Include), ("Update", Action::Update), ("Remove", Action::Remove)];
        let written = actions.into_iter().find_map(|(name, action)| Some((element.attribute(name)?, action)));
        let Some((kind, (ids, action))) = ItemKind::of(element).zip(written) else { return self.note_all_of(element) };
        metadata.iter().filter(|metadata| metadata.field.is_none()).for_each(|other| self.note(&other.value.text));
        let position = self.items.len();
        let is_computed = ids.contains(['$', '@', '%', '*', '?']) || element.has_attribute("Exclude");
        let ids: Vec<_> = if is_computed { Vec::new() } else { list(ids).map(str::to_owned).collect() };
        if is_computed {
            self.computed_items.push(position);
        }
        for id in &ids {
            self.items_by_id.entry(id.to_lowercase()).or_default().push(position);
        }
        self.items.push(Item { at: element.range().start, kind, action, ids, condition, metadata });
    }

    fn metadata_of(&mut self, item: Node) -> Vec<Metadata> {
        let mut metadata = Vec::new();
        for attribute in item.attributes() {
            if !["Include", "Update", "Remove", "Condition"].contains(&attribute.name()) {
                let value = Value::new(attribute.value(), attribute.range_value(), item.document());
                metadata.push(Metadata { field: Field::named(attribute.name()), value, condition: Condition::Always });
            }
        }
        for child in elements(item) {
            metadata.push(Metadata {
                field: Field::named(child.tag_name().name()),
                value: Value::of_element(child),
                condition: self.condition_of(child, &Condition::Always),
            });
        }
        metadata
    }
}

impl Value {
    fn new(text: &str, within: Range<usize>, document: &Document) -> Self {
        let raw = document.input_text().get(within.clone()).unwrap_or_default();
        let at = within.start + raw.len() - raw.trim_start().len();
        let text = text.trim();
        Self { text: text.to_owned(), at, span: (raw.trim() == text).then(|| at..at + text.len()) }
    }

    fn of_element(element: Node) -> Self {
        let texts = || element.children().filter(Node::is_text);
        let whole: String = texts().filter_map(|node| node.text()).collect();
        let first = texts().find(|node| node.text().is_some_and(|text| !text.trim().is_empty()));
        Self::new(&whole, first.unwrap_or(element).range(), element.document())
    }
}

fn elements<'a, 'input>(parent: Node<'a, 'input>) -> impl Iterator<Item = Node<'a, 'input>> {
    parent.children().filter(Node::is_element)
}

/// The entries of a list that has `;` between them.
pub fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split(';').map(str::trim).filter(|entry| !entry.is_empty())
}

fn line_starts(text: &str) -> Vec<usize> {
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    [0].into_iter().chain(text.match_indices(line_end).map(|(at, _)| at + 1)).collect()
}
