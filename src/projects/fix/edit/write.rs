//! Writes all of a plan's files, or none.
//!
//! Each file's new bytes and its old ones are first written beside it. Only then is any replaced, by a rename.

use std::{
    fs,
    io::{self, Write},
};

use tempfile::{Builder, TempPath};

use super::{EditError, Edits, Rewrite};
use crate::projects::msbuild::File;

struct Staged<'a> {
    file: &'a File,
    after: TempPath,
    before: TempPath,
}

/// Why the files were not written, and the state that they are in.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error("{0}\nno file was changed")]
    NothingChanged(#[from] EditError),
    /// Some files could not be put back. There is a line for each.
    #[error("{0}\n{lines}", lines = .1.join("\n"))]
    PartlyChanged(EditError, Vec<String>),
}

impl Edits {
    /// Replaces the files on disk.
    pub fn write(&self) -> Result<(), WriteError> {
        let staged: Vec<_> = self.0.iter().map(stage).collect::<Result<_, _>>()?;
        self.0.iter().try_for_each(|rewrite| check_unchanged(&rewrite.file))?;
        replace_all(staged)
    }
}

fn replace_all(staged: Vec<Staged>) -> Result<(), WriteError> {
    let mut replaced = Vec::new();
    for Staged { file, after, before } in staged {
        if let Err(failure) = after.persist(&file.real_path) {
            return Err(put_back(replaced, failed(file, failure.error)));
        }
        replaced.push((file, before));
    }
    Ok(())
}

/// Undoes the replacements so far, and returns the error for the whole write.
fn put_back(replaced: Vec<(&File, TempPath)>, cause: EditError) -> WriteError {
    let mut stuck = Vec::new();
    for (file, before) in replaced {
        if let Err(mut failure) = before.persist(&file.real_path) {
            failure.path.disable_cleanup(true);
            let copy = failure.path.display();
            stuck.push(format!("{} was changed and could not be put back; it was as {copy} is", file.path.display()));
        }
    }
    if stuck.is_empty() { cause.into() } else { WriteError::PartlyChanged(cause, stuck) }
}

fn stage(rewrite: &Rewrite) -> Result<Staged<'_>, EditError> {
    let file = &*rewrite.file;
    let metadata = fs::metadata(&file.real_path).map_err(|error| failed(file, error))?;
    // A rename would get past this, but whoever set it meant it.
    if metadata.permissions().readonly() {
        return Err(EditError::ReadOnly(file.path.clone()));
    }
    let beside = |bytes: &[u8]| write_beside(file, &metadata, bytes).map_err(|error| failed(file, error));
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

fn check_unchanged(file: &File) -> Result<(), EditError> {
    let now = fs::read(&file.real_path).map_err(|error| failed(file, error))?;
    if now == file.encoding.encode(&file.text) { Ok(()) } else { Err(EditError::ChangedMeanwhile(file.path.clone())) }
}

fn failed(file: &File, error: io::Error) -> EditError {
    EditError::NotWritten(file.path.clone(), error)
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

        let message = replace_all(staged).unwrap_err().to_string();
        assert!(
            message.contains("b.csproj: it cannot be written") && message.ends_with("no file was changed"),
            "{message}"
        );
        let contents = fs::read_dir(&folder).unwrap().map(|entry| fs::read_to_string(entry.unwrap().path()).unwrap());
        assert_eq!(contents.collect::<Vec<_>>(), ["<Project />"; 2]);
    }
}
