//! How an error reaches someone who runs NuGet, which never shows a reply's body.
//!
//! It prints the reason phrase of each failed try. It also prints `X-NuGet-Warning`, but as a build warning, which
//! fails a `-warnaserror` build even if the next try succeeds.

use std::{collections::HashSet, sync::LazyLock};

use actix_web::{dev::ServiceResponse, http::header::HeaderName};
use parking_lot::Mutex;

use crate::error::Error;

pub const WARNING: HeaderName = HeaderName::from_static("x-nuget-warning");
const MAX_PHRASES: usize = 512;
const MAX_PHRASE_LENGTH: usize = 700;

/// Text that can stand in a header or a status line.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if matches!(c, ' '..='~') { c } else { '?' }).collect()
}

pub fn explain_failure<B>(response: &mut ServiceResponse<B>) {
    if !response.request().headers().contains_key("x-nuget-session-id") {
        return;
    }
    let Some(error) = response.response().error().and_then(|error| error.as_error::<Error>()) else { return };
    // A restore goes on without advisories, and a project can silence only NuGet's own warning about that.
    let ends_restore =
        matches!(error, Error::Refused(_)) && !response.request().path().contains("/v3/vulnerabilities/");
    // NuGet prints the URL beside it, so the part that names the resource is left out.
    let cause = match error {
        Error::Unavailable(_) => "not cached, and the gateway is offline".to_owned(),
        Error::Internal(_) => error.to_string(),
        other => other
            .to_string()
            .split_once(": ")
            .map_or_else(|| other.to_string(), |(_, cause)| format!("upstream failed: {cause}")),
    };
    response.response_mut().head_mut().reason = reason_phrase(&cause);
    if !ends_restore {
        response.headers_mut().remove(WARNING);
    }
}

/// actix takes only a phrase that lives for ever, so each is kept, up to a bound. Past it, the standard one is sent.
fn reason_phrase(cause: &str) -> Option<&'static str> {
    static PHRASES: LazyLock<Mutex<HashSet<&'static str>>> = LazyLock::new(Mutex::default);
    let mut phrases = PHRASES.lock();
    let mut phrase = printable(cause);
    phrase.truncate(MAX_PHRASE_LENGTH);
    phrases.get(phrase.as_str()).copied().or_else(|| {
        let phrase: &'static str = (phrases.len() < MAX_PHRASES).then(|| phrase.leak())?;
        phrases.insert(phrase);
        Some(phrase)
    })
}
