//! What it means to read a document, whichever document it is.

/// Why some bytes are not the document that they should be.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(String);

impl Malformed {
    pub fn new(reason: impl ToString) -> Self {
        // Parsers quote what they met, which can be long.
        Self(reason.to_string().chars().take(200).collect())
    }
}

/// A digest of a document that is worth keeping beside it, because it is asked for again and again.
pub trait View: Sized + Send + Sync + 'static {
    fn read(document: &[u8]) -> Result<Self, Malformed>;
    /// Roughly its size in memory.
    fn weight(&self) -> usize;
}
