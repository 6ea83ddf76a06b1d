//! Lets browser apps at the listed origins call the gateway.
//!
//! It is not a middleware of its own, because hot URLs pass the middleware by.

use actix_web::{
    HttpRequest, HttpResponse,
    http::{
        Method,
        header::{self, HeaderMap, HeaderValue},
    },
};

use crate::settings::HttpUrl;

const EXPOSED: &str = "cache-status, content-disposition, content-range, etag, retry-after, www-authenticate, x-nuget-warning, x-request-id";

pub struct Cors(Vec<String>);

impl Cors {
    pub fn new(origins: &[HttpUrl]) -> Self {
        Self(origins.iter().map(|url| url.0.origin().ascii_serialization()).collect())
    }

    pub fn is_on(&self) -> bool {
        !self.0.is_empty()
    }

    fn allowed_origin<'a>(&self, request: &'a HttpRequest) -> Option<&'a HeaderValue> {
        request.headers().get(header::ORIGIN).filter(|origin| self.0.iter().any(|allowed| *origin == allowed))
    }

    /// A browser sends no token with a preflight, so it is answered before any is asked for.
    pub fn preflight(&self, request: &HttpRequest) -> Option<HttpResponse> {
        if request.method() != Method::OPTIONS || self.allowed_origin(request).is_none() {
            return None;
        }
        let mut response = HttpResponse::NoContent();
        response.insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, DELETE"));
        if let Some(names) = request.headers().get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
            response.insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone()));
        }
        Some(response.insert_header((header::ACCESS_CONTROL_MAX_AGE, 600)).finish())
    }

    pub fn decorate(&self, request: &HttpRequest, headers: &mut HeaderMap) {
        headers.append(header::VARY, HeaderValue::from_static("Origin"));
        if let Some(origin) = self.allowed_origin(request) {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED));
        }
    }
}
