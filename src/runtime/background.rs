//! Where everything runs that must not hold up a request thread: fetches, parsing, compression and file I/O.

use std::{io, num::NonZero, sync::Arc, thread};

use futures_util::{FutureExt, future::join_all};
use parking_lot::Mutex;
use tokio::{
    runtime::{Builder, Handle, Runtime},
    sync::{Semaphore, oneshot},
    task::JoinHandle,
};

use super::{batch::Batch, network_thread::NetworkThread};
use crate::error::{Error, Result};

/// Beyond one for each core. The allocator keeps some memory for every thread, so they are few.
const THREADS_FOR_FILES: usize = 4;
const TRIFLE: usize = 8 * 1024;
const MAX_NETWORK_THREADS: usize = 16;
/// Each network thread has its own connections, and a new one costs round trips. So a thread fills before the next begins.
const TASKS_BEFORE_SPILLING: usize = 16;

#[derive(Clone)]
pub struct Background {
    network: Arc<[NetworkThread]>,
    /// Threads for files and computing. Name lookups block too, but on threads of their own, so they cannot fill these.
    workers: Handle,
    owned: Arc<Owned>,
    cores: Arc<Semaphore>,
    small_writes: Batch,
}

struct Owned(Mutex<Option<Runtime>>);

impl Drop for Owned {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.get_mut().take() {
            runtime.shutdown_background();
        }
    }
}

impl Background {
    pub fn start() -> io::Result<Self> {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let network = (0..cores.min(MAX_NETWORK_THREADS)).map(NetworkThread::start).collect::<io::Result<_>>()?;
        let workers = Builder::new_current_thread()
            .max_blocking_threads(cores + THREADS_FOR_FILES)
            .thread_name("background-work")
            .build()?;
        Ok(Self {
            network,
            workers: workers.handle().clone(),
            owned: Arc::new(Owned(Mutex::new(Some(workers)))),
            cores: Arc::new(Semaphore::new(cores)),
            small_writes: Batch::default(),
        })
    }

    /// Starts a detached task, which runs to its end whether or not anyone waits for it.
    ///
    /// It is boxed because tokio's tasks are over-aligned, and glibc seldom reuses the gap that such a block leaves
    /// between cache entries. This way the gap is small enough for other things to fill. Its type is erased so that
    /// tokio's code for a task is compiled once for each kind of result, and not for each caller.
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        let idlest =
            self.network.iter().min_by_key(|thread| thread.runtime.metrics().num_alive_tasks() / TASKS_BEFORE_SPILLING);
        idlest.unwrap_or(&self.network[0]).runtime.spawn(task.boxed())
    }

    pub fn network_threads(&self) -> &[NetworkThread] {
        &self.network
    }

    /// Starts file I/O at once. Awaiting the result is optional.
    pub fn io<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        let (sender, result) = oneshot::channel();
        self.start_blocking(Box::new(move || drop(sender.send(work()))));
        async { result.await.map_err(|_| Error::interrupted()) }
    }

    /// Not generic, so that tokio's code for a blocking task is compiled only once.
    fn start_blocking(&self, work: Box<dyn FnOnce() + Send>) {
        self.workers.spawn_blocking(work);
    }

    /// As `io`, for writing a file of this many bytes. Small files are written in batches.
    pub async fn write<T: Send + 'static>(&self, bytes: u64, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        if bytes <= TRIFLE as u64 { self.small_writes.add(self, work).await } else { self.io(work).await }
    }

    /// One computation per core at a time, which also bounds the memory that inflated documents take.
    pub async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let core = self.cores.clone().acquire_owned().await;
        self.io(move || {
            let _permit = core;
            work()
        })
        .await?
    }

    /// As `compute`, but a few kilobytes are handled where they are: that is quicker than waking another thread.
    pub async fn compute_on<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if bytes <= TRIFLE { work() } else { self.compute(work).await }
    }

    /// Drops all tasks, and waits for file I/O that has begun.
    pub async fn stop(&self) {
        join_all(self.network.iter().map(NetworkThread::stop)).await;
        let workers = self.owned.0.lock().take();
        let (stopped, done) = oneshot::channel::<()>();
        // Dropping a runtime blocks.
        let _ = thread::Builder::new().spawn(move || drop((workers, stopped)));
        let _ = done.await;
    }
}
