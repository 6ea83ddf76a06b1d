//! Pages for people. The templates escape every value, and the pages run no script.

mod declared;
mod denied;
mod extras;
mod marks;
mod package;
mod popularity;
mod readme;
mod search;
mod start;
mod tree;
mod usage;
mod versions;

use std::sync::LazyLock;

use actix_web::{HttpResponse, ResponseError, http::header, web::ServiceConfig};
use askama::Template;
use base64::{Engine, prelude::BASE64_STANDARD};
use sha2::{Digest, Sha256};
use url::Url;

use super::{readable, request::Caller};
use crate::{
    cache::Deadline,
    error::{Error, Result},
    nuget::{PackageId, links::is_web},
};
pub use start::start_page;

/// Browsers hash it with Unix line ends, whichever the checkout has.
static STYLE: LazyLock<String> = LazyLock::new(|| include_str!("style.css").replace('\r', ""));

pub fn routes(config: &mut ServiceConfig) {
    config.service(readable("/", start_page));
    for path in ["/packages", "/packages/"] {
        config.service(readable(path, async |caller: Caller| or_explain(&caller, search::page(&caller).await)));
    }
    for path in ["/packages/{id}", "/packages/{id}/", "/packages/{id}/{version}"] {
        config.service(readable(path, async |caller: Caller| or_explain(&caller, package::page(&caller).await)));
    }
}

/// The name of the upstream that owns an id, unless that upstream owns them all.
fn owner_among_several<'a>(caller: &'a Caller, id: &PackageId) -> Option<&'a str> {
    let router = caller.source().router();
    router.has_several_owners().then(|| router.owner(id).name())
}

/// A part that a page can do without.
async fn part<T>(deadline: Deadline, work: impl Future<Output = Result<T>>) -> Result<T> {
    let late = || Err(Error::Timeout("upstream is slow to answer; reload in a moment".to_owned()));
    deadline.wait_for(Box::pin(work)).await.unwrap_or_else(late)
}

/// Only these may become links.
fn web_link(text: &str) -> Option<String> {
    Url::parse(text).ok().filter(is_web).map(String::from)
}

fn render(caller: &Caller, page: &impl Template) -> Result<HttpResponse> {
    let style = BASE64_STANDARD.encode(Sha256::digest(STYLE.as_bytes()));
    // A page that is opened at another address still has its forms and its icon at the public one.
    let public = caller.state.settings.server.public_url.as_ref().and_then(|url| Url::parse(url.base()).ok());
    let origin = public.map(|url| url.origin().ascii_serialization()).unwrap_or_default();
    let own = format!("'self' {origin}");
    let own = own.trim_end();
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{style}'; img-src data: {own}; base-uri 'none'; \
         frame-ancestors 'none'; form-action {own}"
    );
    Ok(HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CACHE_CONTROL, "private, no-store"))
        .insert_header((header::CONTENT_SECURITY_POLICY, policy))
        // The address of a page may name a private package.
        .insert_header((header::REFERRER_POLICY, "no-referrer"))
        .body(page.render().map_err(Error::internal)?))
}

#[derive(Template)]
#[template(path = "failure.html", config = "src/api/pages/askama.toml")]
struct FailurePage<'a> {
    base: &'a str,
    heading: &'static str,
    cause: String,
}

/// Turns an error into a page that explains it.
fn or_explain(caller: &Caller, page: Result<HttpResponse>) -> Result<HttpResponse> {
    let Err(error) = page else { return page };
    let heading = match error {
        Error::NotFound(_) => "Not found",
        Error::BadInput(_) => "That cannot be looked up",
        Error::Offline(_) => "The gateway is offline, and has no copy of this",
        Error::Upstream(_) | Error::Timeout(_) | Error::Busy { .. } => {
            "Upstream is down, and the gateway has no copy of this"
        }
        Error::Refused(_) => "Upstream refuses the gateway's request",
        _ => "This page cannot be shown",
    };
    let mut response = render(caller, &FailurePage { base: &caller.base, heading, cause: error.to_string() })?;
    *response.status_mut() = error.status_code();
    Ok(response)
}
