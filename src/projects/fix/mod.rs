//! Fix plans: the smallest checked change that clears a repository's findings.
//!
//! `gather` picks a repository's projects, and `build` makes a `Model` of them. `planner` searches that, while `driver`
//! fetches the `metadata` that it asks for. `workspace` knows the files behind the model, and `edit` changes them.
//! REST and MCP have no files, and come in through `request`, under a `limit`.
//! `unplanned` adds the findings that no plan can change, and `cautions` says what a plan could not check.

mod build;
mod cautions;
mod driver;
mod edit;
mod editable;
mod gather;
mod limit;
mod linking;
mod metadata;
mod model;
mod plan;
mod planner;
mod releases;
mod request;
mod unplanned;
mod workspace;

pub use driver::plan;
pub use edit::{Edits, WriteError};
pub use gather::{Gathered, Skipped, gather};
pub use limit::PlanLimit;
pub use model::Model;
pub use plan::{Change, ChangeKind, Finding, Left, Plan, Unchecked};
pub use planner::{Options, Progress};
pub use request::{of_body, of_references};
pub use unplanned::Unplanned;
