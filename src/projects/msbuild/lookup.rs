//! Follows a package from its items to the text of its version.

use std::rc::Rc;

use super::{
    Location, Project, VersionText,
    condition::Truth,
    file::{Action, Field, File, Item, ItemKind, Value},
    properties::{Position, whole_property},
};
use crate::{nuget::VersionRange, projects::formats::Origin, sorting::Order};

/// How many properties one version is followed through.
const MAX_PROPERTIES: usize = 32;

/// What the files say of a version that restore used.
pub enum Lookup {
    At(VersionText),
    /// It is computed, or several places may be the one. `candidates` are those that say the same.
    Unclear {
        line: Location,
        candidates: Vec<VersionText>,
    },
    /// Every place that may be the one says something else.
    Differently(VersionText),
    Nowhere,
}

/// All that may give one field of one package its value.
#[derive(Default)]
pub(super) struct Values {
    pub texts: Vec<VersionText>,
    is_computed: bool,
    /// Whether something may apply or not, so that the value may also come from elsewhere.
    is_doubtful: bool,
    /// Whether the files include the item themselves, and do not only update it.
    is_included: bool,
    /// The last item that gives the field.
    line: Option<Location>,
}

/// An item that may apply.
pub(super) struct Mention<'a> {
    pub file: &'a Rc<File>,
    pub item: &'a Item,
    pub truth: Truth,
}

impl Project {
    /// Finds the text that gave a package the range that restore used. `framework` is as the project file spells it.
    pub fn find_version(&self, id: &str, origin: Origin, framework: Option<&str>, range: &VersionRange) -> Lookup {
        self.values_from(origin, id, framework).compared_with(range)
    }

    /// Where to edit a reference's or a pin's version: its place, or its item if that is unclear.
    pub fn line_of(&self, id: &str, framework: Option<&str>, range: Option<&VersionRange>) -> Option<Location> {
        let mut fallback = None;
        for values in self.version_values(id, framework) {
            let mut texts = values.texts.iter().filter(|text| range.is_none_or(|range| text.says(range)));
            if let Some(text) = texts.next() {
                return Some(text.line());
            }
            fallback = fallback.or(values.line);
        }
        fallback.or_else(|| self.mentions(id, &[ItemKind::PackageReference], framework).first().map(Mention::line))
    }

    /// Lists each package that the project may reference under any condition, with each text that may be its version.
    pub fn versions_of_references(&self) -> Vec<(&str, VersionText)> {
        let mut texts = Vec::new();
        for id in self.included_ids(ItemKind::REFERENCES) {
            for values in self.version_values(id, None) {
                let is_overriding = values.certain().is_some();
                texts.extend(values.texts.into_iter().map(|text| (id.as_str(), text)));
                if is_overriding {
                    break;
                }
            }
        }
        texts
    }

    /// The ids that items of these kinds include, under whatever conditions.
    pub fn included_ids<'a>(&'a self, kinds: &'a [ItemKind]) -> impl Iterator<Item = &'a String> {
        let items = self.files().flat_map(|file| &file.items);
        items.filter(|item| item.action == Action::Include && kinds.contains(&item.kind)).flat_map(|item| &item.ids)
    }

    /// The values that may give a reference its version. The first that is not empty counts.
    pub(super) fn version_values(&self, id: &str, framework: Option<&str>) -> [Values; 3] {
        [Origin::VersionOverride, Origin::Version, Origin::Central]
            .map(|origin| self.values_from(origin, id, framework))
    }

    fn values_from(&self, origin: Origin, id: &str, framework: Option<&str>) -> Values {
        match origin {
            Origin::Version => self.values(id, &[ItemKind::PackageReference], Field::Version, framework),
            Origin::VersionOverride => {
                self.values(id, &[ItemKind::PackageReference], Field::VersionOverride, framework)
            }
            Origin::Central => self.values(id, ItemKind::CENTRAL, Field::Version, framework),
        }
    }

    /// Lists the items that may be about an id, in order. An item whose ids are computed may be about any.
    pub(super) fn mentions(&self, id: &str, kinds: &[ItemKind], framework: Option<&str>) -> Vec<Mention<'_>> {
        let id = id.to_lowercase();
        let mut mentions = Vec::new();
        for (number, section) in self.sections.iter().enumerate() {
            let file = &section.file;
            let start = mentions.len();
            for position in file.items_by_id.get(&id).into_iter().flatten().chain(&file.computed_items) {
                let item = &file.items[*position];
                if !kinds.contains(&item.kind) || !section.bytes.contains(&item.at) {
                    continue;
                }
                let is_about_it = if item.ids.is_empty() { Truth::Maybe } else { Truth::Yes };
                let truth =
                    item.condition.holds(framework).min(self.section_applies(number, framework)).min(is_about_it);
                if truth != Truth::No {
                    mentions.push(Mention { file, item, truth });
                }
            }
            mentions[start..].order_by_key(|mention| mention.item.at);
        }
        // What was removed is gone, and an update does nothing to an item that is included after it.
        let is_sure = |mention: &Mention, action| mention.item.action == action && mention.truth == Truth::Yes;
        if let Some(removal) = mentions.iter().rposition(|mention| is_sure(mention, Action::Remove)) {
            mentions.drain(..=removal);
        }
        // A computed item that is included is another package's, or restore would warn of a duplicate.
        mentions.retain(|mention| mention.item.action != Action::Include || !mention.item.ids.is_empty());
        if let Some(first) = mentions.iter().position(|mention| mention.item.action == Action::Include) {
            mentions.drain(..first);
        }
        mentions
    }

    pub(super) fn values(&self, id: &str, kinds: &[ItemKind], field: Field, framework: Option<&str>) -> Values {
        let mentions = self.mentions(id, kinds, framework);
        let mut given: Vec<(&Mention, &Value)> = Vec::new();
        let mut is_settled = false;
        for mention in &mentions {
            for metadata in mention.item.metadata.iter().filter(|metadata| metadata.field == Some(field)) {
                let truth = mention.truth.min(metadata.condition.holds(framework));
                let is_same_item = |(earlier, _): &(&Mention, _)| std::ptr::eq(earlier.item, mention.item);
                match truth {
                    Truth::No => continue,
                    Truth::Maybe => {}
                    Truth::Yes => {
                        given.retain(|earlier| mention.item.action == Action::Include && !is_same_item(earlier));
                        is_settled = true;
                    }
                }
                given.push((mention, &metadata.value));
            }
        }
        let mut values = Values {
            is_doubtful: !is_settled || !is_surely_included(&mentions),
            is_included: mentions.iter().any(|mention| mention.item.action == Action::Include),
            line: given.last().map(|(mention, _)| mention.line()),
            ..Values::default()
        };
        let mut search = Search { project: self, framework, values: &mut values, properties_left: MAX_PROPERTIES };
        for (mention, value) in given {
            // A pattern's version is shared with packages that cannot be told.
            search.values.is_computed |= mention.item.ids.is_empty();
            search.follow(mention.file, value, None, Position::END);
        }
        values
    }
}

pub(super) fn is_surely_included(mentions: &[Mention]) -> bool {
    mentions.iter().any(|mention| mention.item.action == Action::Include && mention.truth == Truth::Yes)
        && mentions.iter().all(|mention| mention.item.action != Action::Remove)
}

struct Search<'a> {
    project: &'a Project,
    framework: Option<&'a str>,
    values: &'a mut Values,
    properties_left: usize,
}

impl Search<'_> {
    /// Follows a value through properties. An item sees their last values, and a property sees the earlier ones.
    fn follow(&mut self, file: &Rc<File>, value: &Value, property: Option<&str>, position: Position) {
        let Some(name) = whole_property(&value.text) else {
            match &value.span {
                Some(span) if !value.text.contains(['$', '@', '%']) => {
                    let property = property.map(str::to_owned);
                    self.values.texts.push(VersionText { file: file.clone(), span: span.clone(), property });
                }
                _ => self.values.is_computed = true,
            }
            return;
        };
        let project = self.project;
        let candidates = project.candidates(&name, position, self.framework);
        self.values.is_doubtful |= !candidates.is_defined || project.has_unread_import;
        self.values.is_computed |= candidates.definitions.is_empty();
        for definition in candidates.definitions {
            let Some(left) = self.properties_left.checked_sub(1) else {
                self.values.is_computed = true;
                return;
            };
            self.properties_left = left;
            let file = &project.sections[definition.position.section].file;
            self.follow(file, &definition.property.value, Some(&name), definition.position);
        }
    }
}

impl Values {
    pub fn is_empty(&self) -> bool {
        self.line.is_none()
    }

    /// The one place, if nothing else can give the value.
    pub fn certain(&self) -> Option<&VersionText> {
        match &self.texts[..] {
            [only] if !self.is_computed && !self.is_doubtful => Some(only),
            _ => None,
        }
    }

    fn compared_with(self, range: &VersionRange) -> Lookup {
        if self.is_included
            && !self.is_computed
            && self.texts.iter().all(|text| text.contradicts(range))
            && let Some(text) = self.texts.last()
        {
            return Lookup::Differently(text.clone());
        }
        let Some(line) = self.line else { return Lookup::Nowhere };
        let mut candidates: Vec<_> = self.texts.into_iter().filter(|text| text.says(range)).collect();
        candidates.dedup_by(|a, b| a.key() == b.key());
        match &candidates[..] {
            [only] if !self.is_computed => Lookup::At(only.clone()),
            _ => Lookup::Unclear { line, candidates },
        }
    }
}

impl VersionText {
    fn says(&self, range: &VersionRange) -> bool {
        self.text().parse::<VersionRange>().is_ok_and(|own| own.to_string().eq_ignore_ascii_case(&range.to_string()))
    }

    pub fn contradicts(&self, range: &VersionRange) -> bool {
        !self.text().is_empty() && !self.says(range)
    }
}

impl Mention<'_> {
    pub fn line(&self) -> Location {
        self.file.line_at(self.item.at)
    }
}
