use serde::Serialize;
use serde_with::skip_serializing_none;
use utoipa::ToSchema;

use crate::nuget::Timestamp;

/// What the policy says about one version.
#[skip_serializing_none]
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Verdict {
    /// Whether it can be downloaded. With `mode = "report"` it always can, and `rule` says what would block it.
    pub allowed: bool,
    pub rule: Option<Rule>,
    pub reason: Option<String>,
    /// When a young version becomes old enough.
    #[schema(format = DateTime)]
    pub until: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    MinAge,
    Deny,
    Allow,
    AsciiIds,
}

impl Rule {
    pub fn label(self) -> &'static str {
        match self {
            Self::MinAge => "min_age",
            Self::Deny => "deny",
            Self::Allow => "allow",
            Self::AsciiIds => "ascii_ids",
        }
    }
}

/// A verdict, and the time from which the same rules may give another.
#[derive(Debug, Clone)]
pub struct Decision {
    pub verdict: Verdict,
    pub holds_until: Timestamp,
}

impl Decision {
    pub const ALLOWED: Self = Self::allowed_until(Timestamp::NEVER);

    pub(super) const fn allowed_until(holds_until: Timestamp) -> Self {
        Self { verdict: Verdict { allowed: true, rule: None, reason: None, until: None }, holds_until }
    }

    /// A rule is broken, until a time or for good. In report mode the version is allowed all the same.
    pub(super) fn against(rule: Rule, reason: &str, until: Option<Timestamp>, mode: Mode) -> Self {
        let verdict = Verdict {
            allowed: mode == Mode::Report,
            rule: Some(rule),
            reason: Some(reason.to_owned()),
            until: until.map(|time| time.to_string()),
        };
        Self { verdict, holds_until: until.unwrap_or(Timestamp::NEVER) }
    }

    pub fn is_blocked(&self) -> bool {
        !self.verdict.allowed
    }

    /// Whether all that stands against the version is that no date was given.
    pub fn needs_date(&self) -> bool {
        self.verdict.rule == Some(Rule::MinAge) && self.verdict.until.is_none()
    }

    /// Whether time alone will allow it.
    pub fn is_young(&self) -> bool {
        self.verdict.until.is_some()
    }

    pub fn is_denied(&self) -> bool {
        self.verdict.rule == Some(Rule::Deny)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Enforce,
    /// What would be blocked is only logged and counted.
    Report,
}

impl Mode {
    pub fn label(self) -> &'static str {
        match self {
            Self::Enforce => "enforce",
            Self::Report => "report",
        }
    }
}
