//! Writes the log to standard error from a thread of its own, which drops lines rather than hold up a request.

use std::{
    io::{self, Write},
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::Duration,
};

use tracing_appender::non_blocking::{ErrorCounter, NonBlocking, NonBlockingBuilder, WorkerGuard};

const MAX_WAITING_LINES: usize = 16_384;
const BATCH_BYTES: usize = 64 * 1024;
/// Waking the thread for each line would cost more than making the line.
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(10);

static NOT_QUEUED: OnceLock<ErrorCounter> = OnceLock::new();
static NOT_WRITTEN: AtomicUsize = AtomicUsize::new(0);

pub(super) fn start() -> (NonBlocking, WorkerGuard) {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(MAX_WAITING_LINES).finish(Batch(Vec::new()));
    let _ = NOT_QUEUED.set(writer.error_counter());
    (writer, guard)
}

pub(super) fn dropped_lines() -> u64 {
    (NOT_QUEUED.get().map_or(0, ErrorCounter::dropped_lines) + NOT_WRITTEN.load(Ordering::Relaxed)) as u64
}

/// Whole lines, to be written together.
struct Batch(Vec<u8>);

impl Batch {
    fn write_out(&mut self) {
        if io::stderr().write_all(&self.0).is_err() {
            NOT_WRITTEN.fetch_add(memchr::memchr_iter(b'\n', &self.0).count(), Ordering::Relaxed);
        }
        self.0.clear();
    }
}

impl Write for Batch {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.extend_from_slice(line);
        if self.0.len() >= BATCH_BYTES {
            self.write_out();
        }
        Ok(line.len())
    }

    /// It is called when no more lines are waiting.
    fn flush(&mut self) -> io::Result<()> {
        self.write_out();
        thread::sleep(PAUSE_BETWEEN_BATCHES);
        Ok(())
    }
}
