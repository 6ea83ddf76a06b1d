//! A thread that talks to upstream. There is one for each core.

use std::{cell::Cell, io, thread};

use tokio::{
    runtime::{Builder, Handle},
    sync::{mpsc, oneshot},
    task::LocalSet,
};

/// For name lookups, which no time-out can cancel.
const THREADS_FOR_NAMES: usize = 32;

thread_local! {
    static POSITION: Cell<usize> = const { Cell::new(0) };
}

enum Order {
    Start(Box<dyn FnOnce() + Send>),
    Stop(oneshot::Sender<()>),
}

pub struct NetworkThread {
    pub(super) runtime: Handle,
    orders: mpsc::UnboundedSender<Order>,
}

impl NetworkThread {
    pub(super) fn start(position: usize) -> io::Result<Self> {
        let runtime = Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(THREADS_FOR_NAMES)
            .thread_name("name-lookup")
            .build()?;
        let (orders, mut inbox) = mpsc::unbounded_channel();
        let started = Self { runtime: runtime.handle().clone(), orders };
        thread::Builder::new().name("network".to_owned()).spawn(move || {
            POSITION.set(position);
            let stopped = LocalSet::new().block_on(&runtime, async {
                loop {
                    match inbox.recv().await? {
                        Order::Start(task) => task(),
                        Order::Stop(stopped) => return Some(stopped),
                    }
                }
            });
            runtime.shutdown_background();
            drop(stopped);
        })?;
        Ok(started)
    }

    /// Which of them the caller runs on. Any other thread counts as the first.
    pub fn current() -> usize {
        POSITION.get()
    }

    /// For a task that cannot move between threads, as awc's cannot.
    pub fn spawn_local<F: Future<Output = ()> + 'static>(&self, make: impl FnOnce() -> F + Send + 'static) {
        let _ = self.orders.send(Order::Start(Box::new(|| drop(tokio::task::spawn_local(make())))));
    }

    pub(super) async fn stop(&self) {
        let (stopped, done) = oneshot::channel();
        let _ = self.orders.send(Order::Stop(stopped));
        let _ = done.await;
    }
}
