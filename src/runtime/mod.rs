//! What the process gives every other part: threads, time, memory, cryptography and the operating system.

mod alongside;
mod background;
mod batch;
pub mod buffers;
mod clock;
pub mod crypto;
mod network_thread;
pub mod platform;
mod race;
pub mod reload;
mod yielding;

pub use alongside::alongside;
pub use background::Background;
pub use clock::Clock;
pub use network_thread::NetworkThread;
pub use race::race;
pub use yielding::yield_if_due;

/// Handed to each part as it is built, which takes from it what it needs.
#[derive(Clone)]
pub struct Context {
    pub background: Background,
    pub clock: Clock,
    pub metrics: std::sync::Arc<crate::telemetry::Metrics>,
}
