//! Writes the draft down as a plan.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    LeftFindings,
    change::Change,
    clears::Clears,
    draft::{Draft, VersionLocation},
    family::Groups,
    graph::{Cause, Diagnostic},
    metadata::Metadata,
    model::{Model, Project, ProjectKey, Role, TargetKey, is_major_step},
    plan::{self, Action, ChangeKind, Finding, Left, NewReference, Plan, Summary, Unchecked},
    resolver::{IdKey, Index, NodeKey},
    why,
};
use crate::{nuget::Version, projects::first_few};

const BESIDE_THE_GRAPH: &str = "the SDK or a runtime brings it in, and no reference does";

struct Report<'a> {
    model: &'a Model,
    draft: &'a Draft<'a>,
    metadata: &'a Metadata,
    index: &'a Index,
    given_up: &'a LeftFindings,
    families: &'a Groups,
    cleared: BTreeMap<NodeKey, Finding>,
}

/// What became of one target's findings.
#[derive(Default)]
struct Findings<'a> {
    cleared: Vec<NodeKey>,
    /// The versions from before the plan that still have a finding.
    uncleared: Vec<NodeKey>,
    /// The findings after the plan, each with the reason why it is left.
    left: Vec<(&'a Diagnostic, &'a str)>,
}

pub(super) fn write(
    draft: &Draft,
    metadata: &Metadata,
    mut clears: Clears,
    given_up: &LeftFindings,
    families: &Groups,
) -> Plan {
    let cleared = why::cleared_findings(draft, metadata);
    let report = Report { model: draft.model, draft, metadata, index: &metadata.index, given_up, families, cleared };
    let changes = draft.changes(report.index);
    report.credit_shared_findings(&changes, &mut clears);
    let changes = changes.into_iter().filter_map(|change| report.change(change, &clears)).collect();
    let mut plan = Plan { changes, ..Plan::default() };

    // A version that is cleared in one project and remains in another counts as both.
    let mut cleared = BTreeSet::new();
    let mut uncleared = BTreeSet::new();
    for project in draft.model.projects.iter().filter(|project| project.role == Role::Planned) {
        let findings: Vec<_> = project.targets.iter().map(|target| report.findings_of(*target)).collect();
        let remaining: BTreeSet<_> = findings.iter().flat_map(|it| &it.uncleared).copied().collect();
        cleared.extend(findings.iter().flat_map(|it| &it.cleared).copied().filter(|node| !remaining.contains(node)));
        uncleared.extend(remaining);
        plan.left.extend(report.left_in(project, &findings));
        plan.unchecked.extend(project.targets.iter().filter_map(|target| report.unchecked(*target)));
    }
    for target in draft.model.targets.keys().filter(|target| report.is_reached(*target)) {
        let moved = draft.new_versions_in(report.index, target).map(|node| report.index[node].name.to_lowercase());
        plan.reached.entry(draft.model.targets[target].project).or_default().extend(moved);
    }
    plan.warnings.extend(report.not_upstream());
    plan.summary = Summary { findings: cleared.len() + uncleared.len(), cleared: cleared.len() };
    plan
}

impl<'a> Report<'a> {
    /// Credits a finding that either of two changes would clear to both, since it comes back without neither.
    fn credit_shared_findings(&self, changes: &[Change], clears: &mut Clears) {
        let Self { model, draft, index, .. } = *self;
        let mut credited: BTreeSet<_> = changes.iter().filter_map(|it| clears.get(it)).flatten().copied().collect();
        for target in model.planned_targets().filter(|target| draft.baseline.is_verified(*target)) {
            for node in draft.cleared_in(target).filter(|node| credited.insert(*node)) {
                let ancestors = draft.ancestors(index, target, draft.baseline.graph(target), index[node].id);
                let touches = |change: &Change| model.with_those_above(change.readers(draft, index)).contains(&target);
                let touching: Vec<_> = changes.iter().copied().filter(touches).collect();
                let mut causes = touching.clone();
                causes.retain(|change| change.id(draft).is_some_and(|id| ancestors.contains(&id)));
                for change in if causes.is_empty() { touching } else { causes } {
                    clears.entry(change).or_default().insert(node);
                }
            }
        }
    }

    /// Describes a change, unless it is a central version that only new references read: that is a part of theirs.
    fn change(&self, change: Change, clears: &Clears) -> Option<plan::Change> {
        let id = change.id(self.draft)?;
        let mut described = match change {
            Change::Reference { project, id } => self.new_reference(project, id)?,
            Change::Version(location) if self.serves_only_new_references(location) => return None,
            Change::Version(location) => self.new_version(location, id, &change.readers(self.draft, self.index))?,
        };
        let cleared = clears.get(&change).into_iter().flatten().filter_map(|node| self.cleared.get(node).cloned());
        described.clears = cleared.collect::<BTreeSet<_>>().into_iter().collect();
        if described.kind == ChangeKind::Pin {
            if described.clears.is_empty() {
                described.keeps_out = why::kept_out(self.draft, self.metadata, change);
            }
            described.comment = why::comment(&[&described.clears[..], &described.keeps_out].concat());
        }
        described.moves_with_family = change.declaration().is_some_and(|key| self.families.contains_key(&key));
        Some(described)
    }

    fn serves_only_new_references(&self, location: VersionLocation) -> bool {
        let is_referenced = self.draft.declaration_at(location).is_some_and(|it| it.is_referenced());
        let pins_transitively = |target: &TargetKey| self.model.project_of(*target).pins_transitively();
        !is_referenced && !self.draft.pinned_by(self.index, location).iter().any(pins_transitively)
    }

    fn new_version(&self, location: VersionLocation, id: IdKey, readers: &[TargetKey]) -> Option<plan::Change> {
        let to = self.draft.versions.get(&location)?;
        let from = self.draft.written_at(location).or_else(|| self.version_without_pin(readers, id));
        let mut change = self.plain_change(id, from, to);
        change.actions.extend(self.action_for(location));
        if let Some(declaration) = self.draft.declaration_at(location) {
            let others = declaration.all_ids.iter().filter(|other| **other != id);
            let others: BTreeSet<_> = others.map(|other| self.index[*other].name.clone()).collect();
            change.moves_with = others.into_iter().collect();
            if declaration.is_referenced() {
                change.kind = ChangeKind::Raise;
            }
        }
        Some(change)
    }

    fn new_reference(&self, project: ProjectKey, id: IdKey) -> Option<plan::Change> {
        let Self { model, draft, index, .. } = *self;
        let pin = draft.pins[project].get(&id)?;
        let first = *pin.targets.first()?;
        let to = index[draft.graphs[first].resolved.winner(index, id)?].version.as_ref()?;
        let mut change = self.plain_change(id, self.version_without_pin(&pin.targets, id), to);
        change.private = pin.is_private;
        change.include_assets =
            draft.assets_of_parents(index, &pin.targets, id).map(|kinds| kinds.to_lowercase().replace(',', ";"));
        let own = &model.projects[project];
        if pin.targets.len() < own.targets.len() || own.may_have_other_frameworks {
            change.frameworks = pin.targets.iter().map(|target| model.targets[*target].alias.clone()).collect();
        }
        let has_own_version =
            matches!(draft.pin_version(first, id)?.location, Some(VersionLocation::NewReference { .. }));
        let reference = NewReference {
            id: change.id.clone(),
            version: has_own_version.then(|| to.clone()),
            is_private: pin.is_private,
            included_assets: change.include_assets.clone(),
            frameworks: change.frameworks.clone(),
        };
        change.actions.push(Action::AddReference { project, reference });
        let locations: BTreeSet<_> = pin.targets.iter().filter_map(|it| draft.pin_version(*it, id)?.location).collect();
        change.actions.extend(locations.into_iter().filter_map(|location| self.action_for(location)));
        Some(change)
    }

    fn plain_change(&self, id: IdKey, from: Option<&Version>, to: &Version) -> plan::Change {
        let from = from.unwrap_or(to);
        plan::Change {
            kind: ChangeKind::Pin,
            id: self.metadata.spelling(id, to),
            from: from.to_string(),
            to: to.to_string(),
            major: is_major_step(from, to),
            is_downgrade: to < from,
            ..plan::Change::default()
        }
    }

    fn version_without_pin(&self, targets: &[TargetKey], id: IdKey) -> Option<&'a Version> {
        targets.iter().filter_map(|target| self.draft.version_without_pin(self.index, *target, id)).min()
    }

    fn action_for(&self, location: VersionLocation) -> Option<Action> {
        let version = self.draft.versions.get(&location)?.clone();
        match location {
            VersionLocation::Declared(declaration) => Some(Action::Set { declaration, version }),
            VersionLocation::NewCentral { file, id } => {
                Some(Action::AddCentral { file, id: self.metadata.spelling(id, &version), version })
            }
            VersionLocation::NewReference { .. } => None,
        }
    }

    /// Whether the changes alter a target's graph, or a version that its restore reads.
    fn is_reached(&self, target: TargetKey) -> bool {
        let Self { model, draft, index, .. } = *self;
        let packages = &draft.graphs[target].resolved.packages;
        let mut read: Vec<_> = draft.references(target).chain(draft.inherited_references(target)).collect();
        // A lock file also records the central version of a package that is not pinned.
        if model.project_of(target).pins_transitively() || model.project_of(target).has_lock_file {
            let nodes = packages.iter().chain(&model.targets[target].of_runtimes);
            read.extend(nodes.filter_map(|node| draft.pin_version(target, index[*node].id)));
        }
        *packages != draft.baseline.graph(target).resolved.packages
            || read.into_iter().any(|reference| draft.planned_version(reference).is_some())
    }

    fn id_and_version(&self, node: NodeKey) -> (String, String) {
        let node = &self.index[node];
        (node.name.clone(), node.version.as_ref().map(Version::to_string).unwrap_or_default())
    }

    fn findings_of(&self, target: TargetKey) -> Findings<'a> {
        let before = &self.draft.baseline.targets[target];
        let mut findings = Findings::default();
        let mut unfixable = Vec::new();
        if before.unverified.is_none() {
            let after = &self.draft.graphs[target];
            findings.cleared.extend(self.draft.cleared_in(target));
            findings.uncleared.extend(before.graph.findings().filter(|it| after.has(it)).map(|it| it.node));
            for finding in after.findings() {
                let given_up = self.given_up.get(&(target, finding.id));
                findings.left.push((finding, given_up.map_or(BESIDE_THE_GRAPH, |given_up| &given_up.reason)));
            }
        } else if self.model.targets[target].restored.is_none() {
            // Restore gave no graph, so the resolver's is all that is known.
            unfixable.extend(before.graph.findings());
        }
        for finding in unfixable.into_iter().chain(&before.unfixable) {
            findings.uncleared.push(finding.node);
            findings.left.push((finding, before.unverified.as_deref().unwrap_or(BESIDE_THE_GRAPH)));
        }
        findings
    }

    /// Groups what is left in a project's targets by package version.
    fn left_in(&self, project: &Project, findings: &[Findings]) -> impl Iterator<Item = Left> + use<> {
        let mut by_version = BTreeMap::new();
        for (target, findings) in project.targets.iter().zip(findings) {
            for (finding, reason) in &findings.left {
                let left =
                    by_version.entry(self.id_and_version(finding.node)).or_insert_with_key(|(id, version)| Left {
                        project: project.name.clone(),
                        id: id.clone(),
                        version: version.clone(),
                        reason: (*reason).to_owned(),
                        ..Left::default()
                    });
                add_once(&mut left.frameworks, &self.model.targets[*target].alias);
                match &finding.cause {
                    Cause::Advisory(url) => {
                        add_once(&mut left.advisories, url);
                        left.severity = self.metadata.worst_severity(finding.node, &left.advisories);
                    }
                    Cause::Blocked(node) => left.blocked = self.metadata.known_refusal(*node).map(str::to_owned),
                    Cause::Problem(..) | Cause::Unfit(_) | Cause::Major | Cause::MajorPin | Cause::Tied(_) => {}
                }
            }
        }
        by_version.into_values()
    }

    /// Warns of the packages that were taken from the assets files, since upstream does not have them.
    fn not_upstream(&self) -> Option<String> {
        const NAMED: usize = 5;
        let nodes = self.model.planned_targets().flat_map(|target| &self.draft.graphs[target].resolved.packages);
        let lacking = nodes.filter(|node| self.index[**node].is_only_restored());
        let names: BTreeSet<_> = lacking.map(|node| self.index.name_of(*node)).collect();
        let list = first_few(&names, NAMED);
        let warning = format!("upstream does not have these packages, so they stay as restore left them: {list}");
        (!names.is_empty()).then_some(warning)
    }

    fn unchecked(&self, target: TargetKey) -> Option<Unchecked> {
        Some(Unchecked {
            reason: self.draft.baseline.targets[target].unverified.clone()?,
            project: self.model.project_of(target).name.clone(),
            findings_known: self.model.targets[target].restored.is_some(),
        })
    }
}

fn add_once(list: &mut Vec<String>, entry: &str) {
    if list.iter().all(|known| known != entry) {
        list.push(entry.to_owned());
    }
}
