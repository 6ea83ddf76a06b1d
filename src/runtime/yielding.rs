//! Lets long computations share a busy core with the request threads.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

const TIME_SLICE: Duration = Duration::from_micros(500);

thread_local! {
    static SLICE_BEGAN: Cell<Instant> = Cell::new(Instant::now());
}

/// Call it often. Without it, hits wait out the scheduler's whole tick behind a large document.
pub fn yield_if_due() {
    if SLICE_BEGAN.get().elapsed() >= TIME_SLICE {
        std::thread::yield_now();
        SLICE_BEGAN.set(Instant::now());
    }
}
