//! Builds the planner's repository from assets files, or from a list of references.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::{HashMap, HashSet};

use super::{
    assets::{self, Assets, Dependency, Origin, Section},
    linking::{self, Unlinked},
    repository::{Central, Extra, Package, Place, Project, Reference, Repository, Role, Target, Written},
};
use crate::{
    error::{Error, Result},
    nuget::{Framework, Version, VersionRange},
    projects::resolver::{EdgeKey, IdKey, Index, MAX_NODES, Pruned, too_large},
};

pub const NOT_PLAIN: &str = "floats or has brackets, so it is the owner's choice";
const OF_THE_SDK: &str = "is the SDK's own, so it moves with the SDK";

/// What a project's files add to its assets file.
pub trait ProjectFiles {
    /// A new place is added to `places`.
    fn locate(
        &mut self,
        places: &mut Vec<Place>,
        origin: Origin,
        id: &str,
        alias: &str,
        range: &VersionRange,
    ) -> Written;

    /// The ids that any reference may be about.
    fn referenced_ids(&self, alias: &str) -> Vec<&str>;

    /// The ids that any central version may be about.
    fn central_ids(&self) -> Vec<&str>;

    fn central(&mut self, pins_transitively: bool) -> Central;

    fn takes_pins(&self) -> bool;

    fn may_have_other_frameworks(&self) -> bool;
}

/// For a project that comes without its files: each version of each id is one place.
#[derive(Default)]
pub struct NoFiles {
    places: HashMap<(Origin, String, Version), usize>,
}

impl ProjectFiles for NoFiles {
    fn locate(&mut self, places: &mut Vec<Place>, origin: Origin, id: &str, _: &str, range: &VersionRange) -> Written {
        let is_open = |version: &&Version| range.to_string() == format!("[{version}, )");
        let Some(version) = range.expected().filter(is_open) else { return Written::Fixed(NOT_PLAIN.into()) };
        Written::At(*self.places.entry((origin, id.to_lowercase(), version.clone())).or_insert_with(|| {
            places.push(Place::new(version.clone()));
            places.len() - 1
        }))
    }

    fn referenced_ids(&self, _: &str) -> Vec<&str> {
        Vec::new()
    }

    fn central_ids(&self) -> Vec<&str> {
        Vec::new()
    }

    fn central(&mut self, pins_transitively: bool) -> Central {
        Central { pins_transitively, home: Some(0), imports: vec![0] }
    }

    fn takes_pins(&self) -> bool {
        true
    }

    fn may_have_other_frameworks(&self) -> bool {
        false
    }
}

/// What the caller knows of a project beyond its assets file.
pub struct Introduction<'a> {
    pub name: Option<String>,
    pub role: Role,
    pub has_lock_file: bool,
    pub ignored: &'a [String],
}

#[derive(Default)]
pub struct Loader {
    pub repository: Repository,
    unlinked: Unlinked,
    /// By id and range, as written. Most projects have the same ones.
    edges: HashMap<(String, String), EdgeKey>,
    pruned: HashMap<String, Arc<Pruned>>,
    central_versions: HashMap<Vec<Reference>, Arc<HashMap<IdKey, Reference>>>,
}

/// A project with one framework and these pairs of id and range.
pub fn of_references(alias: &str, references: &[(&str, &str)]) -> Result<Repository> {
    let mut loader = Loader::default();
    let mut target = loader.empty_target(0, alias, &Framework::of_project(alias)?);
    let mut seen = HashSet::default();
    for (id, range) in references {
        let edge = loader.edge(id, range);
        let written = match range.parse() {
            Ok(version) => {
                loader.repository.places.push(Place::new(version));
                Written::At(loader.repository.places.len() - 1)
            }
            Err(_) => Written::Fixed(NOT_PLAIN.into()),
        };
        let id = loader.repository.index[edge].id;
        if !seen.insert(id) {
            return Err(Error::BadInput(format!("package {} is referenced twice", loader.repository.index[edge].name)));
        }
        target.references.push(Reference::plain(id, edge, written));
    }
    let mut repository = loader.repository;
    let id = repository.index.id("");
    repository.projects.push(Project { takes_pins: true, ..Project::new(id, Role::Planned, 0..1) });
    repository.targets.push(target);
    Ok(repository)
}

impl Loader {
    /// Returns the project's number. After an error, the repository has no part of it.
    pub fn add(&mut self, assets: &Assets, introduction: Introduction, files: &mut impl ProjectFiles) -> Result<usize> {
        let number = self.repository.projects.len();
        let restore = &assets.project.restore;
        let sections = assets.sections()?;
        let targets = sections.iter().map(|section| self.target(number, assets, section, files));
        let targets: Vec<_> = targets.collect::<Result<_>>()?;

        let first = self.repository.targets.len();
        let id = self.repository.index.id(&restore.project_name);
        self.repository.projects.push(Project {
            name: introduction.name,
            central: restore.has_central_versions.then(|| files.central(restore.pins_transitively)),
            takes_pins: files.takes_pins(),
            may_have_other_frameworks: files.may_have_other_frameworks(),
            has_lock_file: introduction.has_lock_file || restore.has_lock_file(),
            suppressions: introduction.ignored.iter().chain(restore.suppressed_advisories()).cloned().collect(),
            ..Project::new(id, introduction.role, first..first + targets.len())
        });
        self.repository.targets.extend(targets);
        self.unlinked.add(&restore.project_path, number, &sections);
        Ok(number)
    }

    pub fn finish(mut self) -> Repository {
        linking::link(&mut self.repository, self.unlinked);
        let homes: HashSet<_> = self.repository.projects.iter().filter_map(|it| it.central.as_ref()?.home).collect();
        for central in self.repository.projects.iter_mut().flat_map(|project| &mut project.central) {
            central.imports.retain(|file| homes.contains(file));
        }
        self.repository
    }

    fn target(
        &mut self,
        project: usize,
        assets: &Assets,
        section: &Section,
        files: &mut impl ProjectFiles,
    ) -> Result<Target> {
        let mut target = self.empty_target(project, section.alias, &section.framework);
        let spec = section.spec;
        if spec.dependencies().count().max(section.libraries.as_ref().map_or(0, Vec::len)) > MAX_NODES {
            return Err(too_large());
        }
        let mut seen = HashSet::default();
        for (id, dependency) in spec.dependencies() {
            if !dependency.version.is_empty() {
                dependency.version.parse::<VersionRange>().map_err(|invalid| of_package(id, invalid))?;
            }
            let reference = self.reference(id, &dependency, section.alias, files);
            target.references.extend(seen.insert(reference.id).then_some(reference));
        }
        let index = &mut self.repository.index;
        target.reserved = files.referenced_ids(section.alias).into_iter().map(|id| index.id(id)).collect();
        target.reserved.retain(|id| !seen.contains(id));
        if assets.project.restore.has_central_versions {
            let unknown = files.central_ids().into_iter().filter(|id| !spec.central_package_versions.contains_key(*id));
            target.reserved_centrally = unknown.map(|id| index.id(id)).collect();
            target.central_versions = self.central_versions(&spec.central_package_versions, section.alias, files);
        }
        target.pruned = self.pruned(spec);
        if assets.is_whole()
            && let Some(libraries) = &section.libraries
        {
            let packages = libraries.iter().filter(|library| library.is_package());
            let index = &mut self.repository.index;
            target.restored = Some(packages.map(|it| package(index, it.name, it.version)).collect::<Result<_>>()?);
        }
        target.extras = extras(&mut self.repository.index, section)?;
        Ok(target)
    }

    fn empty_target(&mut self, project: usize, alias: &str, framework: &Framework) -> Target {
        Target::new(project, alias, self.repository.index.framework(framework))
    }

    fn reference(
        &mut self,
        id: &str,
        dependency: &Dependency,
        alias: &str,
        files: &mut impl ProjectFiles,
    ) -> Reference {
        let edge = self.edge(id, &dependency.version);
        let Repository { index, places, .. } = &mut self.repository;
        let written = if dependency.auto_referenced {
            Written::Fixed(OF_THE_SDK.into())
        } else {
            files.locate(places, dependency.origin(), id, alias, &index[edge].range)
        };
        let included_assets = dependency.include.as_deref().filter(|kinds| is_list_of_words(kinds)).map(Arc::from);
        Reference { id: index[edge].id, edge, is_private: dependency.is_private(), included_assets, written }
    }

    fn central_versions(
        &mut self,
        versions: &BTreeMap<String, String>,
        alias: &str,
        files: &mut impl ProjectFiles,
    ) -> Arc<HashMap<IdKey, Reference>> {
        let central = |(id, range): (&String, &String)| {
            let edge = self.edge(id, range);
            let Repository { index, places, .. } = &mut self.repository;
            let written = files.locate(places, Origin::Central, id, alias, &index[edge].range);
            Reference::plain(index[edge].id, edge, written)
        };
        let all: Vec<_> = versions.iter().map(central).collect();
        let by_id = |all: &Vec<Reference>| Arc::new(all.iter().map(|version| (version.id, version.clone())).collect());
        self.central_versions.entry(all).or_insert_with_key(by_id).clone()
    }

    fn pruned(&mut self, spec: &assets::FrameworkSpec) -> Arc<Pruned> {
        let raw = spec.packages_to_prune.as_deref();
        let index = &mut self.repository.index;
        let read = || {
            let ranges = assets::ranges(raw).into_iter();
            Arc::new(Pruned(ranges.filter_map(|(id, range)| Some((index.id(&id), range.parse().ok()?))).collect()))
        };
        self.pruned.entry(raw.map(|raw| raw.get().to_owned()).unwrap_or_default()).or_insert_with(read).clone()
    }

    /// To NuGet, a range that is missing admits everything.
    fn edge(&mut self, id: &str, range: &str) -> EdgeKey {
        let index = &mut self.repository.index;
        let new = || index.edge(id, range.parse().unwrap_or(VersionRange::ALL));
        *self.edges.entry((id.to_owned(), range.to_owned())).or_insert_with(new)
    }
}

/// The packages that only a runtime's graph has, and those that are only downloaded.
fn extras(index: &mut Index, section: &Section) -> Result<Vec<Extra>> {
    let mut extras = Vec::new();
    if !section.runtime_libraries.is_empty() {
        let mut seen: HashSet<_> = section.libraries.iter().flatten().map(|it| (it.name, it.version)).collect();
        for library in
            section.runtime_libraries.iter().filter(|it| it.is_package() && seen.insert((it.name, it.version)))
        {
            extras.push(Extra { package: package(index, library.name, library.version)?, is_used: true });
        }
    }
    for download in &section.spec.download_dependencies {
        let ranges = download.version.split(';').filter_map(|range| range.parse::<VersionRange>().ok());
        for version in ranges.filter_map(|range| range.minimum().cloned()) {
            extras.push(Extra { package: Package { id: index.id(&download.name), version }, is_used: false });
        }
    }
    if extras.len() > MAX_NODES { Err(too_large()) } else { Ok(extras) }
}

fn package(index: &mut Index, id: &str, version: &str) -> Result<Package> {
    Ok(Package { id: index.id(id), version: version.parse().map_err(|invalid| of_package(id, invalid))? })
}

fn of_package(id: &str, invalid: crate::nuget::Invalid) -> Error {
    Error::BadInput(format!("package {:.128}: {invalid}", id.escape_debug().to_string()))
}

/// It may be written into a project file.
fn is_list_of_words(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphabetic() || b", ".contains(&byte))
}
