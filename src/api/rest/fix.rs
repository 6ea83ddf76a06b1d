use actix_web::{HttpResponse, web::Payload};

use crate::{
    api::{reply, request::Caller},
    error::Result,
    projects::{
        fix::{self, Options, Plan},
        graph::GraphRequest,
    },
};

/// Plan the smallest change that clears a project's findings
///
/// Takes the body of `/v1/-/graph`, or a `project.assets.json` as it is. The limits are 5,000 nodes and 8 MiB.
/// The plan is checked for restore, and not for compiling or behaviour. If upstream fails, the reply is an error
/// and never says that no fix exists.
///
/// A server makes 4 plans at once. A further one waits for up to 2 seconds, and then gets 503 with `Retry-After`.
/// A plan that is not finished within 60 seconds gets 504.
#[utoipa::path(
    post, path = "/v1/-/fix", operation_id = "planFixes", tag = "Check a project",
    params(("noMajor" = Option<bool>, Query, description = "Whether to make no major upgrades.")),
    request_body(
        content = GraphRequest,
        example = json!({"framework": "net8.0", "packages": [{"id": "Newtonsoft.Json", "range": "12.0.3"}]}),
    ),
    responses((status = 200, description = "The plan", body = Plan)),
    extensions(("x-shared-replies" = json!({"without": ["404"]}))),
)]
pub async fn plan(caller: Caller, payload: Payload) -> Result<HttpResponse> {
    let options = Options { allows_major: !caller.query().flag("noMajor")? };
    let (body, _room) = caller.state.bodies.read(caller.request.headers(), payload.into_inner()).await?;
    reply::passing_answer(&caller, fix::of_body(caller.source(), &caller.state.plans, body, options).await?).await
}
