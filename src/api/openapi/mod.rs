//! The OpenAPI document: what the handlers say of themselves, plus what they all have in common.

pub mod schemas;
pub mod swagger_ui;

use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::OpenApi;

use super::{
    operations,
    reply::problem::{self, Problem},
    rest::{self, answers, catalog, content, fix, projects, registration, search},
};
use crate::{
    error::Error,
    nuget::{Malformed, Resource},
};

const NOT_MODIFIED: &str = "The copy named by `If-None-Match` is current";

#[derive(OpenApi)]
#[openapi(
    info(
        title = "nuget-gateway",
        description = "Cached answers about NuGet packages: versions, licences, advisories and dependencies. \
            Every GET also answers HEAD. An error is a `Problem`, whose `code` tells programs what went wrong. \
            Links in replies lead to the gateway's own NuGet source, whose service index is `/v3/index.json`.",
    ),
    // Relative, so that it holds under any host name and path prefix.
    servers((url = ".", description = "This gateway")),
    paths(
        answers::package, answers::packages, answers::releases, answers::resolve, answers::policy, content::versions,
        projects::audit, fix::plan, projects::project_graph, projects::package_graph,
        search::search, search::autocomplete,
        content::nupkg, content::nuspec, content::readme, content::icon,
        catalog::events,
        registration::index, registration::page, registration::leaf, catalog::index, catalog::page, catalog::leaf,
        operations::live, operations::ready, operations::metrics,
    ),
    components(schemas(Problem)),
    tags(
        (name = "Look up packages", description = "Latest versions, licences, advisories and the policy's verdict"),
        (name = "Check a project", description = "Audits, fix plans and dependency graphs"),
        (name = "Search", description = "Find a package's id"),
        (name = "Download", description = "A package, and the files in it"),
        (name = "Follow changes", description = "Hear of publishes, edits and deletes"),
        (name = "Raw NuGet documents", description = "Upstream's own documents, with links that lead to the gateway"),
        (name = "Monitor", description = "Health and metrics"),
    ),
)]
struct Api;

pub fn openapi_json() -> String {
    format!("{:#}\n", document())
}

fn document() -> Value {
    let mut document = json!(Api::openapi());
    document["components"]["securitySchemes"] = json!({
        "bearer": { "type": "http", "scheme": "bearer", "description": "One of `auth.tokens`, if any are set." },
        "basic": { "type": "http", "scheme": "basic", "description": "Any user name, and a token as the password." },
    });
    document["components"]["responses"] =
        errors().iter().map(|error| (error.status, error_response(error.description, &error.example))).collect();
    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in item.as_object_mut().into_iter().flatten() {
            if path.starts_with(rest::PREFIX) {
                describe_shared_replies(method, operation);
            }
        }
    }
    document["components"]["schemas"]["Problem"]["properties"]["detail"]["x-ms-primary-error-message"] = true.into();
    document
}

/// How an operation differs from the usual. Its handler says so in the extension `x-shared-replies`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Exceptions {
    /// A GET whose reply is worked out anew each time.
    uncached: bool,
    /// Its reply has no ETag either.
    untagged: bool,
    /// Statuses of errors that only some operations have.
    with: Vec<String>,
    /// Statuses of usual errors that it cannot give.
    without: Vec<String>,
}

struct SharedError {
    status: &'static str,
    given_by: GivenBy,
    description: &'static str,
    example: Error,
}

#[derive(Clone, Copy)]
enum GivenBy {
    All,
    ThoseWithABody,
    ThoseThatSaySo,
}

impl Exceptions {
    /// One that cannot be read stays in the document, where the snapshot shows it.
    fn take_from(operation: &mut Value) -> Self {
        const NAME: &str = "x-shared-replies";
        let Some(Ok(exceptions)) = operation.get(NAME).map(Self::deserialize) else { return Self::default() };
        if let Some(fields) = operation.as_object_mut() {
            fields.shift_remove(NAME);
        }
        exceptions
    }
}

fn describe_shared_replies(method: &str, operation: &mut Value) {
    let exceptions = Exceptions::take_from(operation);
    operation["security"] = json!([{}, { "bearer": [] }, { "basic": [] }]);
    let responses = &mut operation["responses"];
    if method == "get" && !exceptions.untagged {
        describe_caching(responses, !exceptions.uncached);
    }
    for SharedError { status, given_by, .. } in errors() {
        let is_among = |statuses: &[String]| statuses.iter().any(|named| named == status);
        let is_usual = match given_by {
            GivenBy::All => true,
            GivenBy::ThoseWithABody => method == "post",
            GivenBy::ThoseThatSaySo => false,
        };
        if is_among(&exceptions.with) || is_usual && !is_among(&exceptions.without) {
            responses[status] = json!({ "$ref": format!("#/components/responses/{status}") });
        }
    }
}

fn describe_caching(responses: &mut Value, is_cached: bool) {
    let header = |description| json!({ "description": description, "schema": { "type": "string" } });
    let headers = &mut responses["200"]["headers"];
    if is_cached {
        headers["Cache-Status"] =
            header("RFC 9211. `detail=stale` marks a copy that is `ttl` seconds past its lifetime.");
        headers["Cache-Control"] = header("How much of its lifetime is left.");
    }
    headers["ETag"] = header("For `If-None-Match`; there is one for each encoding.");
    // Kiota's clients lose the file that an operation returns if it also declares a 304.
    if responses["200"]["content"].get("application/json").is_some() {
        responses["304"] = json!({ "description": NOT_MODIFIED });
    }
}

fn errors() -> [SharedError; 10] {
    use GivenBy::*;
    let error = |status, given_by, description, example| SharedError { status, given_by, description, example };
    let absent = "no.such.package".parse().map_or_else(Error::from, |id| Error::absent(&Resource::Versions(id)));
    [
        error("400", All, "An id, version or parameter is wrong", super::request::params::missing("version")),
        error("401", All, "The gateway has tokens, and none of them was shown", Error::Unauthorized),
        error("404", All, "Upstream does not have it, or the gateway is offline and does not hold it", absent),
        error("408", ThoseWithABody, "The body came too slowly", Error::SlowCaller),
        error("413", ThoseWithABody, "The request is too large", Error::body_too_large()),
        error("416", ThoseThatSaySo, "The range lies outside the package", Error::OutOfRange { length: 2_441_966 }),
        error(
            "451",
            ThoseThatSaySo,
            "The policy blocks this version",
            Error::blocked("package example 1.0.0", "Malware"),
        ),
        error(
            "502",
            All,
            "Upstream is out of reach or sent something else, and no copy is cached",
            Error::malformed(&Resource::CatalogIndex, Malformed::new("it is not a JSON object")),
        ),
        error(
            "503",
            All,
            "Upstream is throttling, or the gateway is shedding load: see `Retry-After`",
            Error::overloaded(),
        ),
        error(
            "504",
            All,
            "Upstream timed out, and no copy is cached",
            Error::Timeout("upstream did not answer within 15s".to_owned()),
        ),
    ]
}

fn error_response(description: &str, example: &Error) -> Value {
    let example = Problem::of(example);
    let content = json!({ "schema": { "$ref": "#/components/schemas/Problem" }, "example": example });
    json!({ "description": description, "content": { problem::MEDIA_TYPE: content } })
}
