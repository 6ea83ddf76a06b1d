//! A plan, as every way in gives it.

use foldhash::{HashMap, HashSet};
use serde::Serialize;
use utoipa::ToSchema;

use super::model::{DeclarationKey, FileKey, ProjectKey};
use crate::{nuget::Version, packages::vulnerability::Severity};

#[derive(Default, Serialize, ToSchema)]
#[schema(as = FixPlan)]
pub struct Plan {
    /// The changes to make. They are checked together, so make all of them or none.
    pub changes: Vec<Change>,
    /// The findings that remain after the changes.
    pub left: Vec<Left>,
    /// Projects whose graph could not be resolved. The plan does not fix their findings.
    pub unchecked: Vec<Unchecked>,
    /// What to check by hand before the changes are merged.
    pub warnings: Vec<String>,
    pub summary: Summary,
    /// Whether expired copies were used, because upstream failed.
    pub stale: bool,
    /// The projects that the changes reach, each with the lower-case ids that get another version in its graphs.
    #[serde(skip)]
    pub reached: HashMap<ProjectKey, HashSet<String>>,
}

/// Counts of findings. A finding is a vulnerable or blocked version of a package, however many projects have it.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = FixSummary)]
pub struct Summary {
    pub findings: usize,
    pub cleared: usize,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = FixChange)]
pub struct Change {
    pub kind: ChangeKind,
    #[schema(example = "Newtonsoft.Json")]
    pub id: String,
    /// The version before the change. For a pin, that is the version that restore gives without it.
    #[schema(example = "12.0.3")]
    pub from: String,
    #[schema(example = "13.0.1")]
    pub to: String,
    /// Whether `to` is another major version. Below 1.0 the minor number counts as the major.
    pub major: bool,
    /// The file that is edited. Null where there are no files.
    pub file: Option<String>,
    /// The line that is edited. Null for a new item, and where there are no files.
    pub line: Option<usize>,
    /// The findings that would come back without it. It has none if only the other changes make it necessary.
    pub clears: Vec<Finding>,
    /// Other packages whose version is defined on the same line, so that they change too.
    pub moves_with: Vec<String>,
    /// Whether other references of its family go to the same version. It is absent if none do.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    pub moves_with_family: bool,
    /// Whether a pin has `PrivateAssets="all"`.
    pub private: bool,
    /// A pin's `IncludeAssets`, where all its parents limit theirs alike.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include_assets: Option<String>,
    /// The frameworks that a pin is limited to. It has none if it is for all.
    pub frameworks: Vec<String>,
    /// The findings that the other changes would bring in without it, for a pin that clears none.
    #[serde(skip)]
    pub keeps_out: Vec<Finding>,
    /// Whether `to` is lower than `from`.
    #[serde(skip)]
    pub is_downgrade: bool,
    #[serde(skip)]
    pub actions: Vec<Action>,
    /// The comment for the items that a pin adds, which says why they are there.
    #[serde(skip)]
    pub comment: String,
}

/// The kind of a change. A raise changes a direct reference, and a pin sets the version of a transitive package.
#[derive(Clone, Copy, Default, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = FixKind)]
pub enum ChangeKind {
    Raise,
    #[default]
    Pin,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[schema(as = FixFinding)]
pub struct Finding {
    #[schema(example = "Newtonsoft.Json")]
    pub id: String,
    #[schema(example = "12.0.3")]
    pub version: String,
    /// The addresses of the advisories that the plan clears. There are none if the version is only blocked.
    pub advisories: Vec<String>,
    /// The worst severity of those: `low`, `moderate`, `high` or `critical`. Null if there are none.
    #[schema(value_type = Option<String>, example = "high")]
    pub severity: Option<Severity>,
}

#[derive(Default, Serialize, ToSchema)]
#[schema(as = FixLeft)]
pub struct Left {
    /// The project that has the finding. Null where there are no files.
    pub project: Option<String>,
    pub id: String,
    pub version: String,
    pub reason: String,
    pub frameworks: Vec<String>,
    /// The addresses of the advisories.
    pub advisories: Vec<String>,
    /// The worst severity of those: `low`, `moderate`, `high` or `critical`. Null if there are none.
    #[schema(value_type = Option<String>, example = "high")]
    pub severity: Option<Severity>,
    /// The policy's reason, if it blocks this version.
    pub blocked: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = FixUnchecked)]
pub struct Unchecked {
    /// The project's file. Null where there are no files.
    pub project: Option<String>,
    pub reason: String,
    /// Whether `left` has all its findings, from the graph that restore gave. Otherwise it may have more.
    pub findings_known: bool,
}

/// What a change does to the files. Several changes may share one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Action {
    Set { declaration: DeclarationKey, version: Version },
    AddCentral { file: FileKey, id: String, version: Version },
    AddReference { project: ProjectKey, reference: NewReference },
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct NewReference {
    pub id: String,
    /// The version, unless it is central.
    pub version: Option<Version>,
    pub is_private: bool,
    pub included_assets: Option<String>,
    /// The frameworks that it is limited to, if any.
    pub frameworks: Vec<String>,
}
