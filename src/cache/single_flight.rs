//! One piece of work per key, in a detached task, so that a caller who hangs up costs the others nothing.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::watch;
use tracing::Instrument;

use crate::{
    error::{Error, Result},
    nuget::Resource,
    runtime::Background,
};

type Table<T> = Arc<Mutex<HashMap<Resource, Waiter<T>>>>;

pub(super) struct SingleFlight<T> {
    table: Table<T>,
    capacity: usize,
}

/// The caller's end.
#[derive(Clone)]
pub(super) struct Waiter<T>(watch::Receiver<Option<Result<T>>>);

/// The task's end.
pub(super) struct Flight<T> {
    table: Table<T>,
    key: Mutex<Option<Resource>>,
    result: watch::Sender<Option<Result<T>>>,
}

impl<T: Clone + Send + Sync + 'static> SingleFlight<T> {
    pub fn new(capacity: usize) -> Self {
        Self { table: Table::default(), capacity }
    }

    pub fn any_flight(&self) -> Option<Waiter<T>> {
        self.table.lock().values().next().cloned()
    }

    pub fn under_way(&self, key: &Resource) -> Option<Waiter<T>> {
        self.table.lock().get(key).cloned()
    }

    /// Joins the flight for `key`, or starts it. Only starting one can be refused.
    pub fn join<F>(
        &self,
        key: &Resource,
        background: &Background,
        work: impl FnOnce(Arc<Flight<T>>) -> F,
    ) -> Result<Waiter<T>>
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let mut table = self.table.lock();
        if let Some(waiter) = table.get(key) {
            return Ok(waiter.clone());
        }
        if table.len() >= self.capacity {
            return Err(Error::overloaded());
        }
        let (result, receiver) = watch::channel(None);
        table.insert(key.clone(), Waiter(receiver.clone()));
        drop(table);

        let flight = Arc::new(Flight { table: self.table.clone(), key: Mutex::new(Some(key.clone())), result });
        let work = work(flight.clone());
        let task = async move {
            let result = work.await;
            flight.close();
            flight.announce(result);
        };
        background.spawn(task.in_current_span());
        Ok(Waiter(receiver))
    }
}

impl<T> Flight<T> {
    /// Answers callers, present and future, while the work goes on.
    pub fn announce(&self, result: Result<T>) {
        self.result.send_replace(Some(result));
    }

    /// The next caller starts a new flight.
    pub fn close(&self) {
        if let Some(key) = self.key.lock().take() {
            self.table.lock().remove(&key);
        }
    }
}

impl<T> Drop for Flight<T> {
    fn drop(&mut self) {
        self.close();
    }
}

impl<T: Clone> Waiter<T> {
    /// Waits for the end of the work, which for a download comes long after its answer.
    pub async fn ended(mut self) {
        while self.0.changed().await.is_ok() {}
    }

    pub async fn wait(mut self) -> Result<T> {
        let ended = self.0.wait_for(Option::is_some).await;
        ended.ok().and_then(|result| result.clone()).unwrap_or_else(|| Err(Error::interrupted()))
    }
}
