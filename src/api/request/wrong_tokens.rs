//! Logs that callers show wrong tokens, at a rate that no caller can raise.

use std::{net::IpAddr, time::Duration};

use parking_lot::Mutex;

use crate::nuget::Timestamp;

const INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct WrongTokens(Mutex<Refused>);

#[derive(Default)]
struct Refused {
    next_line_at: Timestamp,
    /// Since the last line.
    requests: u64,
}

impl WrongTokens {
    /// Nothing that the caller sent is logged, since a wrong token is often a right one for somewhere else.
    pub fn note(&self, address: Option<IpAddr>, now: Timestamp) {
        let mut refused = self.0.lock();
        refused.requests += 1;
        if now < refused.next_line_at {
            return;
        }
        let address = address.map(|address| address.to_string());
        tracing::warn!(address, requests = refused.requests, "a caller showed a wrong token");
        *refused = Refused { next_line_at: now + INTERVAL, requests: 0 };
    }
}
