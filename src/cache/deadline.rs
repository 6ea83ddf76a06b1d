//! How long a caller waits for upstream. A deadline ends only the wait: the fetch goes on, for the next caller.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use tokio::time::{Instant, timeout_at};

use crate::nuget::Service;

/// While upstream is slow, a wait is this many times shorter.
const IMPATIENCE: u32 = 10;

#[derive(Clone, Copy)]
pub struct Deadline(Option<Wait>);

#[derive(Clone, Copy)]
struct Wait {
    start: Instant,
    length: Duration,
}

impl Deadline {
    /// Only upstream's own time-outs apply.
    pub const NONE: Self = Self(None);

    /// For a document that only adds to an answer.
    pub const BRIEF: Duration = Duration::from_secs(3);
    /// For another feed's search hits, and for the dates that filter a document.
    pub const PATIENT: Duration = Duration::from_secs(10);

    pub fn after(length: Duration) -> Self {
        Self(Some(Wait { start: Instant::now(), length }))
    }

    /// What `work` gives, unless the deadline comes first.
    pub async fn wait_for<T>(self, work: impl Future<Output = T>) -> Option<T> {
        match self.0 {
            Some(wait) => timeout_at(wait.start + wait.length, work).await.ok(),
            None => Some(work.await),
        }
    }
}

/// Which of an upstream's services have kept a caller waiting in vain, and have not answered since.
#[derive(Default)]
pub struct Slowness([AtomicBool; Service::COUNT]);

impl Slowness {
    pub fn is_slow(&self, service: Service) -> bool {
        self.0[service as usize].load(Ordering::Relaxed)
    }

    pub fn set(&self, service: Service, is_slow: bool) {
        self.0[service as usize].store(is_slow, Ordering::Relaxed);
    }

    /// Waits for a service until the deadline, or less if it is slow. Giving up marks it as slow.
    pub async fn wait_for<T>(
        &self,
        service: Service,
        mut deadline: Deadline,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        if let Some(wait) = &mut deadline.0
            && self.is_slow(service)
        {
            wait.length /= IMPATIENCE;
        }
        let result = deadline.wait_for(work).await;
        if result.is_none() {
            self.set(service, true);
        }
        result
    }
}
