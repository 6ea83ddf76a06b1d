//! What happens around every request, whichever way it came in.

mod cors;
mod dispatch;
mod observe;
pub mod stall;

pub use dispatch::{Dispatcher, Listener};
pub use observe::RequestSpan;
