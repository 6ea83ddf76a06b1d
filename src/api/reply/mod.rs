//! How responses from the cache, answers and errors become HTTP replies.

pub mod nuget_client;
pub mod problem;
mod respond;
mod streamed;
