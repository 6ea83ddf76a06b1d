//! `check-config --connect`: tries each feed and the bucket as a running gateway would, and keeps nothing.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;

use crate::{
    cache::{Changes, Deadline},
    error::{Error, Result},
    feed::{Documents, Feed},
    nuget::{Hive, PackageId, Resource, SearchQuery, documents::search},
    packages::AdvisoryPages,
    runtime::{Background, Clock, Context},
    settings::{Settings, StartError},
    store::{self, Store},
    telemetry::Metrics,
};

/// For each feed. All are tried side by side.
const LONGEST_TRY: Duration = Duration::from_secs(15);
/// It is asked about if the feed's search names no package. Any feed may hear of it, and 404 is a good answer.
const MADE_UP_ID: &str = "nuget-gateway.connection-check";

/// How one feed or the bucket has answered.
pub struct Tried {
    /// The setting that names it, with its address.
    pub subject: String,
    pub failure: Option<String>,
}

pub async fn try_connections(settings: &Settings) -> Result<Vec<Tried>, StartError> {
    let background = Background::start().map_err(StartError::single)?;
    let metrics = Arc::new(Metrics::new().map_err(StartError::single)?);
    let context = Context { background, clock: Clock::system(), metrics };
    let (feeds, bucket) = tokio::join!(try_feeds(settings, &context), try_bucket(settings, &context));
    context.background.stop().await;
    Ok(feeds?.into_iter().chain(bucket).chain(try_folder(settings)).collect())
}

async fn try_feeds(settings: &Settings, context: &Context) -> Result<Vec<Tried>, StartError> {
    if settings.upstream.offline {
        return Ok(Vec::new());
    }
    // A stored copy would hide a feed that fails, and a running gateway may own the folder.
    let mut storeless = settings.clone();
    storeless.store.enabled = false;
    storeless.store.url = None;
    let store = Store::open(&storeless, &context.background, &context.metrics).map_err(StartError::single)?;
    let router = super::router(&storeless, &store, &Arc::new(Changes::new(false)), context)?;
    let tried = async |feed: &Arc<Feed>| {
        let is_default = Arc::ptr_eq(feed, router.default_feed());
        let ending = Deadline::after(LONGEST_TRY).wait_for(try_feed(feed, is_default)).await;
        let failure = match ending {
            Some(result) => result.err().map(|error| error.to_string()),
            None => Some(format!("it did not answer within {} s", LONGEST_TRY.as_secs())),
        };
        Tried { subject: format!("{} ({})", feed.settings().section(), feed.settings().url), failure }
    };
    Ok(join_all(router.feeds().iter().map(tried)).await)
}

/// Many feeds give their service index to anyone, so this goes on to what a restore and an audit need.
async fn try_feed(feed: &Arc<Feed>, is_default: bool) -> Result<()> {
    feed.get(&Resource::ServiceIndex).await?;
    let advisories = AdvisoryPages::of_feed(feed, Deadline::NONE);
    if !is_default && feed.settings().packages.is_empty() {
        let useless =
            || Error::Upstream("it has no advisories, and with no `packages` it supplies nothing else".to_owned());
        return if advisories.await?.pages.is_empty() { Err(useless()) } else { Ok(()) };
    }
    let metadata = async {
        match some_id(feed).await {
            Ok(Some(id)) if has_package(feed, &id).await? => Ok(()),
            Ok(Some(id)) => {
                Err(Error::Upstream(format!("its search finds package {id}, but its version list is a 404")))
            }
            // A 404 for a made-up id would say nothing about the credentials.
            Err(refusal @ Error::Refused(_)) => Err(refusal),
            Ok(None) | Err(_) => has_package(feed, &MADE_UP_ID.parse()?).await.map(drop),
        }
    };
    tokio::try_join!(metadata, advisories).map(drop)
}

async fn has_package(feed: &Arc<Feed>, id: &PackageId) -> Result<bool> {
    let list = feed.get(&Resource::Versions(id.clone())).await?;
    feed.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
    Ok(!list.is_not_found())
}

/// A package that the feed has. Some feeds say 404 for any other before they look at the credentials.
async fn some_id(feed: &Arc<Feed>) -> Result<Option<PackageId>> {
    let query = SearchQuery { take: Some(1), prerelease: true, semver2: true, ..SearchQuery::default() };
    let results = feed.until(Deadline::after(Deadline::BRIEF)).get(&Resource::Search(Arc::new(query))).await?;
    let shown = results.read(|results| search::versions_shown(results, None)).await?;
    Ok(shown.into_iter().next().map(|(id, _)| id))
}

/// A running gateway may own the folder, so nothing is written there.
fn try_folder(settings: &Settings) -> Option<Tried> {
    let dir = &settings.store.dir;
    let file = dir.ancestors().find(|path| path.exists()).filter(|path| settings.store.enabled && !path.is_dir())?;
    let failure = Some(format!("{} is a file, and not a folder", file.display()));
    Some(Tried { subject: format!("store.dir ({})", dir.display()), failure })
}

async fn try_bucket(settings: &Settings, context: &Context) -> Option<Tried> {
    let url = settings.store.url.as_ref()?;
    let failure = store::try_bucket(url, &settings.store, &context.background).await.err();
    Some(Tried { subject: format!("store.url (s3://{}/{})", url.bucket, url.prefix), failure })
}
