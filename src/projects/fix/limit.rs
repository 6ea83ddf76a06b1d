//! Limits the plans that a server makes, since each takes a thread and memory that restores depend on.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use crate::error::{Error, Result};

const PLANS_AT_ONCE: usize = 4;
/// How long a further plan waits for one of those to end.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_secs(5);
const DEADLINE: Duration = Duration::from_secs(60);

/// The limit on the plans of one server, which REST and MCP share.
pub struct PlanLimit {
    permits: Arc<Semaphore>,
    deadline: Duration,
}

impl Default for PlanLimit {
    fn default() -> Self {
        Self { permits: Arc::new(Semaphore::new(PLANS_AT_ONCE)), deadline: DEADLINE }
    }
}

impl PlanLimit {
    /// Waits briefly for a permit, and then runs `plan` until its deadline. The plan keeps the permit while it has
    /// a thread.
    pub(super) async fn run<T, F>(&self, plan: impl FnOnce(OwnedSemaphorePermit) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let Ok(Ok(permit)) = timeout(LONGEST_WAIT, self.permits.clone().acquire_owned()).await else {
            let cause = format!("the gateway is already making {PLANS_AT_ONCE} plans; try again shortly");
            return Err(Error::Busy { cause: cause.into(), retry_after: RETRY_AFTER });
        };
        timeout(self.deadline, plan(permit)).await.unwrap_or_else(|_| {
            let advice = "try again, or use the fix command, which has no deadline";
            Err(Error::Timeout(format!("the plan was not finished within {:?}; {advice}", self.deadline)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_plan_ends_at_its_deadline_and_gives_its_permit_back() {
        let limit = PlanLimit { deadline: Duration::from_millis(1), ..PlanLimit::default() };
        let endless = async |_permit| std::future::pending::<Result<()>>().await;
        assert!(matches!(limit.run(endless).await, Err(Error::Timeout(_))));
        assert_eq!(limit.permits.available_permits(), PLANS_AT_ONCE);
    }
}
