//! The page of a denied package that upstream has deleted, or cannot describe just now.
//!
//! NuGet's warning about a denied version links here, and malware is often both denied and deleted.

use actix_web::HttpResponse;
use askama::Template;

use super::render;
use crate::{
    api::request::Caller,
    error::{Error, Result},
    nuget::{PackageId, Version, VersionRange},
    policy::Denial,
};

#[derive(Template)]
#[template(path = "denied.html", config = "src/api/pages/askama.toml")]
struct DeniedPage<'a> {
    base: &'a str,
    id: &'a PackageId,
    version: Option<&'a Version>,
    denials: Vec<Denial>,
    cause: Error,
}

/// Stands in for a package's page that failed with `cause`. If no `[[deny]]` applies, the failure stays.
pub fn page(caller: &Caller, id: &PackageId, version: Option<&Version>, cause: Error) -> Result<HttpResponse> {
    let mut denials = caller.source().denials(id);
    if let Some(version) = version {
        denials.retain(|denial| denial.versions.as_ref().is_none_or(|range| range.contains(version)));
    }
    if denials.is_empty() {
        return Err(cause);
    }
    render(caller, &DeniedPage { base: &caller.base, id, version, denials, cause })
}

/// The versions that a rule denies, in words.
pub fn scope(denial: &Denial) -> String {
    let Some(range) = &denial.versions else { return "every version".to_owned() };
    match range.minimum() {
        Some(only) if range.to_string() == VersionRange::exactly(only).to_string() => format!("version {only}"),
        _ => format!("the versions in {range}"),
    }
}
