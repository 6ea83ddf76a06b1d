//! Dependency files, told apart by their content, and read as their tools and people save them.

mod assets;
mod deps;
pub mod file_based_app;
mod graph;
mod json;
mod json_kinds;
mod lock;
mod manifests;
mod model;
mod packages;
mod packages_config;
mod paket;
pub mod tool_settings;
mod usage;

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

pub use json::parse_json;
pub use model::{
    Declared, DependencyFile, Kind, Library, LibraryKind, Origin, PackageReference, ProjectReference, Restore, Target,
};
pub use usage::{Link, PackageIdentity, Usage, UsedPackage, check_count};

pub use crate::nuget::documents::nuspec::PackageDependency;
use crate::{
    error::{Error, Result},
    nuget::text,
};

const MAX_FILE_SIZE: u64 = 256 << 20;

/// What a file turned out to be.
pub enum Content {
    File(Box<DependencyFile>),
    Foreign(Foreign),
}

/// Something that is not a dependency file. A damaged dependency file is an error instead.
#[derive(Debug, thiserror::Error)]
pub enum Foreign {
    #[error("this is not a dependency file: it is JSON of another kind")]
    JsonObject,
    #[error("this is not a dependency file: it is JSON, but not a JSON object")]
    JsonValue,
    #[error("this is not a dependency file: its `dependencies` are not NuGet's: {0:.200}")]
    OtherLock(String),
    #[error("this is not a dependency file: it is XML, but its root is not <packages>")]
    Xml,
    #[error("package {0:.128} has no version, as in Chocolatey's packages.config; NuGet needs one")]
    Chocolatey(String),
    #[error("a project file needs MSBuild to be read rightly: restore it, and send obj/project.assets.json")]
    ProjectFile,
    #[error("this is not a dependency file: it is empty, and not a JSON object, XML or a paket.lock")]
    Blank,
    #[error("this is not a dependency file: it is not a JSON object, XML or a paket.lock")]
    Text,
}

impl From<DependencyFile> for Content {
    fn from(file: DependencyFile) -> Self {
        Self::File(Box::new(file))
    }
}

/// Reads a file's bytes. A file that is too large is refused before it is read.
pub fn load(path: &Path) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other("it is larger than 256 MiB");
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    if size > MAX_FILE_SIZE {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize);
    // A pipe has no size to go by.
    if file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_SIZE {
        return Err(too_large());
    }
    Ok(bytes)
}

pub fn read(bytes: &[u8]) -> Result<Content> {
    let text = text::decode(bytes);
    match text.trim_start().chars().next() {
        None => Ok(Content::Foreign(Foreign::Blank)),
        Some('<') => packages_config::read(&text),
        Some('{' | '[' | '/') => json_kinds::read(&text),
        Some(_) => paket::read(&text::with_line_feeds(&text)),
    }
}

/// Reads what is meant to be an assets file. Its `libraries`, which make up most of its size, may have been cut out.
pub fn read_assets(bytes: &[u8]) -> Result<DependencyFile> {
    let json = text::strict_json(&text::decode(bytes));
    assets::read(&serde_json::from_str(&json).map_err(unknown)?, &text::Lines::of(&json))
}

/// The error for content that no reader understands.
pub fn unknown(cause: impl ToString) -> Error {
    Error::BadInput(format!("this is not a dependency file: {:.200}", cause.to_string()))
}
