//! How an error reaches someone who runs NuGet, which never shows a reply's body.
//!
//! It prints the reason phrase of each failed try. It also prints `X-NuGet-Warning`, but as a build warning, which
//! fails a `-warnaserror` build even if the next try succeeds.

use std::{collections::HashSet, sync::LazyLock};

use actix_web::{HttpRequest, dev::ServiceResponse, http::header::HeaderName};
use parking_lot::Mutex;

use crate::error::Error;

pub const WARNING: HeaderName = HeaderName::from_static("x-nuget-warning");
/// The memory for each kind of reason phrase. It is enough for some ten thousand different ones.
const ROOM_FOR_PHRASES: usize = 2 * 1024 * 1024;
const MAX_PHRASE_LENGTH: usize = 700;

/// Apart, so that the faults of a long outage leave room for the policy's reasons.
static FAILURES: LazyLock<Mutex<Phrases>> = LazyLock::new(Mutex::default);
static REFUSALS: LazyLock<Mutex<Phrases>> = LazyLock::new(Mutex::default);

/// Text that can stand in a header or a status line.
pub fn printable(text: &str) -> String {
    let plain = |c| match c {
        ' '..='~' => c,
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        '–' | '—' => '-',
        _ => '?',
    };
    text.chars().map(plain).collect()
}

pub fn explain_failure<B>(response: &mut ServiceResponse<B>) {
    if !response.request().headers().contains_key("x-nuget-session-id") {
        return;
    }
    let Some(error) = response.response().error().and_then(|error| error.as_error::<Error>()) else { return };
    // A restore goes on without advisories, and a project can silence only NuGet's own warning about that.
    let ends_restore = matches!(error, Error::Refused(_)) && !is_about_advisories(response.request());
    // NuGet prints the URL beside it, so the part that names the resource is left out.
    let cause = match error {
        Error::Unavailable(_) => "not cached, and the gateway is offline".to_owned(),
        Error::Internal(_) | Error::Unreadable(_) | Error::NotCached(_) => error.to_string(),
        other => other
            .to_string()
            .split_once(": ")
            .map_or_else(|| other.to_string(), |(_, cause)| format!("upstream failed: {cause}")),
    };
    response.response_mut().head_mut().reason = FAILURES.lock().keep(&cause);
    if !ends_restore {
        response.headers_mut().remove(WARNING);
    }
}

/// By its route, since the public path or an id may hold any word.
fn is_about_advisories(request: &HttpRequest) -> bool {
    request.match_pattern().is_some_and(|route| route.ends_with("/v3/vulnerabilities/{path}*"))
}

/// A build that prints only errors shows this, and not the warning.
pub fn refusal_phrase(text: &str) -> Option<&'static str> {
    REFUSALS.lock().keep(text)
}

/// actix takes only a reason phrase that lives for ever, so each is kept, up to a bound.
#[derive(Default)]
struct Phrases {
    kept: HashSet<&'static str>,
    bytes: usize,
}

impl Phrases {
    /// `None` if there is no room for another.
    fn keep(&mut self, text: &str) -> Option<&'static str> {
        let mut phrase = printable(text);
        phrase.truncate(MAX_PHRASE_LENGTH);
        if let Some(kept) = self.kept.get(phrase.as_str()) {
            return Some(kept);
        }
        if self.bytes + phrase.len() > ROOM_FOR_PHRASES {
            return None;
        }
        self.bytes += phrase.len();
        let kept: &'static str = Box::leak(phrase.into_boxed_str());
        self.kept.insert(kept);
        Some(kept)
    }
}
