//! What an audit has to tell: the gateway's answers, applied to the projects that were read.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap, HashSet},
    fmt,
    path::Path,
};

use indexmap::IndexMap;

use super::{
    answers::{Answer, Answers},
    report::{AuditSummary, Standing},
    suppression::Suppressions,
};
use crate::{
    nuget::{PackageId, Version},
    packages::vulnerability::Severity,
    projects::{
        formats::{PackageIdentity, Usage, UsedPackage},
        msbuild::Location,
        repository::{Input, Locator, Project, Repository},
    },
    sorting::Order,
};

pub struct Outcome<'a> {
    /// The findings, the worst first.
    pub findings: Vec<Finding<'a>>,
    pub files: Vec<AuditedFile<'a>>,
    /// The addresses of the advisories that would otherwise have made a finding.
    pub suppressed: BTreeSet<&'a str>,
    pub summary: AuditSummary,
    /// A sentence for each package that could not be checked in full.
    pub gaps: BTreeSet<String>,
}

/// One advisory, or one refusal by the policy, of one package that comes in at one line.
pub struct Finding<'a> {
    pub cause: Cause<'a>,
    pub package: &'a UsedPackage,
    pub fixed_in: Option<&'a str>,
    pub location: Location,
    /// The `deps.json` or the generated project that showed it, if the project's own files do not lead to it.
    shown_by: Option<&'a Path>,
    /// The projects that get the package from that line.
    pub projects: Vec<&'a Path>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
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

pub struct AuditedFile<'a> {
    pub input: &'a Input,
    pub project: Option<&'a Project>,
    /// The suppressions of its project, and those that hold for all.
    pub suppressions: Suppressions,
}

/// Lists the files that an audit checks. `ignored` has the advisories that are suppressed in every project.
pub fn audited_files<'a>(repository: &'a Repository, ignored: &[String]) -> Vec<AuditedFile<'a>> {
    let mut files = Vec::new();
    for project in &repository.projects {
        let own = project.suppressed_advisories();
        let suppressions: Suppressions = own.chain(ignored).cloned().collect();
        let file = |input| AuditedFile { input, project: Some(project), suppressions: suppressions.clone() };
        files.extend(project.all_inputs().map(file));
    }
    for input in &repository.shared {
        let suppressions = repository.suppressed_by_all_users_of(input).into_iter().chain(ignored).cloned().collect();
        files.push(AuditedFile { input, project: None, suppressions });
    }
    files
}

/// Applies the answers to a repository.
pub fn of<'a>(repository: &'a Repository, answers: &'a Answers, ignored: &[String]) -> Outcome<'a> {
    let files = audited_files(repository, ignored);
    let mut locator = Locator::new(repository);
    let mut collector = Collector::default();
    let is_same_project =
        |a: &AuditedFile, b: &AuditedFile| a.project.zip(b.project).is_some_and(|(a, b)| std::ptr::eq(a, b));
    for one_projects in files.chunk_by(is_same_project) {
        let mut seen = HashSet::new();
        for file in one_projects {
            for (package, answer) in file.answered(answers) {
                if seen.insert((package.identity.key(), package.usage.is_download_only())) {
                    collector.add(&mut locator, file, package, answer);
                }
            }
        }
    }
    let Collector { findings, standings, suppressed, mut gaps } = collector;
    gaps.extend(undecided_downloads(repository, answers));
    let mut findings: Vec<_> = findings.into_values().collect();
    findings.order_by(|a, b| a.order().cmp(&b.order()));
    Outcome { findings, files, suppressed, summary: standings.into_values().collect(), gaps }
}

impl<'a> AuditedFile<'a> {
    /// Lists its packages with their answers, except those that restore only downloads and that the policy allows.
    pub fn answered(&self, answers: &'a Answers) -> impl Iterator<Item = (&'a UsedPackage, &'a Answer)> + use<'a> {
        let answered = self.input.packages.iter().filter_map(|it| Some((it, answers.about(&it.identity)?)));
        answered.filter(|(package, answer)| package.usage.is_reported(answer.refusal().is_some(), answer.found))
    }
}

/// The findings so far, and what the summary counts.
#[derive(Default)]
struct Collector<'a> {
    findings: IndexMap<FindingKey<'a>, Finding<'a>>,
    standings: HashMap<(&'a PackageId, &'a Version), Standing>,
    suppressed: BTreeSet<&'a str>,
    gaps: BTreeSet<String>,
}

/// What findings have in common if one edit clears them all.
#[derive(PartialEq, Eq, Hash)]
struct FindingKey<'a> {
    location: Location,
    package: (&'a PackageId, &'a Version),
    cause: Cause<'a>,
}

impl<'a> Collector<'a> {
    fn add(&mut self, locator: &mut Locator<'a>, file: &AuditedFile<'a>, package: &'a UsedPackage, answer: &'a Answer) {
        let mut causes = Vec::from_iter(answer.refusal().map(|reason| Cause::Blocked { reason }));
        let standing = self.standings.entry(package.identity.key()).or_insert_with(|| {
            self.gaps.extend(gap(&package.identity, answer));
            answer.standing_without_advisories()
        });
        for advisory in answer.advisories_for(package.usage) {
            let url = advisory.advisory_url.as_str();
            if file.suppressions.covers(url) {
                self.suppressed.insert(url);
                continue;
            }
            standing.worst = standing.worst.max(Some(advisory.severity_name));
            causes.push(Cause::Advisory { severity: advisory.severity_name, url });
        }
        if causes.is_empty() {
            return;
        }
        let location = locator.locate(file.project, file.input, package);
        let is_addition = file.project.is_some_and(|project| project.is_addition(file.input));
        let build = (is_addition || package.usage == Usage::Bundled).then_some(file.input.path.as_path());
        let shown_by = build.or(file.project.filter(|project| project.is_generated()).map(Project::path));
        for cause in causes {
            let projects = Vec::from_iter(file.project.map(Project::responsible_path));
            let fixed_in = answer.fixed_in.as_deref();
            self.merge(Finding { cause, package, fixed_in, location: location.clone(), shown_by, projects });
        }
    }

    fn merge(&mut self, finding: Finding<'a>) {
        let Finding { cause, package, .. } = finding;
        let key = FindingKey { location: finding.location.clone(), package: package.identity.key(), cause };
        let Some(known) = self.findings.get_mut(&key) else {
            self.findings.insert(key, finding);
            return;
        };
        // A project's findings come one after another.
        if known.projects.last() != finding.projects.last() {
            known.projects.extend(finding.projects);
        }
        if package.is_nearer_than(known.package) {
            known.package = package;
            known.shown_by = finding.shown_by;
        }
    }
}

fn gap(package: &PackageIdentity, answer: &Answer) -> Option<String> {
    let PackageIdentity { id, version, .. } = package;
    if let Some(cause) = &answer.incomplete {
        return Some(format!("{id} {version}: only its advisories were checked: {cause}"));
    }
    (!answer.found).then(|| format!("{id} {version}: upstream does not have it"))
}

/// Lists the downloads that have no verdict. Offline, the policy may lack the date that it needs for one.
fn undecided_downloads<'a>(repository: &'a Repository, answers: &'a Answers) -> impl Iterator<Item = String> {
    let packages = repository.inputs().flat_map(|input| &input.packages);
    packages.filter(|package| package.usage == Usage::Downloaded).filter_map(|package| {
        let answer = answers.about(&package.identity)?;
        if answer.has_verdict() { None } else { gap(&package.identity, answer) }
    })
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

impl Finding<'_> {
    fn order(&self) -> impl Ord {
        (Reverse(self.cause.rank()), self.package.identity.key(), &self.location, self.cause.text())
    }

    pub fn package(&self) -> String {
        format!("{} {}", self.package.identity.written_id, self.package.identity.written_version)
    }

    /// What brings the package in, if the file says.
    pub fn chain(&self) -> Option<String> {
        let above = self.package.chain_ids().and_then(|ids| Some(ids.split_last()?.1.join(" > ")));
        if let Some(file) = self.shown_by {
            let what = if self.package.usage == Usage::Bundled { "runtime" } else { "shipped" };
            return Some(format!("({what} in {})", file.display()));
        }
        match self.package.usage {
            Usage::Downloaded => Some("(download only)".to_owned()),
            Usage::Discarded => Some(format!("{} (download only)", above.unwrap_or_default())),
            Usage::InGraph | Usage::Bundled => {
                above.map(|above| if above.is_empty() { "(direct)".to_owned() } else { above })
            }
        }
    }
}
