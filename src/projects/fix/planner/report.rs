//! Writes the draft down as a plan.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Planner,
    draft::{Readers, Spot},
    graph::{Cause, Fault},
    trim::Unit,
};
use crate::{
    nuget::Version,
    projects::{
        fix::{
            model::{Role, is_major_step},
            plan::{Action, Change, ChangeKind, Finding, Left, NewReference, Plan, Summary, Unchecked},
        },
        resolver::{IdKey, NodeKey},
    },
};

const BESIDE_THE_GRAPH: &str = "the SDK or a runtime brings it in, and no reference does";

/// A version that is cleared in one project and remains in another is in both.
#[derive(Default)]
struct Tally {
    cleared: BTreeSet<NodeKey>,
    remaining: BTreeSet<NodeKey>,
}

impl Planner {
    pub(super) fn report(&mut self) -> Plan {
        self.credit_the_rest();
        let mut plan = Plan {
            changes: self.units().into_iter().filter_map(|unit| self.change(unit)).collect(),
            ..Plan::default()
        };
        let mut tally = Tally::default();
        for project in 0..self.model.projects.len() {
            if self.model.projects[project].role == Role::Planned {
                self.report_on(project, &mut plan, &mut tally);
            }
        }
        plan.summary = Summary { findings: tally.cleared.len() + tally.remaining.len(), cleared: tally.cleared.len() };
        plan
    }

    /// Where each of two changes would clear a finding, it does not come back without either. Both then name it.
    fn credit_the_rest(&mut self) {
        let units = self.units();
        let mut named: BTreeSet<NodeKey> =
            units.iter().filter_map(|unit| self.clears.get(unit)).flatten().copied().collect();
        for target in 0..self.model.targets.len() {
            if self.project_of(target).role != Role::Planned || self.doubts.contains_key(&target) {
                continue;
            }
            for node in self.cleared_in(target).collect::<Vec<_>>() {
                if !named.insert(node) {
                    continue;
                }
                let before = self.baseline[target].clone();
                let ancestors = self.ancestors(target, &before, self.metadata.index[node].id);
                let touches =
                    |unit: &Unit| self.with_those_above(self.readers_of_all(&self.without(*unit))).contains(&target);
                let touching: Vec<_> = units.iter().copied().filter(touches).collect();
                let mut causes = touching.clone();
                causes.retain(|unit| self.id_of(*unit).is_some_and(|id| ancestors.contains(&id)));
                for unit in if causes.is_empty() { touching } else { causes } {
                    self.clears.entry(unit).or_default().insert(node);
                }
            }
        }
    }

    fn id_of(&self, unit: Unit) -> Option<IdKey> {
        match unit {
            Unit::Reference { id, .. } => Some(id),
            Unit::Version(spot) => self.id_at(spot),
        }
    }

    /// `None` for a central version that only new references read, as it is a part of their changes.
    fn change(&mut self, unit: Unit) -> Option<Change> {
        let id = self.id_of(unit)?;
        let readers = self.readers_of_all(&self.without(unit));
        let mut change = match unit {
            Unit::Reference { project, id } => self.new_reference(project, id)?,
            Unit::Version(spot) if self.serves_only_new_references(spot) => return None,
            Unit::Version(spot) => self.new_version(spot, id, &readers)?,
        };
        let clears = self.clears.get(&unit).into_iter().flatten().map(|node| self.finding(*node));
        change.clears = clears.collect::<BTreeSet<_>>().into_iter().collect();
        Some(change)
    }

    fn serves_only_new_references(&self, spot: Spot) -> bool {
        let is_referenced = matches!(spot, Spot::Declaration(place) if !self.readers[place].ids.is_empty());
        !is_referenced && self.pinned_by(spot).iter().all(|target| !self.project_of(*target).pins_transitively())
    }

    fn new_version(&self, spot: Spot, id: IdKey, readers: &[usize]) -> Option<Change> {
        let to = self.draft.versions.get(&spot)?;
        let from = self.written_at(spot).cloned().or_else(|| self.unpinned_version(readers, id));
        let mut change = self.plain_change(id, from.as_ref(), to);
        change.actions.extend(self.action_for(spot));
        if let Spot::Declaration(place) = spot {
            let Readers { ids, all_ids, .. } = &self.readers[place];
            let others = all_ids.iter().filter(|other| **other != id);
            let others: BTreeSet<_> = others.map(|other| self.metadata.index[*other].name.clone()).collect();
            change.moves_with = others.into_iter().collect();
            if !ids.is_empty() {
                change.kind = ChangeKind::Raise;
            }
        }
        Some(change)
    }

    fn new_reference(&mut self, project: usize, id: IdKey) -> Option<Change> {
        let pin = self.draft.pins[project].get(&id)?.clone();
        let included_assets =
            self.assets_of_parents(&pin.targets, id).map(|kinds| kinds.to_lowercase().replace(',', ";"));
        let first = *pin.targets.first()?;
        let index = &self.metadata.index;
        let to = index[self.draft.graphs[first].resolved.winner(index, id)?].version.as_ref()?;
        let mut change = self.plain_change(id, self.unpinned_version(&pin.targets, id).as_ref(), to);
        change.private = pin.is_private;
        change.include_assets.clone_from(&included_assets);
        let own = &self.model.projects[project];
        if pin.targets.len() < own.targets.len() || own.may_have_other_frameworks {
            change.frameworks = pin.targets.iter().map(|target| self.model.targets[*target].alias.clone()).collect();
        }
        let spot = self.draft.pin_source(&self.model, first, id)?.spot;
        let reference = NewReference {
            id: change.id.clone(),
            version: matches!(spot, Some(Spot::Pin { .. })).then(|| to.clone()),
            is_private: pin.is_private,
            included_assets,
            frameworks: change.frameworks.clone(),
        };
        change.actions.push(Action::AddReference { project, reference });
        let spots = pin.targets.iter().filter_map(|target| self.draft.pin_source(&self.model, *target, id)?.spot);
        change.actions.extend(spots.collect::<BTreeSet<_>>().into_iter().filter_map(|spot| self.action_for(spot)));
        Some(change)
    }

    fn plain_change(&self, id: IdKey, from: Option<&Version>, to: &Version) -> Change {
        let from = from.unwrap_or(to);
        Change {
            kind: ChangeKind::Pin,
            id: self.spelling(id, to),
            from: from.to_string(),
            to: to.to_string(),
            major: is_major_step(from, to),
            file: None,
            line: None,
            clears: Vec::new(),
            moves_with: Vec::new(),
            private: false,
            include_assets: None,
            frameworks: Vec::new(),
            actions: Vec::new(),
        }
    }

    fn unpinned_version(&self, targets: &[usize], id: IdKey) -> Option<Version> {
        targets.iter().filter_map(|target| self.version_without_pin(*target, id)).min().cloned()
    }

    fn action_for(&self, spot: Spot) -> Option<Action> {
        let version = self.draft.versions.get(&spot)?.clone();
        match spot {
            Spot::Declaration(place) => Some(Action::Set { place, version }),
            Spot::Central { file, id } => Some(Action::AddCentral { file, id: self.spelling(id, &version), version }),
            Spot::Pin { .. } => None,
        }
    }

    fn spelling(&self, id: IdKey, version: &Version) -> String {
        self.metadata.spelling(id, version).unwrap_or(&self.metadata.index[id].name).to_owned()
    }

    fn finding(&self, node: NodeKey) -> Finding {
        let node = &self.metadata.index[node];
        Finding { id: node.name.clone(), version: node.version.as_ref().map(Version::to_string).unwrap_or_default() }
    }

    fn report_on(&mut self, project: usize, plan: &mut Plan, tally: &mut Tally) {
        let mut found = BTreeSet::new();
        let mut remaining = BTreeSet::new();
        let mut left: BTreeMap<Finding, Left> = BTreeMap::new();
        let name = self.model.projects[project].name.clone();
        for target in self.model.projects[project].targets.clone() {
            let doubt = self.doubts.get(&target);
            let has_graph = doubt.is_none_or(|doubt| !doubt.is_restored);
            if let Some(doubt) = doubt {
                plan.unchecked.push(Unchecked {
                    project: name.clone(),
                    reason: doubt.reason.clone(),
                    findings_known: doubt.is_restored,
                });
            }
            // Nothing is claimed for a target that is in doubt.
            let after = if doubt.is_some() { &self.baseline[target] } else { &self.draft.graphs[target] };
            let mut faults = Vec::new();
            if has_graph {
                found.extend(self.baseline[target].findings().map(|fault| fault.node));
                remaining
                    .extend(self.baseline[target].findings().filter(|fault| after.has(fault)).map(|fault| fault.node));
                faults.extend(after.findings().map(|fault| (fault.clone(), self.reasons.get(&(target, fault.id)))));
            }
            found.extend(self.beyond_reach[target].iter().map(|fault| fault.node));
            remaining.extend(self.beyond_reach[target].iter().map(|fault| fault.node));
            faults.extend(self.beyond_reach[target].iter().map(|fault| (fault.clone(), None)));
            for (fault, reason) in faults {
                let reason = doubt.map(|doubt| &doubt.reason).or(reason).map_or(BESIDE_THE_GRAPH, String::as_str);
                let Finding { id, version } = self.finding(fault.node);
                let entry = left.entry(self.finding(fault.node)).or_insert_with(|| Left {
                    project: name.clone(),
                    id,
                    version,
                    reason: reason.to_owned(),
                    frameworks: Vec::new(),
                    advisories: Vec::new(),
                    blocked: None,
                });
                self.add_to(entry, target, &fault);
            }
        }
        tally.cleared.extend(found.difference(&remaining));
        tally.remaining.extend(remaining);
        plan.left.extend(left.into_values());
    }

    fn add_to(&self, left: &mut Left, target: usize, fault: &Fault) {
        let alias = &self.model.targets[target].alias;
        if !left.frameworks.contains(alias) {
            left.frameworks.push(alias.clone());
        }
        match &fault.cause {
            Cause::Advisory(url) if left.advisories.iter().all(|known| **known != **url) => {
                left.advisories.push(url.to_string())
            }
            Cause::Blocked(node) => left.blocked = self.metadata.known_refusal(*node).map(str::to_owned),
            _ => {}
        }
    }
}
