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
    /// When a young version comes of age.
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
pub struct Ruling {
    pub verdict: Verdict,
    pub holds_until: Timestamp,
}

impl Ruling {
    pub const ALLOWED: Self = Self::allowed_until(Timestamp::NEVER);

    pub(super) const fn allowed_until(holds_until: Timestamp) -> Self {
        Self { verdict: Verdict { allowed: true, rule: None, reason: None, until: None }, holds_until }
    }

    pub(super) fn blocked(rule: Rule, reason: &str, until: Option<Timestamp>) -> Self {
        let verdict = Verdict {
            allowed: false,
            rule: Some(rule),
            reason: Some(reason.to_owned()),
            until: until.map(|time| time.to_string()),
        };
        Self { verdict, holds_until: until.unwrap_or(Timestamp::NEVER) }
    }

    /// Whether time alone will allow it.
    pub fn is_young(&self) -> bool {
        self.verdict.until.is_some()
    }

    pub fn is_denied(&self) -> bool {
        self.verdict.rule == Some(Rule::Deny)
    }
}
