//! Where everything runs that must not hold up a request thread: fetches, parsing, compression and file I/O.

use std::{io, num::NonZero, sync::Arc, thread};

use tokio::{
    runtime::{Builder, Handle},
    sync::{Semaphore, mpsc, oneshot},
    task::{JoinHandle, LocalSet},
};

use crate::error::{Error, Result};

/// Beyond one for each core. The allocator keeps some memory for every thread, so they are few.
const THREADS_FOR_FILES: usize = 4;

/// For name lookups, which no time-out can cancel.
const THREADS_FOR_NAMES: usize = 32;

enum Order {
    Start(Box<dyn FnOnce() + Send>),
    Stop(oneshot::Sender<()>),
}

#[derive(Clone)]
pub struct Background {
    runtime: Handle,
    /// Threads for files and computing. Name lookups block too, but on `runtime`'s own, so they cannot fill these.
    workers: Handle,
    orders: mpsc::UnboundedSender<Order>,
    cores: Arc<Semaphore>,
}

impl Background {
    pub fn start() -> io::Result<Self> {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let runtime = Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(THREADS_FOR_NAMES)
            .thread_name("name-lookup")
            .build()?;
        let workers = Builder::new_current_thread()
            .max_blocking_threads(cores + THREADS_FOR_FILES)
            .thread_name("background-work")
            .build()?;
        let (orders, mut inbox) = mpsc::unbounded_channel();
        let background = Self {
            runtime: runtime.handle().clone(),
            workers: workers.handle().clone(),
            orders,
            cores: Arc::new(Semaphore::new(cores)),
        };
        thread::Builder::new().name("background".to_owned()).spawn(move || {
            let stopped = LocalSet::new().block_on(&runtime, async {
                loop {
                    match inbox.recv().await? {
                        Order::Start(task) => task(),
                        Order::Stop(stopped) => return Some(stopped),
                    }
                }
            });
            runtime.shutdown_background();
            drop(workers);
            drop(stopped);
        })?;
        Ok(background)
    }

    /// The task is detached: it runs to its end whether or not anyone waits for it.
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        self.runtime.spawn(task)
    }

    /// For a task that cannot move between threads, as awc's cannot.
    pub fn spawn_local<F: Future<Output = ()> + 'static>(&self, make: impl FnOnce() -> F + Send + 'static) {
        let _ = self.orders.send(Order::Start(Box::new(|| drop(tokio::task::spawn_local(make())))));
    }

    /// Starts file I/O at once. Awaiting the result is optional.
    pub fn io<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        let task = self.workers.spawn_blocking(work);
        async { task.await.map_err(|_| Error::interrupted()) }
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

    /// Drops all tasks, and waits for file I/O that has begun.
    pub async fn stop(&self) {
        let (stopped, done) = oneshot::channel();
        let _ = self.orders.send(Order::Stop(stopped));
        let _ = done.await;
    }
}
