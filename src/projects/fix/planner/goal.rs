//! What a search is to reach, and what it may spend on that.

use super::{
    Planner,
    graph::{Cause, Fault},
};
use crate::projects::{
    fix::metadata::Wait,
    resolver::{Code, IdKey, NodeKey},
};

/// A repair may need a repair of its own, and no more.
const MAX_REPAIRS: u8 = 2;

/// To get a package in a target to a good version, or out of it.
#[derive(Clone, Copy, PartialEq)]
pub struct Goal {
    pub target: usize,
    pub id: IdKey,
    /// With this, a good version is one that admits this dependency. Without, it is one that has no finding.
    pub bound: Option<NodeKey>,
}

#[derive(Clone, Copy)]
pub struct Allowance {
    /// Whether a direct reference may go to another major version.
    pub allows_major: bool,
    /// How deep further changes may go that undo what a change brings in.
    pub repairs: u8,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Raise,
    Pin,
}

impl Goal {
    /// `None` for a fault that no further change may undo.
    pub fn of_repair(target: usize, fault: &Fault, allowance: Allowance) -> Option<Self> {
        if allowance.repairs == 0 {
            return None;
        }
        match fault.cause {
            Cause::Advisory(_) | Cause::Blocked(_) => Some(Self { target, id: fault.id, bound: None }),
            // A major upgrade that other packages rule out is a migration, which its owner must decide on.
            Cause::Problem(Code::NU1107 | Code::NU1608, Some(id)) if !allowance.allows_major => {
                Some(Self { target, id, bound: Some(fault.node) })
            }
            _ => None,
        }
    }
}

impl Allowance {
    pub const PLAIN: Self = Self { allows_major: false, repairs: 0 };

    pub fn within(self) -> Self {
        Self { repairs: self.repairs.saturating_sub(1), ..self }
    }

    pub fn any(allows_major: bool) -> Self {
        Self { allows_major, repairs: MAX_REPAIRS }
    }
}

impl Planner {
    pub(super) fn is_met(&self, goal: &Goal) -> bool {
        let graph = &self.draft.graphs[goal.target];
        let Some(bound) = goal.bound else { return !graph.faults_of(goal.id).iter().any(Fault::is_finding) };
        let is_its_range = |fault: &Fault| matches!(fault.cause, Cause::Problem(_, Some(asker)) if asker == goal.id);
        !graph.faults_of(self.metadata.index[bound].id).iter().any(is_its_range)
    }

    /// Whether this version of the goal's package would leave the goal unmet.
    pub(super) fn is_in_the_way(&mut self, goal: &Goal, node: NodeKey) -> Result<bool, Wait> {
        let target = &self.model.targets[goal.target];
        let Some(bound) = goal.bound else {
            let suppressions = &self.model.projects[target.project].suppressions;
            let is_vulnerable = self.metadata.advisories(node).iter().any(|url| !suppressions.covers(url));
            return Ok(is_vulnerable || self.metadata.refusal(node)?.is_some());
        };
        let group = self.metadata.group(node, target.framework)?;
        let index = &self.metadata.index;
        let mut ranges = group.edges().filter(|edge| index[*edge].id == index[bound].id);
        Ok(ranges.any(|edge| index[bound].version.as_ref().is_some_and(|it| index[edge].range.is_exceeded_by(it))))
    }
}
