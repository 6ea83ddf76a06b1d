//! A dependency file that has been read. Only its packages are kept, so that a thousand of them fit in memory.

use std::{
    collections::HashSet,
    error::Error,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{paths, search::Candidate};
use crate::{
    nuget::text,
    projects::formats::{
        self, Content, DependencyFile, Foreign, Kind, PackageDependency, Restore, Target, UsedPackage,
    },
};

pub struct Input {
    pub path: PathBuf,
    pub kind: Kind,
    pub packages: Vec<UsedPackage>,
    pub restore: Restore,
    /// Whether it was named on the command line.
    pub(super) is_named: bool,
    /// The references and pins of each framework.
    pub(super) targets: Vec<Target>,
    /// An id that a lock file has an edge to, and no entry for.
    pub(super) missing_library: Option<String>,
    /// The whole graph of a pipe, which cannot be read twice.
    piped: Option<Arc<DependencyFile>>,
}

/// A dependency file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{path}: {cause}")]
pub struct InputError {
    path: PathBuf,
    cause: Box<dyn Error>,
}

/// What came of reading a file.
pub(super) enum Reading {
    Read(Box<Input>),
    /// Another tool's file, with the reason for thinking so.
    Skipped(String),
    NamesNoPackages,
}

impl Input {
    pub(super) fn read(Candidate { path, expected }: &Candidate) -> Result<Reading, Box<dyn Error>> {
        let bytes = formats::load(path)?;
        // Many tools have a `global.json`, and most of .NET's own name no package.
        if *expected == Some(Kind::Sdks) && !text::decode(&bytes).contains("\"msbuild-sdks\"") {
            return Ok(Reading::NamesNoPackages);
        }
        let content = formats::read(&bytes);
        if *expected == Some(Kind::Deps) && is_other_tools_deps(&content, &bytes) {
            return Ok(Reading::Skipped(Foreign::JsonObject.to_string()));
        }
        let file = match content? {
            Content::File(file) => *file,
            // Paket writes nothing at all for a repository with no dependencies.
            Content::Foreign(Foreign::Blank) if paths::lower_name(path) == "paket.lock" => {
                DependencyFile::new(Kind::Paket, Vec::new())
            }
            Content::Foreign(Foreign::JsonObject) if *expected == Some(Kind::Sdks) => {
                return Ok(Reading::NamesNoPackages);
            }
            Content::Foreign(foreign) if may_be_other_tools(path, *expected, &foreign) => {
                return Ok(Reading::Skipped(foreign.to_string()));
            }
            Content::Foreign(foreign) => return Err(foreign.into()),
        };
        let mut input = Self::of(path, file)?;
        input.is_named = expected.is_none();
        Ok(Reading::Read(Box::new(input)))
    }

    pub(super) fn of(path: &Path, file: DependencyFile) -> Result<Self, Box<dyn Error>> {
        // What a failed restore leaves is a part of the graph at best.
        let packages = if file.restore.failure.is_some() { Vec::new() } else { file.packages()? };
        let without_graph = |it: &Target| Target {
            alias: it.alias.clone(),
            references: it.references.clone(),
            pins: pins_of(it, file.restore.pins_transitively),
            ..Target::default()
        };
        // A framework that has no graph was not restored, whatever the file says that restore was asked for.
        let was_restored = |it: &&Target| it.declared.as_ref().is_none_or(|declared| declared.has_graph);
        let missing_library = match file.kind {
            Kind::Lock => file.targets.iter().find_map(|target| target.missing_library()).map(str::to_owned),
            _ => None,
        };
        Ok(Self {
            path: path.to_owned(),
            kind: file.kind,
            packages,
            is_named: false,
            targets: file.targets.iter().filter(was_restored).map(without_graph).collect(),
            missing_library,
            restore: file.restore.clone(),
            piped: (!path.is_file()).then(|| Arc::new(file)),
        })
    }

    /// Reads the file again, for its edges.
    pub fn graph(&self) -> Result<Arc<DependencyFile>, InputError> {
        if let Some(file) = &self.piped {
            return Ok(file.clone());
        }
        let bytes = formats::load(&self.path).map_err(|error| self.error(error))?;
        match formats::read(&bytes).map_err(|error| self.error(error))? {
            Content::File(file) => Ok(file.into()),
            Content::Foreign(foreign) => Err(self.error(foreign)),
        }
    }

    /// Names this file as the place of an error.
    pub fn error(&self, cause: impl Error + 'static) -> InputError {
        InputError { path: self.path.clone(), cause: cause.into() }
    }
}

/// The central versions that pin a target's packages. Restore's own list lacks those below private references.
fn pins_of(target: &Target, pins_transitively: bool) -> Vec<PackageDependency> {
    let mut pins = target.pins.clone();
    let Some(declared) = target.declared.as_ref().filter(|_| pins_transitively) else { return pins };
    let mut unlisted: HashSet<_> = target.libraries.iter().map(|library| library.id.to_lowercase()).collect();
    for listed in target.references.iter().chain(&target.pins) {
        unlisted.remove(&listed.id.to_lowercase());
    }
    pins.extend(declared.central_versions.iter().filter(|it| unlisted.contains(&it.id.to_lowercase())).cloned());
    pins
}

/// Whether a `*.deps.json` is another tool's. The SDK's always has `runtimeTarget`, and damaged JSON may be the SDK's.
fn is_other_tools_deps(content: &crate::error::Result<Content>, bytes: &[u8]) -> bool {
    if matches!(content, Ok(Content::File(file)) if matches!(file.kind, Kind::Deps | Kind::Assets)) {
        return false;
    }
    formats::parse_json::<serde::de::IgnoredAny>(bytes).is_ok() && !text::decode(bytes).contains("\"runtimeTarget\"")
}

/// Whether a search should skip a file that has one of NuGet's names. Anything that may be damage is an error.
fn may_be_other_tools(path: &Path, expected: Option<Kind>, foreign: &Foreign) -> bool {
    match expected {
        // An empty one is how people ask restore to start a lock file.
        Some(Kind::Lock) => {
            matches!(foreign, Foreign::JsonObject | Foreign::JsonValue | Foreign::OtherLock(_) | Foreign::Blank)
        }
        Some(Kind::PackagesConfig) => {
            let is_usual_name = paths::lower_name(path) == "packages.config";
            !is_usual_name || !matches!(foreign, Foreign::Text | Foreign::Blank)
        }
        _ => false,
    }
}
