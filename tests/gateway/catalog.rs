//! The change feed, and following upstream's catalog.

mod events;
pub mod follower;
