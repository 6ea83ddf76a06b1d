//! Text that the gateway works out for one request.

use actix_web::{HttpRequest, HttpResponse, body::BoxBody, http::header};
use bytes::Bytes;
use serde::Serialize;

use super::{
    count,
    head::{self, CacheStatus},
};
use crate::{
    api::{
        State,
        request::{Caller, negotiate},
    },
    cache::{CachedResponse, Encoding, encoding::gzip},
    error::{Error, Result},
};

/// A shorter text gains nothing from gzip.
const WORTH_COMPRESSING: usize = 256;

/// Replies with a small answer that was worked out from `basis`, and lasts as long as that does.
pub fn answer(caller: &Caller, answer: &impl Serialize, basis: &CachedResponse) -> Result<HttpResponse> {
    let text = Tagged::of(answer, negotiate::encoding(caller.request.headers()))?;
    let response = text.send(caller, head::cacheable(caller, CacheStatus::of(basis), None));
    count::reply(caller, basis.resource().label(), basis.outcome, &response);
    Ok(response)
}

/// Replies with an answer that is worked out anew each time, but has an ETag. It is written off the request thread.
pub async fn tagged_answer(caller: &Caller, answer: impl Serialize + Send + 'static) -> Result<HttpResponse> {
    let accepted = negotiate::encoding(caller.request.headers());
    let text = caller.source().compute(move || Tagged::of(&answer, accepted)).await?;
    let mut response = HttpResponse::Ok().finish();
    head::set(&mut response, header::CACHE_CONTROL, format!("{}, no-cache", head::audience(caller)));
    Ok(text.send(caller, response))
}

/// An answer as it is sent, with its ETag.
struct Tagged {
    body: Vec<u8>,
    encoding: Encoding,
    etag: Bytes,
}

impl Tagged {
    fn of(answer: &impl Serialize, accepted: Encoding) -> Result<Self> {
        let json = serde_json::to_vec(answer).map_err(Error::internal)?;
        let encoding = if json.len() < WORTH_COMPRESSING { Encoding::Plain } else { accepted };
        let suffix = if encoding == Encoding::Gzip { "-gzip" } else { "" };
        let etag = Bytes::from(format!("\"{:016x}{suffix}\"", xxhash_rust::xxh3::xxh3_64(&json)));
        Ok(Self { body: encoded(json, encoding), encoding, etag })
    }

    fn send(self, caller: &Caller, mut response: HttpResponse) -> HttpResponse {
        head::vary(caller, &mut response, false);
        let is_unchanged = negotiate::is_unchanged(caller.request.headers(), &self.etag);
        head::set(&mut response, header::ETAG, self.etag);
        if is_unchanged {
            return head::not_modified(response);
        }
        head::set(&mut response, header::CONTENT_TYPE, "application/json");
        with_body(response, self.body, self.encoding)
    }
}

/// Replies with an answer that is not to be kept. It may be large, so it is written off the request thread.
pub async fn passing_answer(caller: &Caller, answer: impl Serialize + Send + 'static) -> Result<HttpResponse> {
    let write = move || serde_json::to_vec(&answer).map_err(Error::internal);
    passing_text(&caller.request, &caller.state, "application/json", write).await
}

/// Replies with a text that is not to be kept. `write` runs off the request thread.
pub async fn passing_text(
    request: &HttpRequest,
    state: &State,
    media_type: &'static str,
    write: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
) -> Result<HttpResponse> {
    let encoding = negotiate::encoding(request.headers());
    let body = state.context.background.compute(move || Ok(encoded(write()?, encoding))).await?;
    let mut response = HttpResponse::Ok().content_type(media_type).finish();
    head::set(&mut response, header::CACHE_CONTROL, "no-store");
    head::set(&mut response, header::VARY, "Accept-Encoding");
    Ok(with_body(response, body, encoding))
}

fn encoded(text: Vec<u8>, encoding: Encoding) -> Vec<u8> {
    match encoding {
        Encoding::Plain => text,
        Encoding::Gzip => gzip(&text),
    }
}

fn with_body(mut response: HttpResponse, body: Vec<u8>, encoding: Encoding) -> HttpResponse {
    if encoding == Encoding::Gzip {
        head::set(&mut response, header::CONTENT_ENCODING, "gzip");
    }
    response.set_body(BoxBody::new(body))
}
