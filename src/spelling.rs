//! Tells a mistyped name from one that a caller has made up for its own use.

use crate::error::{Error, Result};

/// Fails for a name that is nearly `known`. Any other name is skipped.
pub fn refuse_misspelling(names: impl Iterator<Item = impl AsRef<str>>, known: &str) -> Result<()> {
    for name in names {
        let name = name.as_ref();
        if is_near(name, known) {
            return Err(Error::BadInput(format!("{name:?} is not known; did you mean `{known}`?")));
        }
    }
    Ok(())
}

/// The shorter a name is, the fewer letters turn it into another word.
fn is_near(name: &str, known: &str) -> bool {
    if name.len() > known.len() + 2 {
        return false;
    }
    let name = name.to_ascii_lowercase();
    let known = known.to_ascii_lowercase();
    let distance = strsim::osa_distance(&name, &known);
    match known.len() {
        ..=2 => distance == 0 || name.strip_suffix('s') == Some(&known),
        3..=5 => distance <= 1,
        _ => distance <= 1 || distance == 2 && name.bytes().next() == known.bytes().next(),
    }
}
