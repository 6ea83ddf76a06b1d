//! What a search is to reach, and what it may do to get there.

use super::{
    Options,
    draft::Draft,
    graph::{Cause, Diagnostic},
    metadata::Metadata,
    model::TargetKey,
    resolver::{Code, IdKey, Index, NodeKey},
};
use crate::error::Result;

/// How deep repairs may be nested: a repair may need one of its own.
const MAX_REPAIRS: u8 = 2;

/// A package in a target that has to get a good version, or leave the graph.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Goal {
    pub target: TargetKey,
    pub id: IdKey,
    pub aim: Aim,
}

/// What makes a version good.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Aim {
    /// It has no finding.
    #[default]
    ClearFinding,
    /// Its range for a dependency admits this version of that dependency.
    AdmitVersion(NodeKey),
    /// It is no lower than this version, which this library is compiled against.
    MatchLibrary { library: TargetKey, node: NodeKey },
}

/// What an attempt may take along.
#[derive(Debug, Clone, Copy, Default)]
pub struct Limits {
    /// Whether a direct reference may go to another major version.
    pub allows_major: bool,
    /// Whether such an upgrade may take the package's family, or any other reference, to another major version too.
    pub allows_migration: bool,
    /// Whether a pin may go to a higher major version than any package asks for.
    pub allows_major_pin: bool,
    /// Whether a version in brackets may be raised.
    pub allows_brackets: bool,
    /// How deep further changes may go that undo a regression.
    pub repairs: u8,
    /// How many cures of a shortfall the attempt is a part of.
    pub nested_cures: u8,
}

impl Goal {
    pub fn clear_finding(target: TargetKey, id: IdKey) -> Self {
        Self { target, id, aim: Aim::ClearFinding }
    }

    /// The goal that would undo a regression, if the limits allow one.
    pub fn of_repair(target: TargetKey, regression: &Diagnostic, limits: Limits) -> Option<Self> {
        if limits.repairs == 0 {
            return None;
        }
        match regression.cause {
            Cause::Advisory(_) | Cause::Blocked(_) => Some(Self::clear_finding(target, regression.id)),
            // A major upgrade that other packages rule out is a migration, which its owner must decide on.
            Cause::Problem(Code::NU1107 | Code::NU1608, Some(id)) if !limits.allows_major => {
                Some(Self { target, id, aim: Aim::AdmitVersion(regression.node) })
            }
            _ => None,
        }
    }

    pub fn is_met(&self, draft: &Draft, index: &Index) -> bool {
        let graph = &draft.graphs[self.target];
        match self.aim {
            Aim::ClearFinding => !graph.diagnostics_of(self.id).iter().any(Diagnostic::is_finding),
            Aim::AdmitVersion(dependency) => {
                let mut causes = graph.diagnostics_of(index[dependency].id).iter().map(|diagnostic| &diagnostic.cause);
                !causes.any(|cause| matches!(cause, Cause::Problem(_, Some(asker)) if *asker == self.id))
            }
            Aim::MatchLibrary { node, .. } => !graph.has_less_than(index, node),
        }
    }

    /// The library that the goal's target has to match, if that is the aim.
    pub fn library(&self) -> Option<TargetKey> {
        let Aim::MatchLibrary { library, .. } = self.aim else { return None };
        Some(library)
    }

    /// Whether a central version decides the package, though the project does not reference it.
    pub fn is_pinned_centrally(&self, draft: &Draft) -> bool {
        draft.graphs[self.target].resolved.pinned.contains(&self.id)
    }

    /// Whether this version of the goal's package would meet the goal.
    pub fn accepts(&self, draft: &Draft, metadata: &mut Metadata, node: NodeKey) -> Result<bool> {
        match self.aim {
            Aim::ClearFinding => {
                let suppressions = &draft.model.project_of(self.target).suppressions;
                let is_vulnerable = metadata.advisories(node).iter().any(|url| !suppressions.covers(url));
                Ok(!is_vulnerable && !metadata.wait_for(|metadata| metadata.try_is_blocked(node))?)
            }
            Aim::AdmitVersion(dependency) => {
                let framework = draft.model.targets[self.target].framework;
                let group = metadata.wait_for(|metadata| metadata.try_group(node, framework))?;
                let dependency = &metadata.index[dependency];
                let mut edges = group.edges().map(|edge| &metadata.index[edge]).filter(|edge| edge.id == dependency.id);
                Ok(!edges.any(|edge| dependency.version.as_ref().is_some_and(|it| edge.range.is_exceeded_by(it))))
            }
            Aim::MatchLibrary { node: compiled_against, .. } => Ok(!metadata.index.is_higher(compiled_against, node)),
        }
    }
}

impl Limits {
    pub const PLAIN: Self = Self {
        allows_major: false,
        allows_migration: true,
        allows_major_pin: false,
        allows_brackets: false,
        repairs: 0,
        nested_cures: 0,
    };

    pub fn widest(options: Options) -> Self {
        Self { allows_major: options.allows_major, repairs: MAX_REPAIRS, ..Self::PLAIN }
    }

    /// Says what a change may do within these limits, for the log.
    pub fn describe(self) -> String {
        let majors = match (self.allows_major, self.allows_migration) {
            (false, _) => "take no reference to another major version",
            (true, false) => "take one package with no family to another major version",
            (true, true) => "take references to other major versions",
        };
        let pins = if self.allows_major_pin { ", may pin to a higher major version" } else { "" };
        let repairs = if self.repairs > 0 { "may" } else { "may not" };
        format!("{majors}{pins}, and {repairs} be repaired by further changes")
    }

    /// The limits of a repair that is made within these.
    pub fn for_repair(self) -> Self {
        Self { repairs: self.repairs.saturating_sub(1), ..self }
    }
}
