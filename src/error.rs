use std::{borrow::Cow, fmt, time::Duration};

use serde::{Deserialize, Serialize};

use crate::nuget::{Invalid, Malformed, PackageId, Resource, Version};

/// Every way in which a request can fail. REST and MCP each render these in its own terms.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    BadInput(String),
    #[error("send a token, as a Bearer token or as the password of Basic authentication")]
    Unauthorized,
    #[error("the token is not one that the gateway knows; it may be mistyped, or revoked, or given as the user name")]
    WrongToken,
    #[error("{0}")]
    NotFound(Absence),
    #[error("{0}")]
    Blocked(Box<Refusal>),
    /// It is not cached, and upstream may not be asked.
    #[error("{0}")]
    Offline(String),
    /// The same, for a caller to whom 404 would mean that it does not exist.
    #[error("{0}")]
    Unavailable(String),
    /// It is not cached, and the request said `only-if-cached`.
    #[error("{0}")]
    NotCached(String),
    /// The store may have it, but cannot be read.
    #[error("{0}")]
    Unreadable(String),
    #[error("the gateway is read-only: push and delete at the upstream feed; this path allows {allowed}")]
    ReadOnly { allowed: &'static str },
    #[error("this path allows only {allowed}; /docs/ shows how to call it")]
    WrongMethod { allowed: &'static str },
    #[error("the request's body did not arrive in time")]
    SlowCaller,
    #[error("{0}")]
    TooLarge(String),
    #[error("the range lies outside the package's {length} bytes")]
    OutOfRange { length: u64 },
    #[error("the gateway is stopping")]
    Stopping,
    /// Upstream could not be reached, or its reply was of no use.
    #[error("{0}")]
    Upstream(String),
    /// Upstream answered with a refusal, such as 403, which trying again will not cure.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Timeout(String),
    /// Upstream has asked the gateway to come back later.
    #[error("{cause}")]
    Throttled { cause: String, retry_after: Duration },
    /// The gateway has too much to do.
    #[error("{cause}")]
    Busy { cause: Cow<'static, str>, retry_after: Duration },
    #[error("the gateway failed: {0}")]
    Internal(String),
}

/// The kind of an error, as a problem reply names it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    BadInput,
    Unauthorized,
    NoSuchRoute,
    PackageNotFound,
    VersionNotFound,
    NoMatch,
    NotFound,
    NotCached,
    Blocked,
    WrongMethod,
    RequestTimeout,
    TooLarge,
    OutOfRange,
    UpstreamFailed,
    UpstreamTimeout,
    StoreFailed,
    Busy,
    /// A command also reads a later gateway's new codes as this.
    #[serde(other)]
    Internal,
}

/// What is not there.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{cause}")]
pub struct Absence {
    pub missing: Missing,
    pub cause: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Missing {
    Route,
    Package,
    /// The package is there.
    Version,
    /// The package is there, but none of its versions is the one that was asked for.
    Match,
    /// The package is there, but the policy blocks every version that could be chosen.
    AllowedVersion,
    /// Something else, or it is not known which of these.
    Other,
}

/// Why the policy keeps a package from a caller.
#[derive(Debug, Clone)]
pub struct Refusal {
    /// As a message names it.
    pub package: String,
    /// The reason, and a version to use if there is one.
    pub explanation: String,
    /// The package's page on the gateway.
    pub page: Option<String>,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is blocked by policy: {}", self.package, self.explanation)?;
        match &self.page {
            Some(page) => write!(f, "; see {page}"),
            None => Ok(()),
        }
    }
}

impl Error {
    pub fn blocked(package: impl ToString, explanation: impl ToString) -> Self {
        Self::Blocked(Box::new(Refusal {
            package: package.to_string(),
            explanation: explanation.to_string(),
            page: None,
        }))
    }

    pub fn not_found(missing: Missing, cause: impl ToString) -> Self {
        Self::NotFound(Absence { missing, cause: cause.to_string() })
    }

    /// The error for upstream's 404.
    pub fn absent(resource: &Resource) -> Self {
        use Resource::*;
        let missing =
            if matches!(resource, Versions(_) | Registration(..)) { Missing::Package } else { Missing::Other };
        let cause = match resource {
            Search(_) | Autocomplete(_) | AdvisoryIndex | Signatures(_) | CatalogIndex => {
                format!("upstream offers no {resource}")
            }
            _ => format!("the {resource} was not found"),
        };
        Self::not_found(missing, cause)
    }

    /// The error for a version that a package's registration lacks.
    pub fn no_such_version(id: &PackageId, version: &Version) -> Self {
        Self::not_found(Missing::Version, format!("the package {id} {version} was not found"))
    }

    pub fn offline(resource: &Resource) -> Self {
        Self::Offline(format!("the {resource} is not cached, and the gateway is offline"))
    }

    pub fn not_cached(resource: &Resource) -> Self {
        Self::NotCached(format!("the {resource} is not cached, and the request says only-if-cached"))
    }

    /// For when the store may have a copy, but cannot be read.
    pub fn unreadable(resource: &Resource, cause: impl fmt::Display) -> Self {
        Self::Unreadable(format!("the {resource} may be stored, but {cause}"))
    }

    pub fn too_slow(resource: &Resource) -> Self {
        Self::Timeout(format!("upstream did not deliver the {resource}: it is slow to answer"))
    }

    pub fn malformed(resource: &Resource, reason: Malformed) -> Self {
        Self::Upstream(format!("upstream's reply is not the {resource}: {reason}"))
    }

    /// Says which of several feeds a failure came from. An error may pass through the same feed twice.
    pub fn naming_feed(mut self, name: &str) -> Self {
        let cause = match &mut self {
            Self::Upstream(cause) | Self::Refused(cause) | Self::Timeout(cause) | Self::Throttled { cause, .. } => {
                cause
            }
            Self::Busy { cause, .. } => cause.to_mut(),
            _ => return self,
        };
        let note = format!(" (feed {name})");
        if !cause.ends_with(&note) {
            cause.push_str(&note);
        }
        self
    }

    /// The word that programs tell errors apart by. A released one never changes.
    pub fn code(&self) -> Code {
        match self {
            Self::BadInput(_) => Code::BadInput,
            Self::Unauthorized | Self::WrongToken => Code::Unauthorized,
            Self::NotFound(absence) => match absence.missing {
                Missing::Route => Code::NoSuchRoute,
                Missing::Package => Code::PackageNotFound,
                Missing::Version => Code::VersionNotFound,
                Missing::Match => Code::NoMatch,
                Missing::AllowedVersion => Code::Blocked,
                Missing::Other => Code::NotFound,
            },
            Self::Blocked(_) => Code::Blocked,
            Self::Offline(_) | Self::Unavailable(_) | Self::NotCached(_) => Code::NotCached,
            Self::Unreadable(_) => Code::StoreFailed,
            Self::ReadOnly { .. } | Self::WrongMethod { .. } => Code::WrongMethod,
            Self::SlowCaller => Code::RequestTimeout,
            Self::TooLarge(_) => Code::TooLarge,
            Self::OutOfRange { .. } => Code::OutOfRange,
            Self::Upstream(_) | Self::Refused(_) => Code::UpstreamFailed,
            Self::Timeout(_) => Code::UpstreamTimeout,
            Self::Throttled { .. } | Self::Busy { .. } | Self::Stopping => Code::Busy,
            Self::Internal(_) => Code::Internal,
        }
    }

    pub fn is_upstreams_fault(&self) -> bool {
        matches!(self, Self::Upstream(_) | Self::Refused(_) | Self::Timeout(_) | Self::Throttled { .. })
    }

    /// How long the caller should wait before it tries again, if that is known.
    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Throttled { retry_after, .. } | Self::Busy { retry_after, .. } => Some(*retry_after),
            _ => None,
        }
    }

    pub fn body_too_large() -> Self {
        Self::TooLarge("a request's body can be at most 8 MiB".to_owned())
    }

    pub fn overloaded() -> Self {
        Self::Busy { cause: "too much upstream work is pending".into(), retry_after: Duration::from_secs(1) }
    }

    pub fn throttled(retry_after: Duration) -> Self {
        Self::Throttled { cause: "upstream is throttling the gateway".into(), retry_after }
    }

    pub fn listed_but_absent(resource: &Resource) -> Self {
        Self::Upstream(format!("upstream lists the {resource} but does not have it"))
    }

    pub fn internal(cause: impl ToString) -> Self {
        Self::Internal(cause.to_string())
    }

    pub fn interrupted() -> Self {
        Self::internal("its background work was interrupted")
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::BadInput(invalid.to_string())
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
