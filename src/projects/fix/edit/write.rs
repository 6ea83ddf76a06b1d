//! Writes all of a plan's files, or none.
//!
//! Each file's new bytes and its old ones are first written beside it. Only then is any replaced, by a rename.

use std::{
    fs,
    io::{self, Write},
};

use tempfile::{Builder, TempPath};

use super::{Edits, Rewrite};
use crate::projects::msbuild::File;

struct Staged<'a> {
    file: &'a File,
    after: TempPath,
    before: TempPath,
}

impl Edits {
    /// After an error the files are as they were, unless it says otherwise.
    pub fn write(&self) -> Result<(), String> {
        let staged: Vec<_> = self.0.iter().map(stage).collect::<Result<_, _>>().map_err(nothing_written)?;
        self.0.iter().try_for_each(|rewrite| check_unchanged(&rewrite.file)).map_err(nothing_written)?;
        replace_all(staged)
    }
}

fn replace_all(staged: Vec<Staged>) -> Result<(), String> {
    let mut replaced = Vec::new();
    for Staged { file, after, before } in staged {
        if let Err(failure) = after.persist(&file.real_path) {
            return Err(put_back(replaced, failed(file, &failure.error)));
        }
        replaced.push((file, before));
    }
    Ok(())
}

/// Returns the message for the whole failure.
fn put_back(replaced: Vec<(&File, TempPath)>, cause: String) -> String {
    let mut stuck = String::new();
    for (file, before) in replaced {
        if let Err(mut failure) = before.persist(&file.real_path) {
            failure.path.disable_cleanup(true);
            let copy = failure.path.display();
            stuck += &format!("\n{} was changed and could not be put back; it was as {copy} is", file.path.display());
        }
    }
    if stuck.is_empty() { nothing_written(cause) } else { cause + &stuck }
}

fn stage(rewrite: &Rewrite) -> Result<Staged<'_>, String> {
    let file = &*rewrite.file;
    let metadata = fs::metadata(&file.real_path).map_err(|error| failed(file, &error))?;
    // A rename would get past this, but whoever set it meant it.
    if metadata.permissions().readonly() {
        return Err(format!("{}: it is read-only", file.path.display()));
    }
    let beside = |bytes: &[u8]| write_beside(file, &metadata, bytes).map_err(|error| failed(file, &error));
    Ok(Staged { file, after: beside(&rewrite.after)?, before: beside(&file.encoding.encode(&file.text))? })
}

fn write_beside(file: &File, like: &fs::Metadata, bytes: &[u8]) -> io::Result<TempPath> {
    let folder = file.real_path.parent().unwrap_or(&file.real_path);
    // Made by hand, since Windows would keep the mark that `tempfile` puts on its own files.
    let create = |path: &std::path::Path| fs::File::create_new(path);
    let mut copy = Builder::new().prefix(".nuget-gateway-").make_in(folder, create)?;
    copy.write_all(bytes)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away. Anyone else keeps at least the group, if they are in it.
        let _ = fchown(copy.as_file(), Some(like.uid()), Some(like.gid()))
            .or_else(|_| fchown(copy.as_file(), None, Some(like.gid())));
    }
    copy.as_file().set_permissions(like.permissions())?;
    copy.as_file().sync_all()?;
    Ok(copy.into_temp_path())
}

fn check_unchanged(file: &File) -> Result<(), String> {
    let now = fs::read(&file.real_path).map_err(|error| failed(file, &error))?;
    if now == file.encoding.encode(&file.text) { Ok(()) } else { Err(changed_meanwhile(file)) }
}

pub fn changed_meanwhile(file: &File) -> String {
    format!("{}: it was changed while the plan was being made; restore, and plan again", file.path.display())
}

fn failed(file: &File, error: &io::Error) -> String {
    format!("{}: it cannot be written: {error}", file.path.display())
}

fn nothing_written(cause: String) -> String {
    format!("{cause}\nno file was changed")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::projects::msbuild::Files;

    #[test]
    fn a_rename_that_fails_puts_back_the_files_before_it() {
        let folder = tempfile::tempdir().unwrap();
        let rewrites = ["a.csproj", "b.csproj"].map(|name| {
            fs::write(folder.path().join(name), "<Project />").unwrap();
            let file = Files::default().project(&folder.path().join(name)).unwrap().file().clone();
            Rewrite { file, after: b"<Project></Project>".to_vec() }
        });
        let staged: Vec<_> = rewrites.iter().map(|rewrite| stage(rewrite).unwrap()).collect();
        fs::remove_file(&staged[1].after).unwrap();

        let message = replace_all(staged).unwrap_err();
        assert!(
            message.contains("b.csproj: it cannot be written") && message.ends_with("no file was changed"),
            "{message}"
        );
        let contents = fs::read_dir(&folder).unwrap().map(|entry| fs::read_to_string(entry.unwrap().path()).unwrap());
        assert_eq!(contents.collect::<Vec<_>>(), ["<Project />"; 2]);
    }
}
