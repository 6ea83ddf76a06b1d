//! Reads each MSBuild file once, however many projects import it.

use std::{
    cell::RefCell,
    collections::HashMap,
    fs, io,
    path::{Path, PathBuf},
    rc::Rc,
};

use super::{File, Project, imports, paths};

const MAX_SIZE: u64 = 16 << 20;

/// The files and projects that have been read, by the path under which they are shown.
#[derive(Default)]
pub struct Files {
    files: Cache<File>,
    projects: Cache<Project>,
    /// The bytes to read instead of the file on disk, by real path.
    drafts: HashMap<PathBuf, Vec<u8>>,
}

type Cache<T> = RefCell<HashMap<PathBuf, Result<Rc<T>, ReadError>>>;

/// A file that cannot be read as MSBuild.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{path}: {cause}")]
pub struct ReadError {
    pub path: PathBuf,
    pub cause: Unreadable,
}

/// Why a file cannot be read as MSBuild.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unreadable {
    #[error("{0}")]
    Io(Rc<io::Error>),
    #[error("it is not a file of at most 16 MiB")]
    TooLarge,
    #[error("its UTF-16 is damaged")]
    DamagedUtf16,
    #[error("it is not well-formed XML: {0}")]
    NotXml(String),
    #[error("its elements nest more than {0} deep")]
    TooDeep(usize),
    #[error("it is not an MSBuild file, whose root is <Project>")]
    OtherXml,
}

impl From<io::Error> for Unreadable {
    fn from(error: io::Error) -> Self {
        Self::Io(error.into())
    }
}

impl Files {
    /// Reads these bytes instead of the files at these real paths, to see what an edit would do.
    pub fn with_drafts(drafts: HashMap<PathBuf, Vec<u8>>) -> Self {
        Self { drafts, ..Self::default() }
    }

    /// Reads a project file and all that it imports.
    pub fn project(&self, path: &Path) -> Result<Rc<Project>, ReadError> {
        let read = || imports::read_project(self, path).map(Rc::new);
        self.projects.borrow_mut().entry(path.to_owned()).or_insert_with(read).clone()
    }

    /// Reads one file, and follows no import.
    pub fn file(&self, path: &Path) -> Result<Rc<File>, ReadError> {
        let read = || self.parse(path).map(Rc::new).map_err(|cause| ReadError { path: path.to_owned(), cause });
        self.files.borrow_mut().entry(path.to_owned()).or_insert_with(read).clone()
    }

    fn parse(&self, path: &Path) -> Result<File, Unreadable> {
        let real_path = paths::absolute(path).canonicalize()?;
        let bytes = match self.drafts.get(&real_path) {
            Some(draft) => draft.clone(),
            None => load(&real_path)?,
        };
        File::parse(path.to_owned(), real_path, &bytes)
    }
}

pub(super) fn load(path: &Path) -> Result<Vec<u8>, Unreadable> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() || metadata.len() > MAX_SIZE {
        return Err(Unreadable::TooLarge);
    }
    Ok(fs::read(path)?)
}
