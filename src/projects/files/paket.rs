//! `paket.lock`. Under each `NUGET` heading, packages are indented by four and their dependencies by six.

use super::{DependencyFile, Library, Target};

const HEADINGS: [&str; 5] = ["NUGET", "GITHUB", "GIST", "GIT", "HTTP"];

/// `None` if it is not one.
pub(super) fn read(text: &str) -> Option<DependencyFile> {
    let (mut targets, mut heading) = (vec![Target::default()], None);
    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        let (content, libraries) = (line.trim(), &mut targets.last_mut()?.libraries);
        let (id, rest) = content.split_once(' ').unwrap_or((content, ""));
        let bracketed =
            rest.strip_prefix('(').and_then(|rest| rest.split_once(')')).map(|(inner, _)| inner.trim().to_owned());
        match line.len() - line.trim_start().len() {
            0 if id == "GROUP" => targets.push(Target::default()),
            0 => heading = HEADINGS.into_iter().find(|known| *known == content).or(heading),
            _ if heading != Some("NUGET") || id.ends_with(':') => {}
            6.. => libraries.last_mut()?.dependencies.push((id.to_owned(), String::new())),
            _ => libraries.push(Library { id: id.to_owned(), version: Some(bracketed?), dependencies: Vec::new() }),
        }
    }
    for target in &mut targets {
        target.references = target.unreferenced().map(Library::reference).collect();
    }
    heading.map(|_| DependencyFile { targets, downloads: Vec::new() })
}
