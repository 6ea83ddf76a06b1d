//! A caching gateway in front of a NuGet V3 feed.
//!
//! The product is the `nuget-gateway` binary. This library lets a program run one in its own process:
//!
//! ```
//! use nuget_gateway::{Clock, Gateway, Settings};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), nuget_gateway::StartError> {
//! let settings = Settings::from_pairs([
//!     ("server.listen", "127.0.0.1:0"),
//!     ("upstream.url", "http://127.0.0.1:5555/v3/index.json"),
//!     ("store.enabled", "false"),
//!     ("mcp.enabled", "false"),
//! ])?;
//! let gateway = Gateway::start(settings, Clock::system()).await?;
//! assert!(gateway.url().starts_with("http://127.0.0.1:"));
//! gateway.stop().await;
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod api;
mod cache;
mod catalog;
mod cli;
mod error;
mod feed;
mod nuget;
mod packages;
mod policy;
mod projects;
mod runtime;
mod server;
mod settings;
mod sorting;
mod source;
mod spelling;
mod store;
mod telemetry;
mod upstream;

pub use cli::main;
pub use runtime::Clock;
pub use server::Gateway;
pub use settings::{Settings, StartError};
