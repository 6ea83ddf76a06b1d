//! Follows a package from its items to the text of its version.

use std::rc::Rc;

use super::{
    Line, Place, Project,
    condition::Truth,
    expression::whole_property,
    file::{Action, Field, File, Item, Kind, Value},
    properties::Position,
};
use crate::nuget::VersionRange;

/// How many properties one version is followed through.
const MAX_PROPERTIES: usize = 32;

/// What the files say of a version that restore used.
pub enum Written {
    At(Place),
    /// It is computed, or several places may be the one. `candidates` are those that say the same.
    Unclear {
        line: Line,
        candidates: Vec<Place>,
    },
    /// Every place that may be the one says something else.
    Differently(Place),
    Nowhere,
}

/// All that may give one field of one package its value.
#[derive(Default)]
pub(super) struct Sources {
    pub places: Vec<Place>,
    is_computed: bool,
    /// Something may apply or not, so the value may also come from elsewhere.
    is_doubtful: bool,
    /// The files include the item themselves, and do not only update it.
    is_included: bool,
    /// The last item that gives the field.
    line: Option<Line>,
}

/// An item that may apply.
pub(super) struct Mention<'a> {
    pub file: &'a Rc<File>,
    pub item: &'a Item,
    pub truth: Truth,
}

impl Project {
    /// The `Version` or `VersionOverride` of a reference. `framework` is as the project file spells it.
    pub fn own_version(&self, id: &str, field: Field, framework: Option<&str>, range: &VersionRange) -> Written {
        self.sources(id, &[Kind::PackageReference], field, framework).compared_with(range)
    }

    /// A central version, or a global reference's.
    pub fn central_version(&self, id: &str, framework: Option<&str>, range: &VersionRange) -> Written {
        self.central_sources(id, framework).compared_with(range)
    }

    /// Where to edit a reference's or a pin's version: its place, or its item if that is unclear.
    pub fn line_of(&self, id: &str, framework: Option<&str>, range: Option<&VersionRange>) -> Option<Line> {
        let mut fallback = None;
        for sources in self.version_sources(id, framework) {
            let mut places = sources.places.iter().filter(|place| range.is_none_or(|range| place.says(range)));
            if let Some(place) = places.next() {
                return Some(place.line());
            }
            fallback = fallback.or(sources.line);
        }
        fallback.or_else(|| self.mentions(id, &[Kind::PackageReference], framework).first().map(Mention::line))
    }

    /// Each package that the project may reference, under whatever conditions, with each place that may hold its version.
    pub fn places_of_references(&self) -> Vec<(&str, Place)> {
        let mut places = Vec::new();
        for id in self.included_ids(&[Kind::PackageReference, Kind::GlobalPackageReference]) {
            for sources in self.version_sources(id, None) {
                let is_overriding = sources.certain().is_some();
                places.extend(sources.places.into_iter().map(|place| (id.as_str(), place)));
                if is_overriding {
                    break;
                }
            }
        }
        places
    }

    pub(super) fn included_ids<'a>(&'a self, kinds: &'a [Kind]) -> impl Iterator<Item = &'a String> {
        let items = self.files().flat_map(|file| &file.items);
        items.filter(|item| item.action == Action::Include && kinds.contains(&item.kind)).flat_map(|item| &item.ids)
    }

    /// The first that has a value counts.
    pub(super) fn version_sources(&self, id: &str, framework: Option<&str>) -> [Sources; 3] {
        let own = |field| self.sources(id, &[Kind::PackageReference], field, framework);
        [own(Field::VersionOverride), own(Field::Version), self.central_sources(id, framework)]
    }

    pub(super) fn central_sources(&self, id: &str, framework: Option<&str>) -> Sources {
        self.sources(id, &[Kind::PackageVersion, Kind::GlobalPackageReference], Field::Version, framework)
    }

    /// In order. An item whose ids are computed may be about any.
    pub(super) fn mentions(&self, id: &str, kinds: &[Kind], framework: Option<&str>) -> Vec<Mention<'_>> {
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
            mentions[start..].sort_by_key(|mention| mention.item.at);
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

    pub(super) fn sources(&self, id: &str, kinds: &[Kind], field: Field, framework: Option<&str>) -> Sources {
        let mentions = self.mentions(id, kinds, framework);
        let mut values: Vec<(&Mention, &Value)> = Vec::new();
        let mut is_settled = false;
        for mention in &mentions {
            for metadata in mention.item.metadata.iter().filter(|metadata| metadata.field == Some(field)) {
                let truth = mention.truth.min(metadata.condition.holds(framework));
                let is_same_item = |(earlier, _): &(&Mention, _)| std::ptr::eq(earlier.item, mention.item);
                match truth {
                    Truth::No => continue,
                    Truth::Maybe => {}
                    Truth::Yes => {
                        values.retain(|earlier| mention.item.action == Action::Include && !is_same_item(earlier));
                        is_settled = true;
                    }
                }
                values.push((mention, &metadata.value));
            }
        }
        let mut sources = Sources {
            is_doubtful: !is_settled || !is_surely_included(&mentions),
            is_included: mentions.iter().any(|mention| mention.item.action == Action::Include),
            line: values.last().map(|(mention, _)| mention.line()),
            ..Sources::default()
        };
        let mut search = Search { project: self, framework, sources: &mut sources, properties_left: MAX_PROPERTIES };
        for (mention, value) in values {
            // A pattern's version is shared with packages that cannot be told.
            search.sources.is_computed |= mention.item.ids.is_empty();
            search.follow(mention.file, value, None, Position::END);
        }
        sources
    }
}

pub(super) fn is_surely_included(mentions: &[Mention]) -> bool {
    mentions.iter().any(|mention| mention.item.action == Action::Include && mention.truth == Truth::Yes)
        && mentions.iter().all(|mention| mention.item.action != Action::Remove)
}

struct Search<'a> {
    project: &'a Project,
    framework: Option<&'a str>,
    sources: &'a mut Sources,
    properties_left: usize,
}

impl Search<'_> {
    /// An item sees each property's last value, and a property sees the value that another had before it.
    fn follow(&mut self, file: &Rc<File>, value: &Value, property: Option<&str>, position: Position) {
        let Some(name) = whole_property(&value.text) else {
            match &value.span {
                Some(span) if !value.text.contains(['$', '@', '%']) => {
                    let property = property.map(str::to_owned);
                    self.sources.places.push(Place { file: file.clone(), span: span.clone(), property });
                }
                _ => self.sources.is_computed = true,
            }
            return;
        };
        let project = self.project;
        let candidates = project.candidates(&name, position, self.framework);
        self.sources.is_doubtful |= !candidates.is_defined || project.has_unread_import;
        self.sources.is_computed |= candidates.definitions.is_empty();
        for definition in candidates.definitions {
            let Some(left) = self.properties_left.checked_sub(1) else {
                self.sources.is_computed = true;
                return;
            };
            self.properties_left = left;
            let file = &project.sections[definition.position.section].file;
            self.follow(file, &definition.property.value, Some(&name), definition.position);
        }
    }
}

impl Sources {
    pub fn is_empty(&self) -> bool {
        self.line.is_none()
    }

    /// The one place, if nothing else can give the value.
    pub fn certain(&self) -> Option<&Place> {
        match &self.places[..] {
            [only] if !self.is_computed && !self.is_doubtful => Some(only),
            _ => None,
        }
    }

    fn compared_with(self, range: &VersionRange) -> Written {
        if self.is_included
            && !self.is_computed
            && self.places.iter().all(|place| place.contradicts(range))
            && let Some(place) = self.places.last()
        {
            return Written::Differently(place.clone());
        }
        let Some(line) = self.line else { return Written::Nowhere };
        let mut candidates: Vec<_> = self.places.into_iter().filter(|place| place.says(range)).collect();
        candidates.dedup_by(|a, b| a.key() == b.key());
        match &candidates[..] {
            [only] if !self.is_computed => Written::At(only.clone()),
            _ => Written::Unclear { line, candidates },
        }
    }
}

impl Place {
    fn says(&self, range: &VersionRange) -> bool {
        self.text().parse::<VersionRange>().is_ok_and(|own| own.to_string().eq_ignore_ascii_case(&range.to_string()))
    }

    pub(super) fn contradicts(&self, range: &VersionRange) -> bool {
        !self.text().is_empty() && !self.says(range)
    }
}

impl Mention<'_> {
    pub fn line(&self) -> Line {
        self.file.line_at(self.item.at)
    }
}
