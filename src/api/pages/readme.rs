//! Renders a readme, which is a stranger's text, as HTML that runs nothing and loads nothing.
//!
//! Only the Markdown elements that are named here reach the HTML writer, which escapes their text.

use pulldown_cmark::{CodeBlockKind, Event, HeadingLevel, LinkType, Options, Parser, Tag, TagEnd};

use super::web_link;
use crate::{
    error::Result,
    feed::Documents,
    nuget::{FileKind, PackageId, Resource, Version, text},
    source::Source,
};

const MAX_MARKDOWN_BYTES: usize = 64 * 1024;
const MAX_DEPTH: usize = 24;
/// A short table can have a great many empty cells, so the length of the Markdown does not bound these.
const MAX_ELEMENTS: usize = 10_000;
/// Of all links together. A reference link repeats its address each time that it is used.
const MAX_LINK_BYTES: usize = 64 * 1024;

pub struct Readme {
    pub html: String,
    /// Whether a limit ended it early.
    pub is_cut_off: bool,
}

impl Readme {
    /// `None` if the package has no readme, or one with nothing to show.
    pub async fn read(source: &Source, id: &PackageId, version: &Version) -> Result<Option<Self>> {
        let file = source.get(&Resource::File(FileKind::Readme, id.clone(), version.clone())).await?;
        if file.is_not_found() {
            return Ok(None);
        }
        // The one byte more tells `render` that the file goes on.
        let start = file.read(|markdown| Ok(markdown[..markdown.len().min(MAX_MARKDOWN_BYTES + 1)].to_vec())).await?;
        let readme = source.compute(move || Ok(Self::render(&start))).await?;
        Ok((readme.is_cut_off || !readme.html.is_empty()).then_some(readme))
    }

    fn render(file: &[u8]) -> Self {
        let markdown = text::decode(&file[..file.len().min(MAX_MARKDOWN_BYTES)]);
        let mut sanitizer = Sanitizer::default();
        let mut events = Parser::new_ext(&markdown, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH);
        let is_within_limits = events.all(|event| sanitizer.add(event));
        Self { html: sanitizer.into_html(), is_cut_off: !is_within_limits || file.len() > MAX_MARKDOWN_BYTES }
    }
}

/// Gathers the events that are safe to write.
#[derive(Default)]
struct Sanitizer<'a> {
    kept: Vec<Event<'a>>,
    /// The end of each element that is open, or `None` where only the element's content is kept.
    open: Vec<Option<TagEnd>>,
    elements: usize,
    link_bytes: usize,
}

impl<'a> Sanitizer<'a> {
    /// Returns false, and adds nothing, if the event would pass a limit.
    fn add(&mut self, event: Event<'a>) -> bool {
        match event {
            Event::Start(tag) => return self.start(tag),
            Event::End(end) => {
                // An image with no description would be a link that nobody can see.
                if end == TagEnd::Image && matches!(self.kept.last(), Some(Event::Start(Tag::Link { .. }))) {
                    self.kept.push(Event::Text("image".into()));
                }
                self.kept.extend(self.open.pop().flatten().map(Event::End));
            }
            Event::Text(_) | Event::Code(_) | Event::SoftBreak | Event::HardBreak | Event::Rule => {
                self.kept.push(event)
            }
            // A table's cell has no other way to break a line, and its words would run together.
            Event::InlineHtml(html) if html.starts_with("<br") => self.kept.push(Event::HardBreak),
            _ => {}
        }
        true
    }

    fn start(&mut self, tag: Tag<'a>) -> bool {
        self.elements += 1;
        if let Tag::Link { dest_url, title, .. } | Tag::Image { dest_url, title, .. } = &tag {
            self.link_bytes += dest_url.len() + title.len();
        }
        if self.open.len() == MAX_DEPTH || self.elements > MAX_ELEMENTS || self.link_bytes > MAX_LINK_BYTES {
            return false;
        }
        let safe = self.safe_form_of(tag);
        self.open.push(safe.as_ref().map(Tag::to_end));
        self.kept.extend(safe.map(Event::Start));
        true
    }

    fn safe_form_of(&self, tag: Tag<'a>) -> Option<Tag<'a>> {
        match tag {
            // Links cannot nest, so a badge keeps the link around it and loses the one to its picture.
            Tag::Link { .. } | Tag::Image { .. } if self.open.contains(&Some(TagEnd::Link)) => None,
            Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. } => {
                let dest_url = web_link(&dest_url)?.into();
                Some(Tag::Link { link_type: LinkType::Inline, dest_url, title: "".into(), id: "".into() })
            }
            // The page's own headings take the first two levels.
            Tag::Heading { level, .. } => {
                let level = HeadingLevel::try_from(level as usize + 2).unwrap_or(HeadingLevel::H6);
                Some(Tag::Heading { level, id: None, classes: Vec::new(), attrs: Vec::new() })
            }
            // A language would be written as a class, and an alignment as a style.
            Tag::CodeBlock(_) => Some(Tag::CodeBlock(CodeBlockKind::Indented)),
            Tag::Table(_) => Some(Tag::Table(Vec::new())),
            Tag::Paragraph | Tag::BlockQuote(None) | Tag::List(_) | Tag::Item => Some(tag),
            Tag::TableHead | Tag::TableRow | Tag::TableCell => Some(tag),
            Tag::Emphasis | Tag::Strong | Tag::Strikethrough => Some(tag),
            _ => None,
        }
    }

    /// Closes the elements that a limit has left open.
    fn into_html(self) -> String {
        let ends = self.open.into_iter().rev().flatten().map(Event::End);
        let mut html = String::new();
        pulldown_cmark::html::push_html(&mut html, self.kept.into_iter().chain(ends));
        html
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_gives_only_known_tags_that_are_all_closed() {
        let pieces: Vec<_> =
            "[ ] ( ) ! < > <b <br> \" ' ` ``` * ~~ # - 1. | |:-| : \\ &#106; a [a]: javascript: http://a/"
                .split(' ')
                .chain([" ", "\n", "\n\n", "> > > > > > > > > > > > "])
                .collect();
        let known = "a blockquote code del em h3 h4 h5 h6 li ol p pre strong table tbody td th thead tr ul";
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let markdown: String = (0..40).map(|_| *random.choice(&pieces).unwrap()).collect();
            let html = Readme::render(markdown.as_bytes()).html;
            let mut open = Vec::new();
            for tag in html.split('<').skip(1).map(|rest| rest.split('>').next().unwrap()) {
                match tag.split_once(' ').unwrap_or((tag, "")) {
                    ("br" | "hr", "/") => {}
                    (name, "") if name.starts_with('/') => assert_eq!(open.pop(), Some(&name[1..]), "{markdown:?}"),
                    (name, attributes) => {
                        let is_link = attributes.starts_with("href=\"http://") && attributes.matches('"').count() == 2;
                        assert!(attributes.is_empty() || is_link || name == "ol", "{markdown:?} gave {tag}");
                        assert!(known.split(' ').any(|known| known == name), "{markdown:?} gave {tag}");
                        open.push(name);
                    }
                }
            }
            assert!(open.is_empty(), "{markdown:?}");
        }
    }
}
