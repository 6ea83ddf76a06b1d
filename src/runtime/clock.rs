use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant, SystemTime},
};

use tokio::sync::Notify;

use crate::nuget::Timestamp;

/// The time by which lifetimes, the breaker and catalog polls run. Network time-outs always use real time.
#[derive(Debug, Clone, Default)]
pub struct Clock(Option<Arc<Manual>>);

#[derive(Debug)]
struct Manual {
    ticks: AtomicI64,
    moved: Notify,
}

impl Clock {
    /// The system's clock.
    pub fn system() -> Self {
        Self(None)
    }

    /// A clock that stands at `start` until it is advanced, for tests and simulations.
    pub fn manual(start: SystemTime) -> Self {
        Self(Some(Arc::new(Manual { ticks: Timestamp::from(start).0.into(), moved: Notify::new() })))
    }

    /// Moves a manual clock and all its clones forward. The system's clock is left alone.
    pub fn advance(&self, duration: Duration) {
        if let Some(manual) = &self.0 {
            manual.ticks.fetch_add((Timestamp(0) + duration).0, Ordering::SeqCst);
            manual.moved.notify_waiters();
        }
    }

    pub(crate) fn now(&self) -> Timestamp {
        match &self.0 {
            // Each reading takes a tick, so that what happens later is later, as with a real clock.
            Some(manual) => Timestamp(manual.ticks.fetch_add(1, Ordering::SeqCst)),
            None => SystemTime::now().into(),
        }
    }

    /// For pauses. It never steps as the system's clock can, so it is not to be stored or compared with `now`.
    pub(crate) fn steady_now(&self) -> Timestamp {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        if self.0.is_some() { self.now() } else { Timestamp(0) + ORIGIN.elapsed() }
    }

    /// `deadline` is by `steady_now`.
    pub(crate) async fn sleep_until(&self, deadline: Timestamp) {
        let Some(manual) = &self.0 else {
            return tokio::time::sleep(deadline.since(self.steady_now())).await;
        };
        loop {
            let moved = manual.moved.notified();
            if self.now() >= deadline {
                return;
            }
            moved.await;
        }
    }
}
