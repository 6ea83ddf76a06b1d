use serde::{Deserialize, Serialize};

use super::Resource;

/// The upstream addresses that were in force when a document was fetched.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Prefixes {
    pub flat_container: Option<String>,
    pub catalog_index: Option<String>,
}

impl Prefixes {
    /// The path under `/v3/` for an upstream link into the catalog or the flat container.
    pub fn path_of(&self, link: &str) -> Option<String> {
        if let Some(rest) = self.flat_container.as_deref().and_then(|folder| link.strip_prefix(folder))
            && let Ok(Some(resource)) = Resource::in_folder("flatcontainer", rest)
        {
            return Some(resource.path());
        }
        let index = self.catalog_index.as_deref()?;
        if link == index {
            return Some(Resource::CatalogIndex.path());
        }
        let rest = link.strip_prefix(index.trim_end_matches(|c| c != '/'))?;
        rest.split('#').next()?.ends_with(".json").then(|| ["catalog/", rest].concat())
    }

    /// The catalog document that a registration's entry links to, if it does.
    pub fn catalog_leaf(&self, link: &str) -> Option<Resource> {
        let resource = Resource::from_path(&self.path_of(link)?).ok()??;
        matches!(resource, Resource::CatalogLeaf(..) | Resource::CatalogPage(_)).then_some(resource)
    }
}
