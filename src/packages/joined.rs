//! Caches an answer that is joined from several documents and from the policy's verdicts.

use std::{sync::Arc, time::Duration};

use super::AdvisoryPages;
use crate::{
    cache::{CachedResponse, Edit},
    error::Result,
    nuget::{Resource, SummaryKey, Timestamp},
    policy::Decision,
    source::Source,
};

/// An answer that lacks a verdict is made again this soon.
const WITHOUT_A_VERDICT: Duration = Duration::from_secs(1);

/// What an answer rests on, and so how long it lasts.
pub(super) struct Basis<'a> {
    source: &'a Source,
    /// The rules that were in force when the work began.
    generation: Option<u64>,
    parts: Vec<CachedResponse>,
    /// When a verdict in it, or one that has shaped a part, may change.
    until: Timestamp,
    is_complete: bool,
}

impl<'a> Basis<'a> {
    pub fn begin(source: &'a Source) -> Self {
        let generation = source.policy_generation();
        Self { source, generation, parts: Vec::new(), until: Timestamp::NEVER, is_complete: true }
    }

    /// The first document must be the registration.
    pub fn add_documents(&mut self, documents: impl IntoIterator<Item = CachedResponse>) {
        for document in documents {
            // A part that the policy has edited lasts only until a verdict changes.
            self.until = self.until.min(self.source.now() + document.fresh_for);
            self.parts.push(document);
        }
    }

    pub fn add_pages(&mut self, pages: &AdvisoryPages) {
        self.add_documents(pages.documents.iter().cloned());
        self.add_gap_if(pages.failure.is_some());
    }

    pub fn add_verdict(&mut self, decision: Option<&Decision>) {
        let until = decision.map_or_else(|| self.source.now() + WITHOUT_A_VERDICT, |decision| decision.holds_until);
        self.until = self.until.min(until);
    }

    /// An answer that lacks a document is not cached, so that the next caller asks for that document again.
    pub fn add_gap_if(&mut self, has_failed: bool) {
        self.is_complete &= !has_failed;
    }

    pub async fn join(
        self,
        key: Arc<SummaryKey>,
        write: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
    ) -> Result<CachedResponse> {
        let answer = self.source.router().join(Resource::Summary(key), &self.parts, self.is_complete, write).await?;
        let Some(generation) = self.generation else { return Ok(answer) };
        Ok(answer.keep_filtered(generation, self.until, Edit::default()))
    }
}
