//! The one place where an error becomes an HTTP reply (RFC 9457).

use actix_web::{
    HttpResponse, ResponseError,
    http::{StatusCode, header},
};
use serde::Serialize;
use utoipa::ToSchema;

use super::nuget_client;
use crate::error::{Code, Error};

const BLOCKED: &str = "Blocked by policy";
pub const MEDIA_TYPE: &str = "application/problem+json";

/// An error, as RFC 9457 describes it.
#[derive(Serialize, ToSchema)]
pub struct Problem {
    /// Always `about:blank`: `code` says what kind of error it is.
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// A stable word for programs. Later releases may add words, so expect unknown ones. Today they are `bad_input`,
    /// `unauthorized`, `no_such_route`, `package_not_found`, `version_not_found`, `no_match`, `not_found`, `not_cached`,
    /// `blocked`, `wrong_method`, `request_timeout`, `too_large`, `out_of_range`, `upstream_failed`, `upstream_timeout`,
    /// `store_failed`, `busy` and `internal`.
    #[schema(value_type = String, example = "package_not_found")]
    code: Code,
    /// The cause, for people.
    detail: String,
}

impl Problem {
    pub fn of(error: &Error) -> Self {
        let status = error.status_code();
        let title = if status == StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS {
            BLOCKED
        } else {
            status.canonical_reason().unwrap_or_default()
        };
        Self { r#type: "about:blank", title, status: status.as_u16(), code: error.code(), detail: error.to_string() }
    }
}

impl ResponseError for Error {
    fn status_code(&self) -> StatusCode {
        match self {
            Self::BadInput(_) => StatusCode::BAD_REQUEST,
            Self::Unauthorized | Self::WrongToken => StatusCode::UNAUTHORIZED,
            Self::NotFound(_) | Self::Offline(_) => StatusCode::NOT_FOUND,
            Self::ReadOnly { .. } | Self::WrongMethod { .. } => StatusCode::METHOD_NOT_ALLOWED,
            // 401 and 403 can make clients prompt for credentials.
            Self::Blocked(_) => StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS,
            Self::SlowCaller => StatusCode::REQUEST_TIMEOUT,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::OutOfRange { .. } => StatusCode::RANGE_NOT_SATISFIABLE,
            Self::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
            Self::Upstream(_) | Self::Refused(_) => StatusCode::BAD_GATEWAY,
            Self::Throttled { .. }
            | Self::Busy { .. }
            | Self::Stopping
            | Self::Unavailable(_)
            | Self::Unreadable(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Timeout(_) | Self::NotCached(_) => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        response.content_type(MEDIA_TYPE).insert_header((header::CACHE_CONTROL, "no-store"));
        if let Self::Blocked(refusal) = self {
            response.reason(
                nuget_client::refusal_phrase(&format!("{BLOCKED}: {}", refusal.explanation)).unwrap_or(BLOCKED),
            );
        }
        if self.status_code().is_server_error() || matches!(self, Self::Blocked(_)) {
            // NuGet clients show this header, and never the body.
            response.insert_header((nuget_client::WARNING, nuget_client::printable(&self.to_string())));
        }
        if let Some(pause) = self.retry_after() {
            response.insert_header((header::RETRY_AFTER, (pause.as_secs_f64().ceil() as u64).max(1)));
        }
        match self {
            Self::Unauthorized | Self::WrongToken => {
                response.insert_header((header::WWW_AUTHENTICATE, r#"Basic realm="nuget-gateway""#))
            }
            Self::ReadOnly { allowed } | Self::WrongMethod { allowed } => {
                response.insert_header((header::ALLOW, *allowed))
            }
            Self::OutOfRange { length } => response.insert_header((header::CONTENT_RANGE, format!("bytes */{length}"))),
            _ => &mut response,
        }
        .json(Problem::of(self))
    }
}
