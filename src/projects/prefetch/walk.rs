//! The order of a prefetch: what tools name inside themselves, then every edge, then documents, then packages.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    downloads::{self, Download, Known, Need, Reached, Want},
    fetcher::Fetcher,
    metadata,
};
use crate::{
    nuget::{FileKind, Resource},
    projects::{
        formats::{Kind, tool_settings},
        provider::Failure,
        repository::{InputError, Repository},
    },
};

const MAX_PACKAGES: usize = 50_000;

/// Why a prefetch could not run to its end.
#[derive(Debug, thiserror::Error)]
pub enum PrefetchError {
    #[error(transparent)]
    Gateway(#[from] Failure),
    #[error(transparent)]
    Unreadable(#[from] InputError),
    #[error("these projects lead to more than {MAX_PACKAGES} packages")]
    TooMany,
}

/// The walk along every edge, one level at a time.
#[derive(Default)]
struct Walk {
    known: Known,
    /// Every version that an edge picked.
    downloads: HashSet<Download>,
    /// The versions that a restore needs whatever the route to them.
    needed: HashSet<Download>,
    followed: HashSet<Reached>,
}

struct Refused {
    download: Download,
    failure: Failure,
    is_needed: bool,
}

pub async fn fetch_all(fetcher: &Fetcher<'_>, repository: &Repository) -> Result<(), PrefetchError> {
    let service_index = fetcher.document(&Resource::ServiceIndex).await?;
    let mut wants = downloads::wants(repository)?;
    wants.extend(runtime_packages(fetcher, repository).await.iter().map(Want::exactly));

    let mut walk = Walk::default();
    while !wants.is_empty() {
        wants = walk.follow(fetcher, wants).await?;
    }
    metadata::fetch(fetcher, &service_index, walk.downloads.iter().map(|it| it.id.clone()).collect()).await;

    let fetched = fetcher.each("Packages", &walk.downloads, async |download| {
        let failure = fetcher.package(download).await.err()?;
        Some(Refused { download: download.clone(), failure, is_needed: walk.needed.contains(download) })
    });
    let mut refused: Vec<_> = fetched.await.into_iter().flatten().collect();
    mark_needed(&mut refused, repository, &walk.known)?;
    for Refused { download, failure, is_needed } in refused {
        fetcher.note_missing(format!("{} {}", download.id, download.version), is_needed, failure);
    }
    Ok(())
}

/// The packages that tools have for each runtime.
async fn runtime_packages(fetcher: &Fetcher<'_>, repository: &Repository) -> Vec<Download> {
    let tools = repository.inputs().filter(|input| input.kind == Kind::Tools).flat_map(|input| &input.packages);
    let tools = tools.map(|tool| Download { id: tool.identity.id.clone(), version: tool.identity.version.clone() });
    let found = fetcher.each("Tools", HashSet::<_>::from_iter(tools), async |tool| {
        runtime_packages_of(fetcher, &tool).await.unwrap_or_else(|failure| {
            // If the tool itself cannot be had, that is told when its turn comes.
            if !failure.is_final() {
                fetcher.note_missing(format!("the runtime packages of {} {}", tool.id, tool.version), true, failure);
            }
            Vec::new()
        })
    });
    found.await.concat()
}

async fn runtime_packages_of(fetcher: &Fetcher<'_>, tool: &Download) -> Result<Vec<Download>, Failure> {
    // A tool can have hundreds of megabytes, and a zip file is read from its end.
    let mut package = tempfile::spooled_tempfile(1 << 20);
    fetcher.copy_package(tool, &mut package).await?;
    let ids = tool_settings::runtime_packages(package).map_err(Failure::unanswered)?;
    let download =
        |id: String| Ok(Download { id: id.parse().map_err(Failure::unanswered)?, version: tool.version.clone() });
    ids.into_iter().map(download).collect()
}

impl Walk {
    /// Follows one level of edges, and returns the next.
    async fn follow(&mut self, fetcher: &Fetcher<'_>, wants: HashSet<Want>) -> Result<HashSet<Want>, PrefetchError> {
        self.fetch_lists(fetcher, &wants).await;
        let mut reached = Vec::new();
        for want in wants {
            let Some(download) = self.known.pick(&want) else { continue };
            self.downloads.insert(download.clone());
            if want.is_needed() {
                self.needed.insert(download.clone());
            }
            let Some(framework) = want.framework else { continue };
            let node = Reached { download, framework, are_dependencies_needed: want.need == Need::WithDependencies };
            if self.followed.insert(node.clone()) {
                reached.push(node);
            }
        }
        if self.downloads.len() > MAX_PACKAGES {
            return Err(PrefetchError::TooMany);
        }
        self.fetch_manifests(fetcher, &reached).await;
        Ok(reached.iter().flat_map(|node| self.known.wants_of(node)).collect())
    }

    async fn fetch_lists(&mut self, fetcher: &Fetcher<'_>, wants: &HashSet<Want>) {
        let mut is_needed_by_id = HashMap::<_, bool>::new();
        for want in wants.iter().filter(|want| !self.known.lists.contains_key(&want.id)) {
            *is_needed_by_id.entry(want.id.clone()).or_default() |= want.is_needed();
        }
        let lists = fetcher.each("Version lists", is_needed_by_id, async |(id, is_needed)| {
            let list = fetcher.view(Resource::Versions(id.clone()), is_needed).await;
            (id, list.map(Arc::new))
        });
        self.known.lists.extend(lists.await);
    }

    async fn fetch_manifests(&mut self, fetcher: &Fetcher<'_>, reached: &[Reached]) {
        let downloads = reached.iter().map(|node| node.download.clone());
        let unread: HashSet<_> = downloads.filter(|download| !self.known.manifests.contains_key(download)).collect();
        let manifests = fetcher.each("Manifests", unread, async |download| {
            let nuspec = Resource::File(FileKind::Nuspec, download.id.clone(), download.version.clone());
            (download, fetcher.view(nuspec, false).await.map(Arc::new))
        });
        self.known.manifests.extend(manifests.await);
    }
}

/// Marks the refused versions that restore downloads though no file names them. Under a lock file there are none.
fn mark_needed(refused: &mut [Refused], repository: &Repository, known: &Known) -> Result<(), InputError> {
    for project in &repository.projects {
        let Some(assets) = project.input(Kind::Assets) else { continue };
        let is_locked = project.lock_file.is_some() || assets.restore.has_lock_file;
        let open: Vec<_> = refused.iter().filter(|it| !it.is_needed).map(|it| &it.download).collect();
        if is_locked || open.is_empty() {
            continue;
        }
        let graph = assets.graph()?;
        let downloaded = graph.targets.iter().flat_map(|target| known.downloaded_among(target, &open));
        let downloaded: HashSet<_> = downloaded.cloned().collect();
        for refused in refused.iter_mut() {
            refused.is_needed |= downloaded.contains(&refused.download);
        }
    }
    Ok(())
}
