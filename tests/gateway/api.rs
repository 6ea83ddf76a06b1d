//! What callers see: routes, tools, pages, tokens and connections.

mod access;
mod batch;
mod connections;
pub mod every_route;
mod identity;
pub mod links;
pub mod mcp;
mod nuget_client;
mod one_answer;
pub mod openapi;
mod operations;
mod overload;
mod package_json;
mod pages;
mod problems;
mod releases_json;
mod savings;
