//! How old a copy a lookup accepts, and how long it waits for a newer one.

/// The cache modes of the Fetch standard, and one from RFC 5861.
#[derive(Clone, Copy, PartialEq)]
pub enum CacheMode {
    /// A fresh copy, or else upstream's answer, or else a stale copy.
    Default,
    /// As `Default`, but a stale copy only if upstream fails or the deadline comes.
    StaleIfError,
    /// Upstream's answer, whatever is cached. It fails if upstream does.
    NoCache,
    /// A copy however old, or else as `Default`.
    ForceCache,
    /// A copy or a remembered 404, however old, or else `Error::Offline`. Upstream is not asked.
    OnlyIfCached,
}
