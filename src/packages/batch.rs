//! Many packages in one call. Each entry is cached, routed and judged as a single request for it would be.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, future::join_all, stream};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{AdvisoryPages, summary};
use crate::{
    cache::{CachedResponse, Deadline, Directives, Outcome},
    error::{Code, Error, Result},
    feed::Feed,
    nuget::{Hive, PackageUrl, Resource, Shape, SummaryKey, links::Site},
    source::Source,
};

const MAX_ENTRIES: usize = 1000;
/// Entries that are not ready by then fail, and their fetches go on for the next call.
const LONGEST_BATCH: Duration = Duration::from_secs(60);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"packages": [{"id": "Serilog"}, {"purl": "pkg:nuget/Newtonsoft.Json@12.0.3"}]}))]
pub struct BatchRequest {
    /// Up to 1,000 packages. Each has an `id` and perhaps a `version`, or else a `purl`.
    pub packages: Vec<BatchEntry>,
    /// Whether a prerelease can be the latest version.
    pub prerelease: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BatchEntry {
    /// The package id, in any case.
    id: Option<String>,
    /// One exact version. Without it: the latest listed stable version, or prerelease if there is no stable one.
    version: Option<String>,
    /// A package URL, such as `pkg:nuget/Serilog@4.3.0`, in place of `id` and `version`.
    purl: Option<String>,
    /// For this entry, in place of the request's `prerelease`.
    prerelease: Option<bool>,
}

/// The answers, in the order of the request.
pub struct Batch {
    /// Each is a `Package` as JSON, or the error that its entry alone has met.
    pub results: Vec<Result<Bytes>>,
    /// The worst of the entries' outcomes.
    pub outcome: Outcome,
}

/// An entry that was not in memory, with its position in the request.
type Pending = (usize, Arc<SummaryKey>);

pub async fn batch(source: &Source, request: BatchRequest, site: Site<'_>) -> Result<Batch> {
    let count = request.packages.len();
    if count > MAX_ENTRIES {
        return Err(Error::TooLarge(format!("a batch can have at most 1,000 packages, and this one has {count}")));
    }
    let (mut results, pending) = from_memory(source, request, site).await?;
    let mut outcome = Outcome::Hit;
    for ((position, key), answer) in build_all(source, pending).await {
        outcome = outcome.max(outcome_of(&answer, source, &key));
        results[position] = answer.map(|answer| json_of(&answer));
    }
    Ok(Batch { results, outcome })
}

/// That a version is missing is only as current as the registration that lacks it.
fn outcome_of(answer: &Result<CachedResponse>, source: &Source, key: &SummaryKey) -> Outcome {
    let registration = Resource::Registration(Hive::SemVer2, key.id.clone());
    match answer {
        Ok(answer) => answer.outcome,
        Err(error) if error.code() == Code::VersionNotFound => {
            source.owner(&key.id).fresh_in_memory(&registration).map_or(Outcome::Stale, |_| Outcome::Miss)
        }
        Err(_) => Outcome::Miss,
    }
}

/// Answers what memory can. A thousand lookups would hold up a request thread, so they are made off it.
async fn from_memory(
    source: &Source,
    request: BatchRequest,
    site: Site<'_>,
) -> Result<(Vec<Result<Bytes>>, Vec<Pending>)> {
    let own_source = source.renewed();
    let base = site.base.to_owned();
    let file_query = site.file_query.to_owned();
    let directives = Directives::current();
    let look_up = move || {
        let site = Site { base: &base, file_query: &file_query };
        let mut results = Vec::with_capacity(request.packages.len());
        let mut pending = Vec::new();
        for entry in request.packages {
            let position = results.len();
            results.push(entry.into_key(request.prerelease, site).map(|key| {
                let hit = own_source.hit_in_memory(&Resource::Summary(key.clone()));
                if hit.is_none() {
                    pending.push((position, key));
                }
                hit.as_ref().map(json_of).unwrap_or_default()
            }));
        }
        Ok((results, pending))
    };
    source.compute(move || directives.scope_of(look_up)).await
}

/// Each feed's entries have a queue of their own, so that a feed that hangs holds up no other's.
async fn build_all(source: &Source, pending: Vec<Pending>) -> Vec<(Pending, Result<CachedResponse>)> {
    let deadline = Deadline::after(LONGEST_BATCH);
    let pages = AdvisoryPages::read_until(source, source.deadline()).map(Arc::new).shared();
    let build = async |feed: &Arc<Feed>, (position, key): Pending| {
        let in_turn = async {
            let _turn = feed.turn_for_bulk_work().await;
            summary::build(&source.renewed(), key.clone(), pages.clone()).await
        };
        let too_slow =
            || Err(Error::Timeout(format!("upstream did not deliver package {} in time for this batch", key.id)));
        let answer = deadline.wait_for(in_turn).await.unwrap_or_else(too_slow);
        ((position, key), answer)
    };
    let mut queues = Vec::new();
    for feed in source.router().feeds() {
        let owned = pending.iter().filter(|(_, key)| Arc::ptr_eq(source.owner(&key.id), feed));
        let builds: Vec<_> = owned.map(|entry| Box::pin(build(feed, entry.clone()))).collect();
        queues.push(stream::iter(builds).buffer_unordered(feed.bulk_work_at_once()).collect::<Vec<_>>());
    }
    join_all(queues).await.into_iter().flatten().collect()
}

/// A joined answer is written for one site, so its bytes are ready to send.
fn json_of(answer: &CachedResponse) -> Bytes {
    answer.in_memory().cloned().unwrap_or_default()
}

impl BatchEntry {
    fn into_key(self, prerelease: Option<bool>, site: Site) -> Result<Arc<SummaryKey>> {
        let version = self.version.filter(|version| !version.is_empty());
        let (id, version) = match (self.id, version, self.purl) {
            (Some(id), version, None) => (id.parse()?, version.map(|version| version.parse()).transpose()?),
            (None, None, Some(purl)) => purl.parse().map(|PackageUrl { id, version }| (id, version))?,
            _ => {
                return Err(Error::BadInput(
                    "an entry must have `id` and perhaps `version`, or else only `purl`".to_owned(),
                ));
            }
        };
        let prerelease = self.prerelease.or(prerelease).unwrap_or_default();
        Ok(Arc::new(SummaryKey::new(id, version, prerelease, site).shaped(Shape::Brief)))
    }
}
