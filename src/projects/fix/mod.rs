//! Fix plans: the smallest checked change that clears a repository's findings.
//!
//! `loader` makes a `Repository` of assets files, in which a place is only a number. `planner` searches it, and
//! `driver` fetches what that wants. `workspace` knows the files behind the numbers, and `edit` changes them.

mod assets;
mod drift;
mod driver;
mod edit;
mod knowledge;
mod linking;
mod loader;
mod plan;
mod planner;
mod releases;
mod repository;
mod request;
mod workspace;

pub use driver::{Parse, Supplier, plan};
pub use edit::{Edits, WriteError};
pub use plan::{Change, Kind, Left, Plan, Unchecked};
pub use planner::{Options, Progress};
pub use repository::{Repository, Role};
pub use request::{of_body, of_references};
pub use workspace::{Intake, Refusal, Workspace};
