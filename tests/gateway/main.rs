//! The running gateway, tested from outside against a scripted upstream.

#[path = "../upstream/mod.rs"]
mod upstream;

#[path = "../rig/mod.rs"]
mod rig;

mod access;
mod audit;
mod caching;
mod command_line;
mod connections;
mod crashes;
mod dialects;
mod downloads;
mod events;
mod faults;
mod fixes;
mod follower;
mod forgiving;
mod graphs;
mod identity;
mod invalidation;
mod links;
mod mcp;
mod model;
mod network;
mod nuget_client;
mod nuget_exe;
mod openapi;
mod operations;
mod outages;
mod overload;
mod package_json;
mod pages;
mod policy;
mod project_commands;
mod recordings;
mod released;
mod routes;
mod store;
mod upstreams;
mod windows;
