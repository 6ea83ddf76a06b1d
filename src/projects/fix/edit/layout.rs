//! Puts a new item beside those of its kind, and lays it out as they are.

use roxmltree::{Document, Node};

use super::Splice;
use crate::{
    nuget::Version,
    projects::{
        fix::plan::NewReference,
        msbuild::{Field, ItemKind},
    },
};

pub struct NewItem {
    kind: ItemKind,
    id: String,
    /// The name and value of each piece of metadata.
    metadata: Vec<(&'static str, String)>,
    condition: Option<String>,
    /// Why it is there. This follows the item on its line.
    comment: String,
}

/// How a file is laid out.
struct Page<'a> {
    text: &'a str,
    line_end: &'static str,
    /// One level of indentation.
    step: &'a str,
}

/// How an item is written.
struct Style {
    quote: char,
    /// What closes an empty element.
    close: &'static str,
    /// The spacing of metadata, if they are child elements and not attributes.
    children: Option<Spacing>,
}

#[derive(Default)]
struct Spacing {
    before_child: String,
    before_end_tag: String,
}

impl NewItem {
    pub fn central(id: &str, version: &Version, comment: &str) -> Self {
        Self {
            kind: ItemKind::PackageVersion,
            id: id.to_owned(),
            metadata: vec![("Version", version.to_string())],
            condition: None,
            comment: as_comment(comment),
        }
    }

    pub fn reference(reference: &NewReference, comment: &str) -> Self {
        let version = reference.version.as_ref().map(|version| ("Version", version.to_string()));
        let private = reference.is_private.then(|| ("PrivateAssets", "all".to_owned()));
        let assets = reference.included_assets.as_deref().map(|kinds| ("IncludeAssets", escaped(kinds)));
        let tests: Vec<_> =
            reference.frameworks.iter().map(|name| format!("'$(TargetFramework)' == '{name}'")).collect();
        Self {
            kind: ItemKind::PackageReference,
            id: reference.id.clone(),
            metadata: version.into_iter().chain(private).chain(assets).collect(),
            condition: (!tests.is_empty()).then(|| tests.join(" Or ")),
            comment: as_comment(comment),
        }
    }

    fn write(&self, style: &Style) -> String {
        format!("{} {}", self.element(style), self.comment)
    }

    fn element(&self, style: &Style) -> String {
        let Style { quote, close, children } = style;
        let name = self.kind.name();
        let mut text = format!("<{name} Include={quote}{}{quote}", escaped(&self.id));
        let children = if self.metadata.is_empty() { &None } else { children };
        if children.is_none() {
            text.extend(self.metadata.iter().map(|(key, value)| format!(" {key}={quote}{value}{quote}")));
        }
        text.extend(self.condition.iter().map(|condition| format!(" Condition=\"{}\"", escaped(condition))));
        let Some(Spacing { before_child, before_end_tag }) = children else { return text + close };
        text.push('>');
        text.extend(self.metadata.iter().map(|(key, value)| format!("{before_child}<{key}>{value}</{key}>")));
        format!("{text}{before_end_tag}</{name}>")
    }
}

/// Writes a comment of one short line in ASCII. Upstream names the advisories, so no text may end the comment.
fn as_comment(text: &str) -> String {
    const LONGEST: usize = 200;
    let mut safe = String::new();
    for character in text.chars().take(LONGEST) {
        let is_plain = character.is_ascii_alphanumeric() || " .,_".contains(character);
        let is_single_hyphen = character == '-' && !safe.ends_with('-');
        safe.push(if is_plain || is_single_hyphen { character } else { '_' });
    }
    format!("<!-- {safe} -->")
}

/// Escapes text as ASCII, which every encoding has.
fn escaped(text: &str) -> String {
    let escape = |character: char| match character {
        '&' | '<' | '"' | '\u{7F}'.. => format!("&#{};", u32::from(character)),
        plain => plain.to_string(),
    };
    text.chars().map(escape).collect()
}

pub fn insertions(document: &Document, mut items: Vec<NewItem>) -> Vec<Splice> {
    let root = document.root_element();
    let page = Page::of(root);
    items.sort_by_cached_key(|item| (item.kind, item.id.to_lowercase()));
    let mut splices = Vec::new();
    let mut homeless = Vec::new();
    for item in items {
        match page.beside_its_kind(root, &item) {
            Some(splice) => splices.push(splice),
            None => homeless.push(item),
        }
    }
    if !homeless.is_empty() {
        splices.push(page.in_new_group(root, &homeless));
    }
    splices
}

impl<'a> Page<'a> {
    fn of(root: Node<'_, 'a>) -> Self {
        let text = root.document().input_text();
        let line_end = match text.find(['\r', '\n']).map(|at| &text.as_bytes()[at..]) {
            Some([b'\r', b'\n', ..]) => "\r\n",
            Some([b'\r', ..]) => "\r",
            _ => "\n",
        };
        let mut page = Self { text, line_end, step: "  " };
        let indents = root.children().filter(Node::is_element).filter_map(|child| page.indent_of(child));
        page.step = indents.into_iter().find(|indent| !indent.is_empty()).unwrap_or(page.step);
        page
    }

    /// Adds an item to the largest group without a condition: in its place if that is sorted, and otherwise last.
    fn beside_its_kind(&self, root: Node, item: &NewItem) -> Option<Splice> {
        let groups =
            root.children().filter(|group| group.tag_name().name() == "ItemGroup" && !group.has_attribute("Condition"));
        let is_kin = |sibling: &Node| {
            sibling.is_element() && ItemKind::of(*sibling) == Some(item.kind) && sibling.has_attribute("Include")
        };
        let kin: Vec<Node> = groups.map(|group| group.children().filter(is_kin).collect()).max_by_key(Vec::len)?;
        let ids: Vec<_> =
            kin.iter().map(|sibling| sibling.attribute("Include").unwrap_or_default().to_lowercase()).collect();
        let is_sorted = ids.len() > 1 && ids.is_sorted();
        let position = if is_sorted { ids.partition_point(|id| *id <= item.id.to_lowercase()) } else { ids.len() };
        let model = *kin.get(position.saturating_sub(1))?;
        let after = if position == 0 { model.parent()?.first_child()?.range().start } else { model.range().end };
        let (at, lead) = match self.indent_of(model) {
            Some(indent) => (self.end_of_line(after), format!("{}{indent}", self.line_end)),
            None => (after, self.blanks_before(model.range().start).to_owned()),
        };
        Some(Splice { range: at..at, text: lead + &item.write(&self.style_of(model)) })
    }

    /// Adds a new group after the last one, or else after whatever is last.
    fn in_new_group(&self, root: Node, items: &[NewItem]) -> Splice {
        let Self { line_end, step, .. } = self;
        let elements = || root.children().filter(Node::is_element);
        let mut groups = elements().filter(|child| ["ItemGroup", "PropertyGroup"].contains(&child.tag_name().name()));
        let previous = groups.next_back().or_else(|| elements().next_back());
        let indent = previous.and_then(|previous| self.indent_of(previous)).unwrap_or(step);
        let style = Style { quote: '"', close: " />", children: None };
        let lines: String =
            items.iter().map(|item| format!("{line_end}{indent}{step}{}", item.write(&style))).collect();
        let group = format!("{line_end}{indent}<ItemGroup>{lines}{line_end}{indent}</ItemGroup>");
        if let Some(previous) = previous {
            let at = self.end_of_line(previous.range().end);
            let gap = if self.follows_an_empty_line(previous) { line_end } else { "" };
            return Splice { range: at..at, text: format!("{gap}{group}") };
        }
        let whole = root.range();
        let element = &self.text[whole.clone()];
        match element.strip_suffix("/>") {
            Some(start) => Splice {
                range: whole.start + start.trim_end().len()..whole.end,
                text: format!(">{group}{line_end}</Project>"),
            },
            None => {
                let end_tag = element.rfind("</").unwrap_or(element.len());
                let at = whole.start + element[..end_tag].trim_end().len();
                let has_own_line = element[..end_tag].trim_end_matches([' ', '\t']).ends_with(['\r', '\n']);
                Splice { range: at..at, text: if has_own_line { group } else { group + line_end } }
            }
        }
    }

    fn style_of(&self, model: Node) -> Style {
        let written = &self.text[model.range()];
        let include = model.attribute_node("Include").map(|attribute| attribute.range());
        let quote = if include.is_some_and(|range| self.text[range].ends_with('\'')) { '\'' } else { '"' };
        let is_tight = written.strip_suffix("/>").is_some_and(|rest| !rest.ends_with(char::is_whitespace));
        let version = model.children().find(|child| Field::named(child.tag_name().name()) == Some(Field::Version));
        let lead = |node: Node| self.indent_of(node).map(|indent| format!("{}{indent}", self.line_end));
        let spacing = |version| Some(Spacing { before_child: lead(version)?, before_end_tag: lead(model)? });
        let children = version.map(|version| spacing(version).unwrap_or_default());
        Style { quote, close: if is_tight { "/>" } else { " />" }, children }
    }

    fn blanks_before(&self, position: usize) -> &'a str {
        let before = &self.text[..position];
        &before[before.trim_end_matches([' ', '\t']).len()..]
    }

    /// The indentation of a node, if it is the first on its line.
    fn indent_of(&self, node: Node) -> Option<&'a str> {
        let start = node.range().start;
        let indent = self.blanks_before(start);
        self.text[..start - indent.len()].ends_with(['\r', '\n']).then_some(indent)
    }

    fn follows_an_empty_line(&self, node: Node) -> bool {
        let before = &self.text[..node.range().start];
        before[before.trim_end().len()..].matches(self.line_end).count() > 1
    }

    /// Skips the blanks and comments that end a line, so that a comment stays with its item. If more follows, it stays.
    fn end_of_line(&self, position: usize) -> usize {
        let mut rest = self.text[position..].trim_start_matches([' ', '\t']);
        while let Some((_, after)) = rest.strip_prefix("<!--").and_then(|comment| comment.split_once("-->")) {
            rest = after.trim_start_matches([' ', '\t']);
        }
        if rest.starts_with(['\r', '\n']) { self.text.len() - rest.len() } else { position }
    }
}
