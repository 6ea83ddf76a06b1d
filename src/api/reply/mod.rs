//! How responses from the cache, answers and errors become HTTP replies.

mod answer;
pub mod batch;
pub mod count;
mod document;
mod download_log;
mod head;
pub mod nuget_client;
mod package;
mod package_body;
pub mod problem;

use actix_web::HttpResponse;

use super::request::{Caller, route_cache};
use crate::{
    cache::{CachedResponse, Directives},
    error::Result,
    feed::Documents,
    nuget::{Resource, Shape},
};
pub use answer::{answer, passing_answer, passing_text, tagged_answer};
pub use document::document;
pub use download_log::Arrived;

/// Looks a resource up, and replies with it.
pub async fn resource(caller: &Caller, resource: Resource) -> Result<HttpResponse> {
    let label = resource.label();
    look_up(caller, resource).await.inspect_err(|_| count::note_failure(caller, label))
}

/// Replies with an answer that is joined from several documents.
pub async fn joined(caller: &Caller, shape: Shape, answer: Result<CachedResponse>) -> Result<HttpResponse> {
    let answer = answer.inspect_err(|_| count::note_failure(caller, shape.label()))?;
    route_cache::offer(caller, &answer);
    document(caller, &answer).await
}

async fn look_up(caller: &Caller, resource: Resource) -> Result<HttpResponse> {
    let directives = Directives::asking_for(&resource);
    if let Resource::Package(id, version) = &resource {
        return Box::pin(directives.scope(package::look_up(caller, id, version))).await;
    }
    let cached = directives.scope(caller.source().get(&resource)).await?;
    if *cached.resource() == resource {
        route_cache::offer(caller, &cached);
    }
    document(caller, &cached).await
}

/// Replies with a document or a package that is in memory.
pub async fn from_memory(caller: &Caller, cached: &CachedResponse) -> Result<HttpResponse> {
    let reply = match (cached.resource(), cached.in_memory()) {
        (Resource::Package(..), Some(content)) => package::from_memory(caller, cached, content.clone()),
        _ => document(caller, cached).await,
    };
    reply.inspect_err(|_| count::note_failure(caller, cached.resource().label()))
}
