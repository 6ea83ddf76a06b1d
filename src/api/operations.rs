//! Health, metrics and the API's documentation.

use std::sync::{LazyLock, atomic::Ordering};

use actix_web::{
    HttpRequest, HttpResponse,
    http::header,
    web::{Data, ServiceConfig},
};

use super::{
    State, openapi, openapi_json, readable,
    reply::{self, problem::Problem},
};
use crate::{
    error::{Error, Result},
    runtime::Context,
};

pub fn routes(config: &mut ServiceConfig) {
    let to_docs = || async { HttpResponse::PermanentRedirect().insert_header((header::LOCATION, "docs/")).finish() };
    config
        .service(readable("/health/live", live))
        .service(readable("/health/ready", ready))
        .service(readable("/metrics", metrics))
        .service(readable("/openapi.json", openapi))
        .service(readable("/docs", to_docs))
        .service(readable("/docs/{file}*", swagger_ui));
}

fn text(content_type: &'static str, body: impl actix_web::body::MessageBody + 'static) -> HttpResponse {
    HttpResponse::Ok().content_type(content_type).insert_header((header::CACHE_CONTROL, "no-store")).body(body)
}

/// Check that the process answers
#[utoipa::path(
    get, path = "/health/live", operation_id = "checkLiveness", tag = "Monitor",
    responses((status = 200, description = "It does", body = String, content_type = "text/plain", example = "ok")),
)]
pub async fn live() -> HttpResponse {
    text("text/plain; charset=utf-8", "ok\n")
}

/// Check that the gateway takes requests
///
/// Upstream's state plays no part: the gateway is at its most useful when upstream is down.
#[utoipa::path(
    get, path = "/health/ready", operation_id = "checkReadiness", tag = "Monitor",
    responses(
        (status = 200, description = "It does", body = String, content_type = "text/plain", example = "ok"),
        (status = 503, description = "It is stopping", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn ready(state: Data<State>) -> Result<HttpResponse> {
    if state.is_ready.load(Ordering::Relaxed) { Ok(live().await) } else { Err(Error::Stopping) }
}

/// Get Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", operation_id = "getMetrics", tag = "Monitor",
    security((), ("bearer" = []), ("basic" = [])),
    responses(
        (status = 200, description = "The text exposition format", body = String, content_type = "text/plain"),
        (status = 401, description = "`auth.protect_metrics` is set", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn metrics(request: HttpRequest, state: Data<State>) -> Result<HttpResponse> {
    check_token_if(state.settings.auth.protect_metrics, &request, &state)?;
    // The process metrics are read from files.
    let rendered = state.context.background.clone().io(move || {
        let Context { metrics, clock, .. } = &state.context;
        let router = state.source.router();
        let memory = ("memory", router.memory_bytes(), router.memory_entries());
        for (tier, bytes, entries) in [memory, ("disk", state.store.size(), state.store.count())] {
            metrics.cache_entries.with_label_values(&[tier]).set(entries.try_into().unwrap_or(i64::MAX));
            metrics.cache_bytes.with_label_values(&[tier]).set(bytes.try_into().unwrap_or(i64::MAX));
        }
        if let Some(follower) = &state.follower {
            metrics.catalog_lag.set(clock.now().since(follower.lock().caught_up_at).as_secs_f64());
        }
        metrics.render()
    });
    Ok(text("text/plain; version=0.0.4; charset=utf-8", rendered.await?.map_err(Error::internal)?))
}

async fn openapi(request: HttpRequest, state: Data<State>) -> Result<HttpResponse> {
    static DOCUMENT: LazyLock<String> = LazyLock::new(openapi_json);
    check_token_if(state.settings.auth.protect_docs, &request, &state)?;
    reply::passing_text(&request, &state, "application/json", || Ok(DOCUMENT.as_bytes().to_vec())).await
}

async fn swagger_ui(request: HttpRequest, state: Data<State>) -> Result<HttpResponse> {
    check_token_if(state.settings.auth.protect_docs, &request, &state)?;
    openapi::swagger_ui::file(request, &state).await
}

fn check_token_if(is_protected: bool, request: &HttpRequest, state: &State) -> Result<()> {
    if is_protected {
        state.tokens.check(request)?;
    }
    Ok(())
}
