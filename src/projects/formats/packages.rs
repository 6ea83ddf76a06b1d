//! Lists the packages that a dependency file leads to.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::{DependencyFile, Kind, LibraryKind, PackageIdentity, Usage, UsedPackage, graph::Graph};
use crate::{
    error::Result,
    nuget::{PackageId, Version, VersionRange},
};

/// How many edges may be visited to find what restore discards. Real files need under a hundredth of this.
const MAX_STEPS: usize = 100_000_000;

impl DependencyFile {
    /// Lists each package once, however many targets have it.
    pub fn packages(&self) -> Result<Vec<UsedPackage>> {
        let mut packages = Distinct::default();
        let mut steps_left = MAX_STEPS;
        for target in &self.targets {
            let graph = Graph::of(target);
            let chains = graph.chains();
            let pins: HashMap<_, _> = target.pins.iter().filter_map(|pin| Some((graph.node(pin)?, pin))).collect();
            for (library, node) in target.libraries.iter().zip(&graph.node_of_library) {
                let Some(version) = library.version() else { continue };
                let is_runtime = matches!(library.kind, LibraryKind::RuntimePack { .. });
                packages.add(UsedPackage {
                    identity: PackageIdentity::new(library.id.clone(), version.clone())?,
                    usage: if is_runtime { Usage::Bundled } else { Usage::InGraph },
                    via: chains[*node].clone(),
                    alias: target.alias.clone(),
                    pin: pins.get(node).map(|pin| pin.range.clone()),
                    line: library.line,
                });
            }
            // Under a lock file, restore downloads only what the lock file names.
            if self.kind == Kind::Assets && !self.restore.has_lock_file {
                graph.discarded(&chains, &mut steps_left)?.into_iter().for_each(|package| packages.add(package));
            }
        }
        for download in self.declared().flat_map(|(_, declared)| &declared.downloads) {
            let range: VersionRange = download.range.parse()?;
            let Some(version) = range.minimum() else { continue };
            let identity = PackageIdentity::new(download.id.clone(), version.to_string())?;
            packages.add(UsedPackage { usage: Usage::Downloaded, ..identity.into() });
        }
        let mut packages: Vec<_> = packages.0.into_values().collect();
        packages.shrink_to_fit();
        Ok(packages)
    }
}

/// Each version once, with the nearest use of it.
#[derive(Default)]
struct Distinct(IndexMap<(PackageId, Version), UsedPackage>);

impl Distinct {
    fn add(&mut self, package: UsedPackage) {
        let key = (package.identity.id.clone(), package.identity.version.clone());
        if self.0.get(&key).is_none_or(|known| package.is_nearer_than(known)) {
            self.0.insert(key, package);
        }
    }
}
