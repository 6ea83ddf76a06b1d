//! Writes small files in batches. Waking a thread, and being woken by it, costs about as much as writing such a file.

use std::{mem, sync::Arc};

use parking_lot::Mutex;
use tokio::{sync::oneshot, task::yield_now};

use super::Background;
use crate::error::{Error, Result};

/// One thread writes a batch's files in turn, so on a slow disk a larger batch would keep callers waiting.
const MAX_WRITES: usize = 16;

/// Writes a file, and returns the step that hands over the result.
type Write = Box<dyn FnOnce() -> HandOver + Send>;
type HandOver = Box<dyn FnOnce() + Send>;

/// The writes that wait for a thread.
#[derive(Clone, Default)]
pub(super) struct Batch(Arc<Mutex<Vec<Write>>>);

impl Batch {
    /// Adds a write, and waits until its batch is on disk.
    pub async fn add<T: Send + 'static>(
        &self,
        background: &Background,
        write: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let (sender, result) = oneshot::channel();
        self.push(
            background,
            Box::new(move || {
                let written = write();
                Box::new(move || drop(sender.send(written)))
            }),
        );
        result.await.map_err(|_| Error::interrupted())
    }

    fn push(&self, background: &Background, write: Write) {
        let mut waiting = self.0.lock();
        waiting.push(write);
        if waiting.len() % MAX_WRITES == 1 {
            background.spawn(self.clone().write_next(background.clone()));
        }
    }

    async fn write_next(self, background: Background) {
        // Other fetches whose answers have already arrived get to add their writes. None is waited for.
        yield_now().await;
        let writes = self.take();
        let written = background.io(move || writes.into_iter().map(|write| write()).collect::<Vec<_>>());
        for hand_over in written.await.unwrap_or_default() {
            hand_over();
        }
    }

    fn take(&self) -> Vec<Write> {
        let mut waiting = self.0.lock();
        let count = waiting.len().min(MAX_WRITES);
        let later = waiting.split_off(count);
        mem::replace(&mut waiting, later)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test]
    async fn every_write_gets_its_own_result_however_many_wait() {
        let background = Background::start().unwrap();
        let batch = Batch::default();
        for count in [1, MAX_WRITES, MAX_WRITES + 1, 10 * MAX_WRITES + 3] {
            let results = join_all((0..count).map(|number| batch.add(&background, move || number))).await;
            assert!(results.into_iter().map(Result::unwrap).eq(0..count));
        }
        background.stop().await;
    }
}
