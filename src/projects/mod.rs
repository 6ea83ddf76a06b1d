//! Questions about whole projects. How documents are fetched is the source's business.

pub mod answers;
pub mod audit;
pub mod audit_request;
pub mod downloads;
pub mod files;
pub mod findings;
pub mod fix;
pub mod graph;
pub mod msbuild;
pub mod report;
pub mod repository;
mod resolver;
pub mod suppression;
