//! Audits, dependency graphs, fix plans and prefetching.

mod audit;
mod fixes;
mod graphs;
pub mod project_commands;
