//! The line that says who took a package, or was refused it.

use std::{borrow::Cow, time::Instant};

use actix_web::{
    HttpMessage,
    http::{
        Method,
        header::{HeaderName, HeaderValue, USER_AGENT},
    },
};

use crate::{
    api::request::{
        Caller, caller,
        ids::{RequestId, trace_id},
    },
    cache::Outcome,
    nuget::Resource,
    telemetry::DOWNLOAD_LOG,
};

const SESSION: HeaderName = HeaderName::from_static("x-nuget-session-id");
/// For each field that the caller writes.
const MAX_FIELD_BYTES: usize = 256;

#[derive(Clone, Copy)]
pub enum Delivery {
    Whole,
    /// A range. Ranges can add up to the package, so they get a line too, with a message of their own.
    Part,
    Blocked,
    /// The caller did not get the package, for this reason. Its line has a message of its own and no `outcome`.
    Failed(&'static str),
}

/// What a caller got, and how the cache found it.
#[derive(Clone, Copy)]
pub struct Sent {
    pub outcome: Outcome,
    pub bytes: u64,
}

/// When a request came in. It is among the request's extensions while downloads are logged.
pub struct Arrived(pub Instant);

pub fn write(caller: &Caller, package: &Resource, delivery: Delivery, sent: Option<Sent>) {
    let Resource::Package(id, version) = package else { return };
    if !caller.state.settings.log.downloads || caller.request.method() != Method::GET {
        return;
    }
    let (message, outcome, failure) = match delivery {
        Delivery::Whole => ("download", Some("served"), None),
        Delivery::Part => ("range", Some("served"), None),
        Delivery::Blocked => ("download", Some("blocked"), None),
        Delivery::Failed(failure) => ("failure", None, Some(failure)),
    };
    let headers = caller.request.headers();
    let user = caller.identity.user(headers);
    let agent = headers.get(USER_AGENT).map(text);
    let session = headers.get(SESSION).map(text);
    // A hit opens no span, since that would cost as much as the line. So the line has the ids itself.
    tracing::info!(
        target: DOWNLOAD_LOG,
        parent: None,
        message,
        id = id.as_str(),
        version = version.to_lower(),
        upstream = caller.source().owner(id).name(),
        outcome,
        failure,
        cache = sent.map(|sent| sent.outcome.label()),
        bytes = sent.map_or(0, |sent| sent.bytes),
        seconds = caller.request.extensions().get().map(|Arrived(at)| at.elapsed().as_micros() as f64 / 1e6),
        token = caller.identity.token_name(),
        user = user.as_deref().map(shortened),
        address = caller::address(&caller.request, &caller.state).map(|address| address.to_string()),
        agent = agent.as_deref().map(shortened),
        session = session.as_deref().map(shortened),
        request_id = caller.request.extensions().get().map(RequestId::as_str),
        trace_id = trace_id(headers),
    );
}

fn text(header: &HeaderValue) -> Cow<'_, str> {
    // The lossy way is several times slower, even on valid text.
    str::from_utf8(header.as_bytes()).map_or_else(|_| String::from_utf8_lossy(header.as_bytes()), Cow::Borrowed)
}

fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_FIELD_BYTES)]
}
