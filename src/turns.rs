//! Lets long computations share a busy core with the request threads.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

const TURN: Duration = Duration::from_micros(500);

thread_local! {
    static TURN_BEGAN: Cell<Instant> = Cell::new(Instant::now());
}

/// Call it often. Without it, hits wait out the scheduler's whole tick behind a large document.
pub fn give_way() {
    if TURN_BEGAN.get().elapsed() >= TURN {
        std::thread::yield_now();
        TURN_BEGAN.set(Instant::now());
    }
}
