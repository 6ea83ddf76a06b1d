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
        if let Some(index) = &self.catalog_index {
            if link == index {
                return Some(Resource::CatalogIndex.path());
            }
            let folder = index.trim_end_matches(|c| c != '/');
            if let Some(rest) =
                link.strip_prefix(folder).filter(|rest| rest.starts_with("data/") || rest.starts_with("page"))
            {
                return Some(["catalog/", rest].concat());
            }
        }
        let rest = link.strip_prefix(self.flat_container.as_deref()?)?;
        Some(Resource::from_path(&format!("flatcontainer/{rest}")).ok()??.path())
    }

    /// The catalog document that a registration's entry links to, if it does.
    pub fn catalog_leaf(&self, link: &str) -> Option<Resource> {
        let resource = Resource::from_path(&self.path_of(link)?).ok()??;
        matches!(resource, Resource::CatalogLeaf(..) | Resource::CatalogPage(_)).then_some(resource)
    }
}
