//! JSON that the gateway works out for one request.

use actix_web::{HttpResponse, body::BoxBody, http::header};
use bytes::Bytes;
use serde::Serialize;

use super::head;
use crate::{
    api::request::{Caller, negotiate},
    cache::CachedResponse,
    error::{Error, Result},
};

/// Replies with a small answer that was worked out from `basis`, and lasts as long as that does.
pub fn answer(caller: &Caller, answer: &impl Serialize, basis: &CachedResponse) -> Result<HttpResponse> {
    let json = serde_json::to_vec(answer).map_err(Error::internal)?;
    let etag = Bytes::from(format!("\"{:016x}\"", xxhash_rust::xxh3::xxh3_64(&json)));
    let mut response = head::cacheable(caller, basis.outcome, basis.fresh_for, Some(etag.clone()));
    if negotiate::is_unchanged(caller.request.headers(), &etag) {
        return Ok(head::not_modified(response));
    }
    head::set(&mut response, header::CONTENT_TYPE, "application/json");
    Ok(response.set_body(BoxBody::new(json)))
}

/// Replies with an answer that is not to be kept. It may be large, so it is written off the request thread.
pub async fn passing_answer(caller: &Caller, answer: impl Serialize + Send + 'static) -> Result<HttpResponse> {
    let write = move || serde_json::to_vec(&answer).map_err(Error::internal);
    let json = caller.state.context.background.compute(write).await?;
    Ok(HttpResponse::Ok()
        .content_type("application/json")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(json))
}
