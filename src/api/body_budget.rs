//! Bounds the memory that request bodies take together, however many callers send one.

use std::time::Duration;

use actix_web::http::header::{CONTENT_LENGTH, HeaderMap};
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};

use crate::{
    error::{Error, Result},
    packages::audit_request::MAX_BYTES,
};

const TOTAL_BYTES: usize = 4 * MAX_BYTES;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub struct BodyBudget(Semaphore);

impl Default for BodyBudget {
    fn default() -> Self {
        Self(Semaphore::new(TOTAL_BYTES))
    }
}

impl BodyBudget {
    /// Waits for room. A body of unknown length counts as the largest.
    pub async fn reserve(&self, headers: &HeaderMap) -> Result<SemaphorePermit<'_>> {
        let declared = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        let bytes = Some(declared.unwrap_or(MAX_BYTES)).filter(|bytes| *bytes <= MAX_BYTES);
        let room = self.0.acquire_many(bytes.ok_or_else(Error::body_too_large)? as u32);
        let busy =
            Error::Busy { cause: "too many large requests are in progress", retry_after: Duration::from_secs(5) };
        timeout(LONGEST_WAIT, room).await.ok().and_then(Result::ok).ok_or(busy)
    }
}
