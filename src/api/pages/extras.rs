//! The parts of a package's page that come from beside its registration. None of them can fail the page.
//!
//! Each is asked of the id's owner alone.

use std::sync::Arc;

use serde_json::Value;

use super::{part, popularity::Popularity, readme::Readme, usage::Usage};
use crate::{
    api::request::Caller,
    cache::Deadline,
    error::Result,
    feed::{Documents, Feed},
    nuget::{FileKind, PackageId, Resource, SearchQuery, Version, documents},
};

pub struct Extras {
    /// The gateway's link to the icon, if the gateway has one that a browser can show.
    pub icon: Option<String>,
    pub popularity: Popularity,
    pub usage: Usage,
    pub readme: Result<Option<Readme>>,
    /// The readme as its author wrote it.
    pub readme_link: String,
}

impl Extras {
    /// `entry` is the version's catalog entry in the registration.
    pub async fn read(caller: &Caller, id: &PackageId, version: &Version, entry: &Value) -> Self {
        let source = caller.source();
        let feed = source.owner(id);
        let deadline = source.deadline().at_most(Deadline::BRIEF);
        let file = |kind| Resource::File(kind, id.clone(), version.clone());
        let (icon, hit, usage, readme) = tokio::join!(
            part(deadline, icon_link(caller, feed, file(FileKind::Icon), entry)),
            part(deadline, search_hit(feed, id)),
            part(deadline, usage(feed, file(FileKind::Nuspec))),
            part(deadline, Readme::read(source, id, version)),
        );
        let hit = hit.unwrap_or_default();
        Self {
            icon: icon.unwrap_or_default(),
            popularity: Popularity::of(&hit),
            usage: usage.unwrap_or_else(|_| Usage::of_hit(&hit)),
            readme,
            readme_link: file(FileKind::Readme).url(&caller.base),
        }
    }
}

/// Fetches the icon first, since a page with no script cannot hide a broken image.
async fn icon_link(caller: &Caller, feed: &Arc<Feed>, icon: Resource, entry: &Value) -> Result<Option<String>> {
    if entry["iconUrl"].as_str().is_none_or(str::is_empty) {
        return Ok(None);
    }
    let link = caller.site().link(&icon.path());
    let file = feed.get(&icon).await?;
    file.read(move |content| Ok(icon.media_type(content).starts_with("image/").then_some(link))).await
}

/// Null if search does not know the package. The policy does not filter it, so a blocked package shows its owners.
async fn search_hit(feed: &Arc<Feed>, id: &PackageId) -> Result<Value> {
    let results = feed.get(&Resource::Search(Arc::new(SearchQuery::about(id)))).await?;
    let results: Value = results.read(|results| documents::parse(results)).await?;
    Ok(documents::search::hit_about(id, results).unwrap_or_default())
}

async fn usage(feed: &Arc<Feed>, manifest: Resource) -> Result<Usage> {
    feed.get(&manifest).await?.read(|manifest| Ok(Usage::of_manifest(manifest))).await
}
