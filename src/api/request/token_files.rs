//! Reads the tokens of `auth.tokens`, `auth.tokens_file` and `auth.tokens_dir`. No message ever quotes one.

use std::{collections::BTreeMap, fs, io, path::Path};

use super::token_set::TokenSet;
use crate::{
    nuget::text,
    runtime::reload::{FileContent, Loader, read_file},
    settings,
};

const MAX_FILES: usize = 10_000;

pub struct TokenLoader(pub settings::Auth);

/// By file name.
type Folder = BTreeMap<String, FileContent>;

#[derive(PartialEq)]
pub struct TokenFiles {
    file: Option<FileContent>,
    folder: Option<Result<Folder, String>>,
}

impl Loader for TokenLoader {
    const NAME: &'static str = "the tokens";
    type Files = TokenFiles;
    type Value = TokenSet;

    fn has_files(&self) -> bool {
        self.0.tokens_file.is_some() || self.0.tokens_dir.is_some()
    }

    fn read(&self) -> TokenFiles {
        TokenFiles {
            file: self.0.tokens_file.as_deref().map(read_file),
            folder: self.0.tokens_dir.as_deref().map(|dir| read_folder(dir).map_err(|error| error.to_string())),
        }
    }

    fn parse(&self, files: &TokenFiles, _: Option<&TokenSet>) -> Result<TokenSet, String> {
        let mut reader = Reader::default();
        for (number, token) in (1..).zip(&self.0.tokens) {
            reader.add(&format!("auth.tokens: entry {number}"), &token.0, None);
        }
        if let (Some(path), Some(content)) = (&self.0.tokens_file, &files.file) {
            reader.add_file(&format!("auth.tokens_file: {}", path.display()), content, None);
        }
        if let (Some(dir), Some(folder)) = (&self.0.tokens_dir, &files.folder) {
            reader.add_folder(dir, folder);
        }
        if reader.mistakes.is_empty() { Ok(reader.tokens) } else { Err(reader.mistakes.join("\n")) }
    }
}

/// Skips folders and hidden files, such as the `..data` that Kubernetes mounts.
fn read_folder(dir: &Path) -> io::Result<Folder> {
    let mut folder = Folder::new();
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') {
            continue;
        }
        let content = match fs::metadata(entry.path()) {
            Ok(metadata) if metadata.is_file() => read_file(&entry.path()),
            Ok(_) => continue,
            // The link to a token that was removed can outlast it.
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            Err(error) => Err(error.to_string()),
        };
        folder.insert(name, content);
        if folder.len() > MAX_FILES {
            return Err(io::Error::other(format!("it holds over {MAX_FILES} files")));
        }
    }
    Ok(folder)
}

/// What an editor or a package manager leaves beside a file would keep its revoked token alive.
fn is_left_over(name: &str) -> bool {
    const EXTENSIONS: [&str; 7] = ["bak", "backup", "old", "orig", "save", "swp", "tmp"];
    const FAMILIES: [&str; 3] = ["dpkg-", "rpm", "ucf-"];
    let name = name.to_ascii_lowercase();
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    name.ends_with('~')
        || name.starts_with('#')
        || name.starts_with("readme")
        || EXTENSIONS.contains(&extension)
        || FAMILIES.iter().any(|family| extension.starts_with(family))
}

#[derive(Default)]
struct Reader {
    tokens: TokenSet,
    mistakes: Vec<String>,
}

impl Reader {
    fn add_folder(&mut self, dir: &Path, folder: &Result<Folder, String>) {
        let place = format!("auth.tokens_dir: {}", dir.display());
        let files = match folder {
            Ok(files) => files,
            Err(cause) => return self.mistakes.push(format!("{place}: {cause}")),
        };
        for (name, content) in files {
            let place = format!("{place}: {}", name.escape_debug());
            if is_left_over(name) {
                tracing::warn!("{place}: it is skipped, since its name is that of a backup or a note");
            } else {
                self.add_file(&place, content, Some(name));
            }
        }
        // Beside other tokens, an empty folder is how the last named one is revoked.
        if self.tokens.is_empty() && self.mistakes.is_empty() {
            self.mistakes.push(format!("{place}: it holds no token"));
        }
    }

    /// One token to a line. Blank lines and `#` comments are skipped.
    fn add_file(&mut self, place: &str, content: &FileContent, name: Option<&str>) {
        let text = match content {
            Ok(bytes) => text::decode(bytes),
            Err(cause) => return self.mistakes.push(format!("{place}: {cause}")),
        };
        let lines = (1..).zip(text.lines().map(str::trim));
        let lines: Vec<(usize, _)> = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).collect();
        if lines.is_empty() {
            return self.mistakes.push(format!("{place}: it holds no token"));
        }
        // Otherwise each line of a stray file, such as a certificate, would open the gateway.
        if name.is_some() && lines.len() > 1 {
            return self.mistakes.push(format!("{place}: it holds several lines; put one token in each file"));
        }
        for (number, line) in lines {
            self.add(&format!("{place}: line {number}"), line, name);
        }
    }

    fn add(&mut self, place: &str, token: &str, name: Option<&str>) {
        if token.contains(char::REPLACEMENT_CHARACTER) {
            return self.mistakes.push(format!("{place}: it is in a legacy code page; save it as UTF-8"));
        }
        if token.contains(char::is_control) {
            return self.mistakes.push(format!("{place}: it holds a control character, such as a tab"));
        }
        if let Some(doubt) = doubt_about(token) {
            tracing::warn!("{place}: {doubt}");
        }
        if let Some(earlier) = self.tokens.add(token, name) {
            tracing::warn!("{place}: it is the same token as {earlier:?}, so the log cannot tell them apart");
        }
    }
}

/// A token may hold any of these, but it is more likely that callers do not send them.
fn doubt_about(token: &str) -> Option<&'static str> {
    if token.contains('#') {
        Some("the '#' and what follows are part of the token; a comment needs a line of its own")
    } else if token.contains([' ', ',']) {
        Some("all of it is one token, with its spaces and commas")
    } else if token.starts_with(['"', '\'', '[']) {
        Some("the quotes or brackets are part of the token")
    } else if token.starts_with('$') || token.starts_with("{{") {
        Some("it looks like a variable that was not replaced, and is the token as it stands")
    } else if !token.is_ascii() {
        Some("the token has characters beyond ASCII, which not every client can send")
    } else {
        None
    }
}
