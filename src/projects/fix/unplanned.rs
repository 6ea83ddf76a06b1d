//! The packages that an audit checks and that no plan can change. Their findings go into `left`, so the two agree.

use std::{collections::HashSet, path::Path, sync::Arc};

use super::plan::{Left, Plan};
use crate::projects::{
    audit::{
        answers::{Answer, Answers},
        findings::{self, AuditedFile},
        suppression::Suppressions,
    },
    formats::{Kind, PackageIdentity, Usage},
    provider::{Failure, GatewayClient},
    repository::{Input, Project, Provenance, Repository},
};

use crate::sorting::Order;

/// The packages of a repository that are in no graph of the planner's.
pub struct Unplanned(Vec<Package>);

struct Package {
    identity: PackageIdentity,
    usage: Usage,
    alias: Arc<str>,
    source: Arc<Source>,
}

/// What the packages of one file have in common.
struct Source {
    /// The project to name in `left`, or the file if it is no one project's.
    project: String,
    /// Why a plan cannot change them.
    reason: String,
    suppressions: Suppressions,
}

impl Unplanned {
    /// Collects the packages. `ignored` has the advisories that are suppressed in every project.
    pub fn of(repository: &Repository, ignored: &[String]) -> Self {
        let mut files = findings::audited_files(repository, ignored);
        // The enclosing project's builds have the same packages, and the generated project explains them better.
        files.order_by_key(|file| !file.project.is_some_and(Project::is_generated));
        Self(files.iter().flat_map(packages_of).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Audits them, and adds their findings to those that a plan leaves.
    pub async fn add_findings_to(&self, plan: &mut Plan, client: &GatewayClient) -> Result<(), Failure> {
        let answers = Answers::ask(client, self.0.iter().map(|package| &package.identity)).await?;
        plan.stale |= answers.is_stale;
        let version_of = |left: &Left| format!("{} {}", left.id, left.version).to_lowercase();
        let mut counted: HashSet<_> = plan.left.iter().map(version_of).collect();
        let mut listed: HashSet<_> = plan.left.iter().map(|left| (left.project.clone(), version_of(left))).collect();
        for left in self.0.iter().filter_map(|package| package.finding(answers.about(&package.identity)?)) {
            plan.summary.findings += usize::from(counted.insert(version_of(&left)));
            if listed.insert((left.project.clone(), version_of(&left))) {
                plan.left.push(left);
            }
        }
        Ok(())
    }
}

impl Package {
    fn finding(&self, answer: &Answer) -> Option<Left> {
        let blocked = answer.refusal();
        let mut advisories = Vec::from_iter(answer.advisories_for(self.usage));
        advisories.retain(|advisory| !self.source.suppressions.covers(&advisory.advisory_url));
        let has_cause = blocked.is_some() || !advisories.is_empty();
        if !has_cause || !self.usage.is_reported(blocked.is_some(), answer.found) {
            return None;
        }
        let mut reason = self.source.reason.clone();
        if let Some(version) = &answer.fixed_in {
            reason += &format!("; {version} is clean");
        }
        Some(Left {
            project: Some(self.source.project.clone()),
            id: self.identity.written_id.to_string(),
            version: self.identity.version.to_string(),
            reason,
            frameworks: Vec::from_iter((!self.alias.is_empty()).then(|| self.alias.to_string())),
            advisories: advisories.iter().map(|advisory| advisory.advisory_url.clone()).collect(),
            severity: advisories.iter().map(|advisory| advisory.severity_name).max(),
            blocked: blocked.map(str::to_owned),
        })
    }
}

fn packages_of(AuditedFile { input, project, suppressions }: &AuditedFile) -> Vec<Package> {
    let planned = project.filter(|it| it.provenance == Provenance::Written).and_then(|it| it.input(Kind::Assets));
    let is_deleted = project.is_some_and(|project| project.provenance == Provenance::Deleted);
    if is_deleted || planned.is_some_and(|assets| std::ptr::eq(assets, *input)) {
        return Vec::new();
    }
    let name = project.map_or(input.path.as_path(), Project::responsible_path).to_string_lossy();
    let source = |reason| Arc::new(Source { project: name.to_string(), reason, suppressions: suppressions.clone() });
    let of_runtimes = source(bundled_in(&input.path));
    let of_others = source(why_unplanned(*project, input));

    // What a restore writes again moves with the plan. After a failed restore, the planner works out the whole graph.
    let is_rewritten = input.kind != Kind::PackagesConfig && !project.is_some_and(|it| it.is_addition(input));
    let planned = planned.filter(|_| is_rewritten);
    let is_all_planned = planned.is_some_and(|assets| assets.restore.failure.is_some());
    let in_plan: HashSet<_> = planned.iter().flat_map(|assets| &assets.packages).map(|it| it.identity.key()).collect();
    let mut packages = Vec::new();
    for package in &input.packages {
        let source = match package.usage {
            Usage::Bundled => of_runtimes.clone(),
            _ if is_all_planned || in_plan.contains(&package.identity.key()) => continue,
            _ => of_others.clone(),
        };
        let identity = package.identity.clone();
        packages.push(Package { identity, usage: package.usage, alias: package.alias.clone(), source });
    }
    packages
}

fn bundled_in(deps: &Path) -> String {
    format!("it is a runtime that {} bundles, so update the SDK and build again", deps.display())
}

fn why_unplanned(project: Option<&Project>, input: &Input) -> String {
    let path = input.path.display();
    match project.map(|project| (&project.provenance, project.path().display())) {
        Some((Provenance::Generated { .. }, file)) => {
            return format!("a build generates {file}, so raise the package or the SDK that generates it");
        }
        Some((Provenance::OtherCheckout { root }, _)) => {
            return format!("it is in another checkout, so run `fix` in {}", root.display());
        }
        _ => {}
    }
    match input.kind {
        Kind::Tools => "it is a tool, so update it with `dotnet tool update`".to_owned(),
        Kind::Sdks => "it is an MSBuild SDK, so change its version by hand".to_owned(),
        Kind::PackagesConfig => "it is in a packages.config, so update it with Visual Studio or nuget.exe".to_owned(),
        Kind::Paket => "Paket chooses its version, so update it with `paket update`".to_owned(),
        Kind::Assets => format!("only the restore in {path} has it, and a plan is made for one restore of a project"),
        Kind::Lock => format!("it is in {path} and in no assets file, so restore the project first"),
        Kind::Deps => format!("a build left it in {path}, so build that again, or delete it"),
    }
}
