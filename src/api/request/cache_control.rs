//! Reads a request's `Cache-Control`.

use actix_web::http::header::{CACHE_CONTROL, HeaderMap};

use crate::cache::Directives;

/// The directives that the gateway follows. It ignores the others, as a cache may.
pub fn directives(headers: &HeaderMap) -> Directives {
    let mut asked = Directives::default();
    for directive in headers.get_all(CACHE_CONTROL).flat_map(|value| value.as_bytes().split(|byte| *byte == b',')) {
        let is = |name: &str| directive.trim_ascii().eq_ignore_ascii_case(name.as_bytes());
        asked.waits_for_upstream |= is("max-stale=0");
        asked.no_cache |= is("no-cache");
        asked.only_if_cached |= is("only-if-cached");
    }
    asked
}
