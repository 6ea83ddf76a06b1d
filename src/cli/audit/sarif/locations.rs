//! A finding's line as SARIF has it: a file of the repository, and a region with columns.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use url::Url;

use crate::{
    nuget::text,
    projects::{audit::findings::Finding, formats, msbuild::Location, repository::checkout_root},
    sorting::Order,
};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub struct Locations<'a> {
    files: HashMap<&'a Path, Artifact>,
}

#[derive(Default)]
struct Artifact {
    uri: String,
    /// Only for the lines that have a finding.
    columns: HashMap<usize, Columns>,
}

/// In UTF-16 units, counted from 1. The end is the first one after the text.
#[derive(Clone, Copy)]
struct Columns {
    start: usize,
    end: usize,
}

const EMPTY_LINE: Columns = Columns { start: 1, end: 1 };

impl<'a> Locations<'a> {
    /// Reads each file once, however many findings it has. `given` has the command's paths.
    pub fn of(findings: &'a [Finding], given: &[PathBuf]) -> Self {
        let mut files = HashMap::<&Path, Artifact>::new();
        for Finding { location, .. } in findings {
            files.entry(&location.path).or_default().columns.insert(location.line, EMPTY_LINE);
        }
        let roots = roots(given);
        for (path, artifact) in &mut files {
            artifact.uri = uri(path, &roots);
            // A pipe has been read already.
            if path.is_file() {
                artifact.measure(&text::decode(&formats::load(path).unwrap_or_default()));
            }
        }
        Self { files }
    }

    pub fn physical(&self, Location { path, line }: &Location) -> Value {
        let artifact = self.files.get(path.as_path());
        let Columns { start, end } = artifact.and_then(|it| it.columns.get(line)).copied().unwrap_or(EMPTY_LINE);
        json!({
            "artifactLocation": { "uri": artifact.map(|artifact| &artifact.uri) },
            "region": { "startLine": line, "startColumn": start, "endLine": line, "endColumn": end },
        })
    }
}

impl Artifact {
    fn measure(&mut self, text: &str) {
        let units = |text: &str| text.encode_utf16().count();
        for (number, line) in (1..).zip(text.lines()) {
            let Some(columns) = self.columns.get_mut(&number) else { continue };
            let end = units(line.trim_end()) + 1;
            *columns = Columns { start: end - units(line.trim()), end };
        }
    }
}

/// The folders that files are named from: the checkouts of the given paths, and then the working folder's.
fn roots(given: &[PathBuf]) -> Vec<PathBuf> {
    let here = Path::new(".").canonicalize().unwrap_or_default();
    let real = given.iter().filter_map(|path| path.canonicalize().ok());
    let mut roots: Vec<_> = real.filter_map(|path| Some(checkout_root(&path, &here)?.to_owned())).collect();
    // An inner checkout comes before the one around it.
    roots.order_by(|a, b| b.cmp(a));
    roots.push(checkout_root(&here, &here).unwrap_or(&here).to_owned());
    roots
}

/// From the repository's root where possible, and with links resolved, since GitHub shows no result in a link.
fn uri(path: &Path, roots: &[PathBuf]) -> String {
    let real = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let path = roots.iter().find_map(|root| real.strip_prefix(root).ok()).unwrap_or(&real);
    if let Ok(url) = Url::from_file_path(path) {
        return url.into();
    }
    let escaped = path.iter().map(|part| utf8_percent_encode(&part.to_string_lossy(), ESCAPED).to_string());
    Vec::from_iter(escaped).join("/")
}
