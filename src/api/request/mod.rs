//! What a request says: who sends it, its parameters, its body and the reply that it can take.

mod auth;
pub mod body_budget;
pub mod cache_control;
pub mod caller;
pub mod ids;
pub mod negotiate;
pub mod params;
pub mod route_cache;
mod token_files;
mod token_set;
pub mod wrong_tokens;

pub use auth::{LastAdmission, Tokens};
pub use caller::Caller;
pub use token_files::TokenLoader;
