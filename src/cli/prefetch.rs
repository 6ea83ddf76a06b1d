//! `nuget-gateway prefetch`: asks a gateway for all that a restore and an audit of some projects will ask for.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, HashMap, HashSet},
};

use bytesize::ByteSize;
use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use super::{
    arguments::Projects,
    inputs::{self, Input},
    output::{Exit, counted, print, printable},
    remote::{Failure, Remote, own_settings},
};
use crate::{
    StartError,
    nuget::{
        FileKind, Framework, Hive, PackageId, Resource, Version, VersionRange, View,
        documents::{nuspec::Manifest, versions::Versions},
    },
    settings::Sources,
};

const AT_ONCE: usize = 16;
const MAX_PACKAGES: usize = 50_000;

/// An edge of a graph. Restore downloads its best match even if another version wins.
struct Want<'a> {
    id: PackageId,
    range: VersionRange,
    /// `None` where restore does not follow dependencies.
    framework: Option<&'a Framework>,
    /// A file names it as a result, so restore cannot do without it.
    is_pinned: bool,
}

struct Prefetch<'a> {
    remote: &'a Remote,
    bar: ProgressBar,
    documents: Cell<usize>,
    /// By what was asked for: whether a restore may fail without it, and why it could not be had.
    missing: RefCell<BTreeMap<String, (bool, String)>>,
}

pub async fn run(projects: &Projects, sources: &Sources) -> Result<Exit, StartError> {
    let (inputs, is_all_read) = inputs::read(&projects.paths)?;
    let (remote, room) = match &projects.gateway {
        Some(url) => (Remote::at(url)?, u64::MAX),
        None => {
            let settings = own_settings(sources)?;
            let room = settings.store.max_size.0;
            if !settings.store.enabled {
                return Err(StartError::single("store.enabled is false, so nothing would be kept"));
            }
            (Remote::start(settings).await?, room)
        }
    };
    let style = ProgressStyle::with_template("{msg:13} {wide_bar} {pos}/{len}").map_err(StartError::single)?;
    let bar = ProgressBar::new(0).with_style(style);
    let prefetch = Prefetch { remote: &remote, bar, documents: Cell::new(0), missing: RefCell::default() };
    let fetched = prefetch.all(&inputs).await;
    prefetch.bar.finish_and_clear();
    let (documents, missing) = (prefetch.documents.get(), prefetch.missing.take());
    let has_store_failed = remote.own_gateway().is_some_and(|gateway| gateway.store().has_ever_failed());
    remote.stop().await;

    let sizes = fetched?;
    let bytes = sizes.iter().sum();
    print(&format!(
        "Fetched {} ({}) and {}.\n",
        counted(sizes.len(), "package"),
        ByteSize(bytes),
        counted(documents, "document")
    ))?;
    for (what, (matters, cause)) in &missing {
        let verb = if *matters { "Could not fetch" } else { "Skipped" };
        print(&(printable(&format!("{verb} {what}: {cause}")) + "\n"))?;
    }
    match missing.values().any(|(matters, _)| *matters) {
        _ if has_store_failed => Err(StartError::single("the store could not be written, so not all was kept")),
        _ if bytes > room => Err(StartError::single("that is more than store.max_size, so not all was kept")),
        _ if !is_all_read => Ok(Exit::Failed),
        true => Ok(Exit::Findings),
        false => Ok(Exit::Clean),
    }
}

fn wants(input: &Input) -> Vec<Want<'_>> {
    let mut wants: Vec<_> = input.file.downloads.iter().filter_map(|edge| Want::of(edge, None, true)).collect();
    for target in &input.file.targets {
        let framework = target.framework.as_ref();
        let projects = target.libraries.iter().filter(|library| library.version.is_none());
        let projects: HashSet<_> = projects.map(|project| project.id.to_lowercase()).collect();
        let pin = |id: &String, version: &String| Want::of(&(id.clone(), format!("[{version}]")), framework, true);
        wants.extend(target.libraries.iter().filter_map(|library| pin(&library.id, library.version.as_ref()?)));
        let edges = target.references.iter().chain(target.libraries.iter().flat_map(|library| &library.dependencies));
        let edges = edges
            .filter(|(id, range)| framework.is_some() && !range.is_empty() && !projects.contains(&id.to_lowercase()));
        wants.extend(edges.filter_map(|edge| Want::of(edge, framework, false)));
    }
    wants
}

impl<'a> Want<'a> {
    fn of((id, range): &(String, String), framework: Option<&'a Framework>, is_pinned: bool) -> Option<Self> {
        Some(Self { id: id.parse().ok()?, range: range.parse().unwrap_or(VersionRange::ALL), framework, is_pinned })
    }
}

impl Prefetch<'_> {
    /// Returns the size of each package.
    async fn all(&self, inputs: &[Input]) -> Result<Vec<u64>, StartError> {
        let index = self.document(&Resource::ServiceIndex.path()).await.map_err(StartError::single)?;
        let packages = self.walk(inputs.iter().flat_map(wants).collect()).await?;
        let ids: HashSet<_> = packages.keys().map(|(id, _)| id.clone()).collect();
        let mut roots: Vec<_> = ids.into_iter().map(|id| Resource::Registration(Hive::SemVer2, id)).collect();
        roots.extend(parts_of(&index));
        while !roots.is_empty() {
            let parts = self.each("Metadata", roots, async |root| match self.document(&root.path()).await {
                Ok(document) if has_parts(&root) => parts_of(&document),
                other => {
                    other.map(|_| Vec::new()).unwrap_or_else(|failure| self.note(root.to_string(), false, failure))
                }
            });
            roots = parts.await.into_iter().flatten().filter(|part| !has_parts(part)).collect();
        }
        let sizes = self.each("Packages", packages, async |((id, version), is_pinned)| {
            let size = self.package(&Resource::Package(id.clone(), version.clone())).await;
            size.map(Some).unwrap_or_else(|failure| self.note(format!("{id} {version}"), is_pinned, failure))
        });
        Ok(sizes.await.into_iter().flatten().collect())
    }

    /// Follows every edge, a level at a time. Returns the packages that it met, and whether each is pinned.
    async fn walk(&self, mut wants: Vec<Want<'_>>) -> Result<HashMap<(PackageId, Version), bool>, StartError> {
        let (mut lists, mut manifests) = (HashMap::<PackageId, Option<Versions>>::new(), HashMap::new());
        let mut packages = HashMap::<_, bool>::new();
        let mut followed = HashMap::<(PackageId, Version), Vec<&Framework>>::new();
        while !wants.is_empty() {
            let ids: HashSet<_> =
                wants.iter().map(|want| want.id.clone()).filter(|id| !lists.contains_key(id)).collect();
            lists.extend(
                self.each("Version lists", ids, async |id| (id.clone(), self.view(Resource::Versions(id)).await)).await,
            );
            let mut reached = Vec::new();
            for Want { id, range, framework, is_pinned } in wants {
                let listed = lists.get(&id).and_then(Option::as_ref).and_then(|list| range.best_match(&list.0));
                // A pin that is not listed is still asked for, because the refusal says why.
                let Some(version) = listed.or(range.minimum().filter(|_| is_pinned)) else { continue };
                let package = (id, version.clone());
                *packages.entry(package.clone()).or_default() |= is_pinned;
                let frameworks = followed.entry(package.clone()).or_default();
                if let Some(framework) = framework.filter(|framework| !frameworks.contains(framework)) {
                    frameworks.push(framework);
                    reached.push((package, framework));
                }
            }
            if packages.len() > MAX_PACKAGES {
                return Err(StartError::single(format!("these projects lead to more than {MAX_PACKAGES} packages")));
            }
            let unread: HashSet<_> =
                reached.iter().map(|(it, _)| it.clone()).filter(|it| !manifests.contains_key(it)).collect();
            let read = self.each("Manifests", unread, async |(id, version)| {
                (
                    (id.clone(), version.clone()),
                    self.view::<Manifest>(Resource::File(FileKind::Nuspec, id, version)).await,
                )
            });
            manifests.extend(read.await);
            wants = Vec::new();
            for (package, framework) in reached {
                let edges = manifests.get(&package).into_iter().flatten().flat_map(|it| it.dependencies_for(framework));
                wants.extend(edges.filter_map(|edge| Want::of(edge, Some(framework), false)));
            }
        }
        Ok(packages)
    }

    async fn each<I, T>(
        &self,
        stage: &'static str,
        items: impl IntoIterator<Item = I>,
        fetch: impl AsyncFn(I) -> T,
    ) -> Vec<T> {
        let items = Vec::from_iter(items);
        self.bar.set_message(stage);
        self.bar.inc_length(items.len() as u64);
        stream::iter(items)
            .map(|item| fetch(item))
            .buffer_unordered(AT_ONCE)
            .inspect(|_| self.bar.inc(1))
            .collect()
            .await
    }

    async fn document(&self, path: &str) -> Result<bytes::Bytes, Failure> {
        let document = self.remote.get(path).await?.bytes().await?;
        self.documents.set(self.documents.get() + 1);
        Ok(document)
    }

    async fn view<T: View>(&self, resource: Resource) -> Option<T> {
        let read = |document: bytes::Bytes| T::read(&document).map_err(Failure::unanswered);
        let view = self.document(&resource.path()).await.and_then(read);
        view.map(Some).unwrap_or_else(|failure| self.note(resource.to_string(), false, failure))
    }

    /// The gateway sends the last byte only once the package is checked and stored.
    async fn package(&self, package: &Resource) -> Result<u64, Failure> {
        let (mut response, mut size) = (self.remote.get(&package.path()).await?, 0);
        while let Some(chunk) = response.chunk().await? {
            size += chunk.len() as u64;
        }
        Ok(size)
    }

    fn note<T: Default>(&self, what: String, is_pinned: bool, failure: Failure) -> T {
        self.missing.borrow_mut().insert(what, (is_pinned || !failure.is_final(), failure.cause));
        T::default()
    }
}

fn has_parts(resource: &Resource) -> bool {
    matches!(resource, Resource::Registration(..) | Resource::AdvisoryIndex | Resource::Signatures(_))
}

/// What an index links to and does not hold itself. Only the path is kept, so the token goes nowhere else.
fn parts_of(index: &[u8]) -> Vec<Resource> {
    let index: Value = serde_json::from_slice(index).unwrap_or_default();
    let lists = [&index, &index["resources"], &index["items"], &index["signingCertificates"]];
    let parts = lists.into_iter().filter_map(Value::as_array).flatten().filter(|part| part["items"].is_null());
    let resource = |part: &Value| {
        let link = part["@id"].as_str().or(part["contentUrl"].as_str())?;
        let named = link.match_indices("/v3/").find_map(|(at, _)| Resource::from_path(&link[at + 4..]).ok()?);
        named.filter(|resource| *resource != Resource::CatalogIndex)
    };
    parts.filter_map(resource).collect::<HashSet<_>>().into_iter().collect()
}
