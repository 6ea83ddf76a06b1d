//! Audits, dependency graphs, fix plans and prefetching.

mod audit;
pub mod checkout;
mod fix;
mod graph;
mod prefetch;
mod repository;
#[path = "../sdk/mod.rs"]
mod sdk;
