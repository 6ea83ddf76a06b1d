//! How responses from the cache, answers and errors become HTTP replies.

mod answer;
pub mod batch;
mod document;
mod download_log;
mod head;
pub mod nuget_client;
mod package;
pub mod problem;

use actix_web::HttpResponse;

use super::request::{Caller, route_cache};
use crate::{
    cache::{CachedResponse, Directives},
    error::Result,
    feed::Documents,
    nuget::Resource,
};
pub use answer::{answer, passing_answer, passing_text, tagged_answer};
pub use document::document;

/// Looks a resource up, and replies with it.
pub async fn resource(caller: &Caller, resource: Resource) -> Result<HttpResponse> {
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
    match (cached.resource(), cached.in_memory()) {
        (Resource::Package(..), Some(content)) => package::from_memory(caller, cached, content.clone()),
        _ => document(caller, cached).await,
    }
}
