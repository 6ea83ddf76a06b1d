//! Reads request bodies, and bounds the memory that they take together however many callers send one.

use std::time::Duration;

use actix_web::{
    HttpMessage,
    dev::{Payload, ServiceRequest},
    http::header::{CONTENT_LENGTH, HeaderMap, TRANSFER_ENCODING},
};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::{Instant, sleep, timeout, timeout_at},
};

use crate::error::{Error, Result};

pub const MAX_BYTES: usize = 8 * 1024 * 1024;
const TOTAL_BYTES: usize = 4 * MAX_BYTES;
/// A body up to this size needs no room: a connection's own buffers are larger.
const FREE_BYTES: usize = 64 * 1024;
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const DEADLINE: Duration = Duration::from_secs(60);

pub struct BodyBudget {
    room: Semaphore,
    longest_silence: Duration,
}

impl BodyBudget {
    pub fn new(longest_silence: Duration) -> Self {
        Self { room: Semaphore::new(TOTAL_BYTES), longest_silence }
    }

    /// The body, and the room that it takes until the permit is dropped.
    pub async fn read(
        &self,
        headers: &HeaderMap,
        mut payload: Payload,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>)> {
        let declared = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        let most = declared.unwrap_or(MAX_BYTES);
        if most > MAX_BYTES {
            return Err(Error::body_too_large());
        }
        let mut body = Vec::new();
        let mut room = None;
        let mut deadline = Instant::now() + DEADLINE;
        loop {
            let next = timeout_at(deadline.min(Instant::now() + self.longest_silence), payload.next()).await;
            let Some(chunk) = next.map_err(|_| Error::SlowCaller)? else { break };
            body.extend_from_slice(
                &chunk.map_err(|error| Error::BadInput(format!("the body could not be read: {error}")))?,
            );
            if body.len() > most {
                return Err(Error::body_too_large());
            }
            // All the room is taken at once, since bodies that each had part of theirs could wait for each other.
            if body.len() > FREE_BYTES && room.is_none() {
                room = Some(self.reserve(most).await?);
                deadline = Instant::now() + DEADLINE;
            }
        }
        if let Some(room) = &mut room {
            let unused = room.split(most - body.len());
            drop(unused);
        }
        Ok((body.into(), room))
    }

    async fn reserve(&self, bytes: usize) -> Result<SemaphorePermit<'_>> {
        let busy = Error::Busy {
            cause: "too many large requests are in progress".into(),
            retry_after: Duration::from_secs(5),
        };
        timeout(LONGEST_WAIT, self.room.acquire_many(bytes as u32)).await.ok().and_then(Result::ok).ok_or(busy)
    }
}

/// actix closes a connection whose request body is left unread, unless that body is chunked and has been dropped: then
/// it drains the body for ever. So a chunked body outlives its handler, for long enough to see the reply sent.
pub fn close_if_left_unread(request: &mut ServiceRequest) {
    struct Unread(Option<Payload>);

    impl Drop for Unread {
        fn drop(&mut self) {
            if let Some(payload) = self.0.take() {
                actix_web::rt::spawn(sleep(Duration::from_secs(2)).map(move |()| drop(payload)));
            }
        }
    }

    if request.headers().contains_key(TRANSFER_ENCODING) {
        let chunks = stream::unfold(Unread(Some(request.take_payload())), async |mut unread| {
            let next = unread.0.as_mut()?.next().await;
            if next.is_none() {
                unread.0 = None;
            }
            Some((next?, unread))
        });
        request.set_payload(Payload::from(chunks.boxed_local()));
    }
}
