//! What an audit has to tell: the gateway's answers, applied to the files that were read.

use std::{cmp::Reverse, fmt, path::Path};

use super::{answers::Answers, files::PackageIdentity, report::Severity};

/// One advisory, or one refusal by the policy, of one package in one file.
pub struct Finding<'a> {
    pub cause: Cause<'a>,
    pub file: &'a Path,
    pub package: &'a PackageIdentity,
    pub fixed_in: Option<&'a str>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause<'a> {
    Advisory { severity: Severity, url: &'a str },
    Blocked { reason: &'a str },
}

/// How much a finding weighs. A refusal fails a restore, so it outweighs any advisory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Advisory(Severity),
    Blocked,
}

impl<'a> Cause<'a> {
    pub fn rank(self) -> Rank {
        match self {
            Self::Advisory { severity, .. } => Rank::Advisory(severity),
            Self::Blocked { .. } => Rank::Blocked,
        }
    }

    /// The advisory's address, or the policy's reason.
    pub fn text(self) -> &'a str {
        match self {
            Self::Advisory { url, .. } => url,
            Self::Blocked { reason } => reason,
        }
    }
}

impl fmt::Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Advisory(severity) => severity.fmt(f),
            Self::Blocked => f.write_str("blocked"),
        }
    }
}

/// The worst come first.
pub fn among<'a>(
    files: impl Iterator<Item = (&'a Path, &'a [PackageIdentity])>,
    answers: &'a Answers,
) -> Vec<Finding<'a>> {
    let mut findings = Vec::new();
    for (file, packages) in files {
        for package in packages {
            let Some(answer) = answers.about(package) else { continue };
            let advisories = answer.vulnerabilities.iter();
            let advisories = advisories.map(|it| Cause::Advisory { severity: it.severity_name, url: &it.advisory_url });
            let causes = advisories.chain(answer.refusal().map(|reason| Cause::Blocked { reason }));
            findings.extend(causes.map(|cause| Finding { cause, file, package, fixed_in: answer.fixed_in.as_deref() }));
        }
    }
    findings.sort_by_key(|finding| (Reverse(finding.cause.rank()), finding.package.id.as_str()));
    findings
}

impl Finding<'_> {
    pub fn package(&self) -> String {
        format!("{} {}", self.package.written.0, self.package.written.1)
    }

    /// What brings the package in, if the file says.
    pub fn chain(&self) -> Option<String> {
        let (_, above) = self.package.via.as_ref()?.split_last()?;
        Some(if above.is_empty() { "(direct)".to_owned() } else { above.join(" > ") })
    }
}
