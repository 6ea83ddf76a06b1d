//! Audits, by the route and by the command.

mod command;
mod findings;
mod routes;
mod suppression;
