//! Paths as MSBuild treats them: by their text, with either kind of slash, and without following links.

use std::path::{Component, Path, PathBuf};

/// Makes a path absolute, with no `.` or `..` left in it. Links aside, every way to write a path gives the same.
pub fn absolute(path: &Path) -> PathBuf {
    tidy(std::path::absolute(or_here(path)).as_deref().unwrap_or(path))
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

/// Finds what a path names on a system that ignores case, and writes its name as the disk has it.
pub fn ignoring_case(path: &Path) -> Option<PathBuf> {
    let written = path.ancestors().find(|folder| *folder != path && or_here(folder).is_dir())?;
    let mut found = written.to_owned();
    for name in path.strip_prefix(written).ok()? {
        let lower = name.to_string_lossy().to_lowercase();
        let entries = or_here(&found).read_dir().ok()?.flatten().map(|entry| entry.file_name());
        let alike: Vec<_> = entries.filter(|other| other.to_string_lossy().to_lowercase() == lower).collect();
        match &alike[..] {
            [only] => found.push(only),
            _ => found.push(alike.iter().find(|other| *other == name)?),
        }
    }
    Some(found)
}

/// Turns the empty path into `.`, since the system does not treat it as the working folder.
pub fn or_here(path: &Path) -> &Path {
    if path.as_os_str().is_empty() { Path::new(".") } else { path }
}

pub fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new(""))
}

/// Removes each `.`, and each `..` that has a name before it.
pub fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for part in path.components() {
        match (tidy.components().next_back(), part) {
            (_, Component::CurDir) => {}
            (Some(Component::Normal(_) | Component::RootDir), Component::ParentDir) => drop(tidy.pop()),
            _ => tidy.push(part),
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

/// The file name in a path that any system may have written.
pub fn name_in(written: &str) -> &str {
    parts(written).next_back().unwrap_or_default()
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

/// Whether a path is that of a C#, F# or Visual Basic project.
pub fn is_dotnet_project(path: &Path) -> bool {
    let name = lower_name(path);
    [".csproj", ".fsproj", ".vbproj"].iter().any(|extension| name.ends_with(extension))
}

/// Whether a path is that of an MSBuild project of any kind, such as `dirs.proj`.
pub fn is_any_project(path: &Path) -> bool {
    path.extension().is_some() && lower_name(path).ends_with("proj")
}

/// The root of the checkout that holds an absolute path.
pub fn checkout_of(path: &Path) -> Option<&Path> {
    path.ancestors().find(|folder| is_checkout(folder))
}

/// Whether a folder is the root of a checkout.
pub fn is_checkout(folder: &Path) -> bool {
    [".git", ".hg", ".svn", "$tf"].iter().any(|name| folder.join(name).exists())
}

/// Whether a folder is named as those are that builds write into.
pub fn has_output_name(folder: &Path) -> bool {
    ["bin", "obj"].contains(&lower_name(folder).as_str())
}

/// Writes an absolute path from the working folder, if `example` is written so.
pub fn shown_like(example: &Path, path: &Path) -> PathBuf {
    if example.is_relative() { relative(&absolute(Path::new(".")), path) } else { path.to_owned() }
}

/// The repository of a path that a command was given: its checkout; failing that, the working folder for a path that is
/// given from there; and failing that, `own_folder`. It is written as the path is.
pub fn repository_of(given: &Path, own_folder: &Path) -> PathBuf {
    let here = absolute(Path::new("."));
    let whole = absolute(given);
    let root = match checkout_of(&whole) {
        Some(checkout) => checkout.to_owned(),
        None if given.is_relative() && whole.starts_with(&here) => here,
        None => absolute(own_folder),
    };
    Path::new(".").join(shown_like(given, &root))
}
