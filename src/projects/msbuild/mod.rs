//! Finds the place where a version is written: in a project file, in `Directory.*.props` or `Directory.*.targets`, or
//! in a file that these import.
//!
//! This is no MSBuild evaluator. Restore's output says what is true, and the files are searched for the one place that
//! says it. Of conditions, only those on the target framework are understood; any other may or may not hold.

mod additions;
mod cache;
mod certain;
mod condition;
mod encoding;
mod file;
mod imports;
mod lookup;
pub mod paths;
mod properties;

use std::{
    fmt,
    ops::Range,
    path::{Path, PathBuf},
    rc::Rc,
};

pub use cache::{Files, ReadError, Unreadable};
use condition::Condition;
pub use file::{Field, File, ItemKind, list, parse_xml};
pub use lookup::Lookup;

/// A project file with all that it imports.
pub struct Project {
    file: Rc<File>,
    /// The parts of its files, in the order in which MSBuild reads them.
    sections: Vec<Section>,
    /// Whether some import could not be followed, so that the project may have more than these files show.
    has_unread_import: bool,
    /// The first such import that may read or set the project's properties. Neither MSBuild's own files count, nor an
    /// optional hook that no file sets.
    pub unread_import: Option<Location>,
}

/// The part of a file that lies between two of its imports.
struct Section {
    file: Rc<File>,
    bytes: Range<usize>,
    /// The conditions of the imports that lead here.
    condition: Condition,
    /// Whether an earlier import, under another condition, leads to the same file.
    is_repeated: bool,
}

/// Text that is the whole of a version, or of a range.
#[derive(Clone)]
pub struct VersionText {
    pub file: Rc<File>,
    /// The bytes of the file's text that hold it.
    pub span: Range<usize>,
    /// The name of the property whose value it is, if any, in lower case.
    pub property: Option<String>,
}

/// A line of a file.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Location {
    pub path: PathBuf,
    /// The number of the line, counted from 1.
    pub line: usize,
}

impl Project {
    pub fn file(&self) -> &Rc<File> {
        &self.file
    }

    /// Lists each of its files once, the project's own included.
    pub fn files(&self) -> impl Iterator<Item = &Rc<File>> {
        self.sections
            .iter()
            .filter(|section| section.bytes.start == 0 && !section.is_repeated)
            .map(|section| &section.file)
    }
}

impl VersionText {
    pub fn text(&self) -> &str {
        &self.file.text[self.span.clone()]
    }

    pub fn line(&self) -> Location {
        self.file.line_at(self.span.start)
    }

    /// A key that is the same for every project that reads this place, by whatever path.
    pub fn key(&self) -> (&Path, usize) {
        (&self.file.real_path, self.span.start)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}
