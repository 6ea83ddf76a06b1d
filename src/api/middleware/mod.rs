//! What happens around every request, whichever way it came in.

mod cors;
mod observe;
pub mod route_cache;
pub mod stall;

pub use observe::{Listener, Observer, RequestSpan};
