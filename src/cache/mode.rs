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

tokio::task_local! {
    static OF_REQUEST: CacheMode;
}

impl CacheMode {
    /// Runs `work` with this mode in place of `Default`, in every lookup that it makes.
    ///
    /// One answer takes lookups in the router, the policy and the feed, and none of them may be left out. A fetch is
    /// shared with other requests, so it runs in a task of its own and does not take the mode along.
    pub fn scope<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        OF_REQUEST.scope(self.in_scope(), work)
    }

    /// The mode that applies to a lookup which asks for this one.
    pub(super) fn in_scope(self) -> Self {
        match self {
            Self::Default => OF_REQUEST.try_with(|mode| *mode).unwrap_or(self),
            chosen => chosen,
        }
    }
}
