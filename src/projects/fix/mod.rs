//! Fix plans: the smallest checked change that clears a repository's findings.
//!
//! `loader` makes a `Model` of assets files, in which a place is only a number. `planner` searches it, and
//! `driver` fetches what that wants. `workspace` knows the files behind the numbers, and `edit` changes them.

mod build;
mod driver;
mod edit;
mod gather;
mod linking;
mod metadata;
mod model;
mod plan;
mod planner;
mod releases;
mod request;
mod workspace;

pub use driver::{Parse, Supplier, plan};
pub use edit::{Edits, WriteError};
pub use gather::{Gathered, Skipped, gather};
pub use model::Model;
pub use plan::{Change, ChangeKind, Left, Plan, Unchecked};
pub use planner::{Options, Progress};
pub use request::{of_body, of_references};
