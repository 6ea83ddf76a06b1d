//! Paths as MSBuild treats them: by their text, with either kind of slash, and without following links.

use std::path::{Component, Path, PathBuf};

/// From the root, with no `.` or `..` left in it.
pub fn absolute(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in std::path::absolute(path).as_deref().unwrap_or(path).components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => drop(plain.pop()),
            name => plain.push(name),
        }
    }
    plain
}

/// Where a path that is written in a file of `folder` leads.
pub fn resolve(folder: &Path, written: &str) -> PathBuf {
    absolute(&folder.join(written.trim().replace('\\', "/")))
}

/// The way from `folder` to `path`. Both are absolute.
pub fn relative(folder: &Path, path: &Path) -> PathBuf {
    let shared = folder.components().zip(path.components()).take_while(|(ours, theirs)| ours == theirs).count();
    if shared == 0 {
        return path.to_owned();
    }
    let upwards = folder.components().skip(shared).map(|_| Component::ParentDir);
    upwards.chain(path.components().skip(shared)).collect()
}

/// The nearest file of this name in `folder` or above it.
pub fn nearest(folder: &Path, name: &str) -> Option<PathBuf> {
    folder.ancestors().map(|folder| folder.join(name)).find(|path| path.is_file())
}
