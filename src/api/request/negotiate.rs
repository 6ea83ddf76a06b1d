//! What a request's headers ask for: an encoding, a condition, a range.

use std::ops::Range;

use actix_web::http::header::{self, HeaderMap, HeaderName};

use crate::cache::Encoding;

fn items<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = &'a str> + use<'a> {
    headers.get_all(name).filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(',')).map(str::trim)
}

/// gzip if it is acceptable and not ranked below the plain form.
pub fn encoding(headers: &HeaderMap) -> Encoding {
    let mut gzip = None;
    let mut identity = None;
    let mut other = None;
    for item in items(headers, &header::ACCEPT_ENCODING) {
        let (name, parameter) = item.split_once(';').unwrap_or((item, ""));
        let name = name.trim_end();
        let quality = match parameter.trim_start().strip_prefix(['q', 'Q']).and_then(|rest| rest.strip_prefix('=')) {
            Some(number) => number.parse().unwrap_or(0.0),
            None => 1.0_f32,
        };
        if name.eq_ignore_ascii_case("gzip") || name.eq_ignore_ascii_case("x-gzip") {
            gzip = Some(quality);
        } else if name.eq_ignore_ascii_case("identity") {
            identity = Some(quality);
        } else if name == "*" {
            other = Some(quality);
        }
    }
    let gzip = gzip.or(other).unwrap_or(0.0);
    let identity = identity.or(other).unwrap_or(0.0);
    if gzip > 0.0 && gzip >= identity { Encoding::Gzip } else { Encoding::Plain }
}

/// Whether `If-None-Match` names this tag, weakly or strongly.
pub fn is_unchanged(headers: &HeaderMap, etag: &[u8]) -> bool {
    items(headers, &header::IF_NONE_MATCH).any(|tag| tag == "*" || tag.trim_start_matches("W/").as_bytes() == etag)
}

/// Whether `If-Modified-Since` is no earlier than `last_modified`. It counts only without `If-None-Match`.
pub fn is_unmodified(headers: &HeaderMap, last_modified: Option<&str>) -> bool {
    if headers.contains_key(header::IF_NONE_MATCH) {
        return false;
    }
    let date = |text: &str| text.parse::<header::HttpDate>().ok();
    let Some(since) = headers.get(header::IF_MODIFIED_SINCE).and_then(|since| date(since.to_str().ok()?)) else {
        return false;
    };
    last_modified.and_then(date).is_some_and(|modified| modified <= since)
}

#[derive(Debug, PartialEq)]
pub enum Wanted {
    Whole,
    Part(Range<u64>),
    Unsatisfiable,
}

/// Several ranges, a malformed one, or an `If-Range` that fails, all get the whole body.
pub fn range(headers: &HeaderMap, length: u64, validators: [Option<&str>; 2]) -> Wanted {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let Some(range) = text(header::RANGE) else { return Wanted::Whole };
    let is_current = text(header::IF_RANGE).is_none_or(|validator| validators.contains(&Some(validator)));
    match range.parse() {
        Ok(header::Range::Bytes(specs)) if is_current && specs.len() == 1 => {
            let bounds = specs.first().and_then(|spec| spec.to_satisfiable_range(length));
            bounds.map_or(Wanted::Unsatisfiable, |(first, last)| Wanted::Part(first..last + 1))
        }
        _ => Wanted::Whole,
    }
}
