//! A package that is sent as a stream, whose status says 200 however it ends.

use std::{sync::Arc, time::Instant};

use actix_web::{
    HttpResponse,
    body::{BodyStream, BoxBody, SizedStream},
    http::{Method, header::CONTENT_LENGTH},
};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};

use crate::{api::request::Caller, error::Result, telemetry::Metrics};

/// Counts a download when its stream is dropped.
struct Tally {
    metrics: Arc<Metrics>,
    started: Instant,
    outcome: &'static str,
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.metrics.downloads.with_label_values(&[self.outcome]).inc();
        self.metrics.download_duration.observe(self.started.elapsed().as_secs_f64());
    }
}

impl Caller {
    pub fn stream(
        &self,
        mut response: HttpResponse,
        length: Option<u64>,
        chunks: impl Stream<Item = Result<Bytes>> + 'static,
    ) -> HttpResponse {
        // actix would read all of a body that it does not send, and insists that a sized one is whole.
        if self.request.method() == Method::HEAD {
            response.head_mut().no_chunking(true);
            if let Some(length) = length {
                response.headers_mut().insert(CONTENT_LENGTH, length.into());
            }
            return response.set_body(BoxBody::new(BodyStream::new(stream::empty::<Result<Bytes>>())));
        }
        let tally =
            Tally { metrics: self.state.context.metrics.clone(), started: Instant::now(), outcome: "abandoned" };
        let chunks = stream::unfold((Box::pin(chunks), tally, length), async |(mut chunks, mut tally, due)| {
            let next = chunks.next().await;
            let due = due.map(|due| due.saturating_sub(next.iter().flatten().map(Bytes::len).sum::<usize>() as u64));
            match &next {
                Some(Ok(_)) if due != Some(0) => {}
                Some(Ok(_)) | None => tally.outcome = "complete",
                Some(Err(error)) => {
                    tracing::warn!(cause = ?error.to_string(), "a download was cut");
                    tally.outcome = "failed";
                }
            }
            Some((next?, (chunks, tally, due)))
        });
        response.set_body(match length {
            Some(length) => BoxBody::new(SizedStream::new(length, chunks)),
            None => BoxBody::new(BodyStream::new(chunks)),
        })
    }
}
