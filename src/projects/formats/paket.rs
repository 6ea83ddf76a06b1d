//! `paket.lock`. Under each `NUGET` heading, packages are indented by four and their dependencies by six.

use super::{Content, DependencyFile, Foreign, Kind, Library, PackageDependency, Target, unknown};
use crate::error::Result;

const HEADINGS: [&str; 5] = ["NUGET", "GITHUB", "GIST", "GIT", "HTTP"];

/// The options that a group may have. A group with no packages has only these, or nothing.
const OPTIONS: [&str; 15] = [
    "CONDITION:",
    "CONTENT:",
    "COPY-CONTENT-TO-OUTPUT-DIR:",
    "COPY-LOCAL:",
    "FRAMEWORK:",
    "GENERATE-LOAD-SCRIPTS:",
    "IMPORT-TARGETS:",
    "LICENSE-DOWNLOAD:",
    "LOWEST_MATCHING:",
    "REDIRECTS:",
    "REFERENCES:",
    "RESTRICTION:",
    "SPECIFIC-VERSION:",
    "STORAGE:",
    "STRATEGY:",
];

pub(super) fn read(text: &str) -> Result<Content> {
    let mut groups = Vec::new();
    let mut libraries = Vec::<Library>::new();
    let mut heading = None;
    let mut is_paket = false;
    for (number, line) in (1..).zip(text.lines()) {
        let content = line.trim();
        let mut words = content.split_whitespace();
        let Some(first) = words.next() else { continue };
        let indent = line.len() - line.trim_start().len();
        if HEADINGS.contains(&content) && indent < 4 {
            heading = Some(content);
        } else if indent == 0 && first == "GROUP" {
            groups.push(std::mem::take(&mut libraries));
            heading = None;
        } else if indent == 0 && first.ends_with(':') && (is_paket || OPTIONS.contains(&first)) {
            // No option changes which packages there are.
        } else if !is_paket {
            return Ok(Content::Foreign(Foreign::Text));
        } else if heading.is_none() {
            return Err(unknown(format!("line {number} is under no heading, such as NUGET")));
        } else if heading != Some("NUGET") || first.ends_with(':') {
            // A source file, or the address of a feed.
        } else if indent >= 6 {
            let parent = libraries.last_mut().ok_or_else(|| unknown(format!("line {number} is under no package")))?;
            parent.dependencies.push(PackageDependency::new(first, ""));
        } else {
            let version = words.next().ok_or_else(|| unknown(format!("line {number} has no version")))?;
            libraries.push(Library::package(first, version.trim_matches(['(', ')']), number));
        }
        is_paket = true;
    }
    groups.push(libraries);
    Ok(DependencyFile::new(Kind::Paket, groups.into_iter().map(target).collect()).into())
}

fn target(libraries: Vec<Library>) -> Target {
    let mut target = Target { libraries, ..Target::default() };
    target.references = target.unreferenced().map(Library::reference).collect();
    target
}
