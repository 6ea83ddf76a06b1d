//! What is kept, for how long, and what is served when upstream fails.

mod advisory_editions;
mod directives;
mod downloads;
mod invalidation;
mod lifetimes;
mod outages;
mod slow_feeds;
