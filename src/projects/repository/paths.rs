//! Paths as they are compared here, and as an assets file has them. Nothing here asks the disk.

use std::path::{Component, Path, PathBuf};

use crate::projects::places;

/// The same for every way to write a path, links aside.
pub fn key(path: &Path) -> PathBuf {
    places::paths::absolute(or_here(path))
}

/// The system does not take the empty path for the working folder.
pub fn or_here(path: &Path) -> &Path {
    if path.as_os_str().is_empty() { Path::new(".") } else { path }
}

pub fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new(""))
}

/// Without `.`, and without `..` where a name stands before it.
pub fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for part in path.components() {
        let ends_in_name = matches!(tidy.components().next_back(), Some(Component::Normal(_)));
        match part {
            Component::CurDir => {}
            Component::ParentDir if ends_in_name => drop(tidy.pop()),
            part => tidy.push(part),
        }
    }
    tidy
}

pub fn lower_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn lower_stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The parts of a path that any system may have written.
pub fn parts(written: &str) -> impl DoubleEndedIterator<Item = &str> {
    written.split(['/', '\\']).filter(|part| !part.is_empty())
}

/// Follows a relative path that any system may have written.
pub fn follow(folder: &Path, written: &str) -> PathBuf {
    tidy(&folder.join(PathBuf::from_iter(parts(written))))
}

/// Where a path of the machine that restored is now, if the folder that was `written_folder` there is `folder` here.
pub fn moved(written: &str, written_folder: &str, folder: &Path) -> PathBuf {
    let from = tidy(&PathBuf::from_iter(parts(written_folder)));
    let to = tidy(&PathBuf::from_iter(parts(written)));
    let shared = from.iter().zip(&to).take_while(|(from, to)| from.eq_ignore_ascii_case(to)).count();
    let mut route = PathBuf::from_iter(from.iter().skip(shared).map(|_| Component::ParentDir));
    route.extend(to.iter().skip(shared));
    tidy(&folder.join(route))
}
