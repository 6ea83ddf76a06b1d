//! A request's `Cache-Control` (RFC 9111, section 5.2.1).

use actix_web::http::header::{CACHE_CONTROL, HeaderMap};

use crate::cache::CacheMode;

/// The directives that the gateway follows. It ignores the others, as a cache may.
#[derive(Clone, Copy, Default)]
pub struct CacheControl {
    /// `max-stale=0`: a slow upstream is waited for. If it fails, the stale copy is served all the same.
    refuses_stale: bool,
}

impl CacheControl {
    pub fn of(headers: &HeaderMap) -> Self {
        let mut asked = Self::default();
        for directive in headers.get_all(CACHE_CONTROL).flat_map(|value| value.as_bytes().split(|byte| *byte == b',')) {
            asked.refuses_stale |= directive.trim_ascii().eq_ignore_ascii_case(b"max-stale=0");
        }
        asked
    }

    /// The mode of the request's lookups.
    pub fn mode(self) -> CacheMode {
        if self.refuses_stale { CacheMode::StaleIfError } else { CacheMode::Default }
    }
}
