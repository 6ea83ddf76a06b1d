//! The catalog, used twice: as a change feed for callers, and to keep the cache exact.

pub mod events;
mod follower;
mod reader;

pub use follower::{Follower, FollowerStatus};
