//! What the process gives every other part: threads, time, memory and cryptography.

mod background;
pub mod buffers;
mod clock;
pub mod crypto;
mod yielding;

pub use background::Background;
pub use clock::Clock;
pub use yielding::yield_if_due;
