//! The running gateway, tested from outside against a scripted upstream.

#[path = "../upstream/mod.rs"]
mod upstream;

#[path = "../rig/mod.rs"]
mod rig;

mod api;
mod cache;
mod catalog;
mod cli;
mod compatibility;
mod feed;
mod imports;
mod model;
mod policy;
mod projects;
mod routing;
mod store;
