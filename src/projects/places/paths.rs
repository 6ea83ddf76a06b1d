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

/// The files that an import names, in MSBuild's order. `None` unless it is one path, with wildcards only in its name.
pub fn matching(folder: &Path, written: &str) -> Option<Vec<PathBuf>> {
    let path = resolve(folder, written);
    if !written.contains(['*', '?', ';']) {
        return Some(Vec::from_iter(path.is_file().then_some(path)));
    }
    let folder = path.parent()?;
    if written.contains([';', '[']) || folder.to_str()?.contains(['*', '?']) {
        return None;
    }
    let pattern = glob::Pattern::new(path.file_name()?.to_str()?).ok()?;
    let options = glob::MatchOptions { case_sensitive: false, ..glob::MatchOptions::new() };
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let named = entries.filter(|entry| pattern.matches_with(&entry.file_name().to_string_lossy(), options));
    let mut files: Vec<_> = named.map(|entry| entry.path()).filter(|path| path.is_file()).collect();
    files.sort_by_cached_key(|path| path.to_string_lossy().to_uppercase());
    Some(files)
}
