//! Audits: which packages have advisories, or are blocked by the policy.
//!
//! A gateway reads a `request`, runs the `check`, and replies with a `report`. The command collects such `answers` for a
//! repository, and turns them into `findings`, each at a line that a developer can edit.

pub mod answers;
mod check;
pub mod findings;
pub mod report;
pub mod request;
pub mod suppression;

pub use check::audit;
pub use report::Audit;
