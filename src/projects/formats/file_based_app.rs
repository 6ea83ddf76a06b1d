//! A C# file that is a project of its own, with directives such as `#:package Humanizer@2.14.1` before its code.

use super::Library;
use crate::nuget::text;

/// The packages and SDKs that a file names. A version is empty where the directive has none.
#[derive(Default)]
pub struct Directives {
    pub packages: Vec<Library>,
    pub sdks: Vec<Library>,
}

/// Reads the directives at the start of a file.
pub fn read(head: &str) -> Directives {
    let mut directives = Directives::default();
    let mut is_in_comment = false;
    for (number, line) in (1..).zip(text::with_line_feeds(head).lines()) {
        let line = line.trim();
        if is_in_comment || line.starts_with("/*") {
            is_in_comment = !line.contains("*/");
        } else if let Some(directive) = line.strip_prefix("#:") {
            directives.add(directive, number);
        } else if !line.is_empty() && !line.starts_with("//") && !line.starts_with('#') {
            break;
        }
    }
    directives
}

impl Directives {
    fn add(&mut self, directive: &str, line: usize) {
        let Some((kind, value)) = directive.trim().split_once(char::is_whitespace) else { return };
        let (id, version) = value.split_once('@').unwrap_or((value, ""));
        let library = Library::package(id.trim(), version.trim(), line);
        match kind {
            "package" => self.packages.push(library),
            "sdk" if !version.is_empty() => self.sdks.push(library),
            _ => {}
        }
    }
}
