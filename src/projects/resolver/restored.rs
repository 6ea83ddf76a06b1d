//! What restore found for packages that the feed may not have, such as in-house ones.

use foldhash::HashMap;

use super::{FrameworkKey, IdKey, NodeKey};
use crate::nuget::documents::nuspec::PackageDependency;

/// The dependencies that assets files give one version, for each framework that restored it.
pub type ByFramework = Vec<(FrameworkKey, Vec<PackageDependency>)>;

/// The versions that restore chose. They are held until their id's version list shows whether the feed has them.
#[derive(Default)]
pub struct Restored(HashMap<IdKey, HashMap<NodeKey, ByFramework>>);

impl Restored {
    pub fn add(&mut self, id: IdKey, node: NodeKey, framework: FrameworkKey, dependencies: &[PackageDependency]) {
        let known = self.0.entry(id).or_default().entry(node).or_default();
        if known.iter().all(|(known, _)| *known != framework) {
            known.push((framework, dependencies.to_vec()));
        }
    }

    /// Removes an id's versions, and returns them.
    pub fn take(&mut self, id: IdKey) -> HashMap<NodeKey, ByFramework> {
        self.0.remove(&id).unwrap_or_default()
    }
}
