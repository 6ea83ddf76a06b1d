//! The documents that go with the packages: registrations, advisories and signatures.

use std::collections::HashSet;

use serde_json::Value;

use super::fetcher::Fetcher;
use crate::{
    nuget::{Hive, PackageId, Resource, SignaturesVersion},
    projects::provider::split_link,
};

pub async fn fetch(fetcher: &Fetcher<'_>, service_index: &[u8], ids: HashSet<PackageId>) {
    let mut indexes = parts_of(service_index);
    indexes.extend(ids.into_iter().map(|id| Resource::Registration(Hive::SemVer2, id)));
    // Over http the service index lists none, but the store may be served over https.
    indexes.extend(SignaturesVersion::ALL.map(Resource::Signatures));
    let linked = fetcher.each("Metadata", indexes, async |index| fetch_one(fetcher, index).await).await;
    let parts: HashSet<_> = linked.into_iter().flatten().filter(|part| !has_parts(part)).collect();
    fetcher.each("Metadata", parts, async |part| fetch_one(fetcher, part).await).await;
}

/// Fetches a document, and returns the parts that it links to.
async fn fetch_one(fetcher: &Fetcher<'_>, resource: Resource) -> HashSet<Resource> {
    match fetcher.document(&resource).await {
        Ok(index) if has_parts(&resource) => return parts_of(&index),
        Ok(_) => {}
        // Most feeds sign nothing.
        Err(failure) if failure.is_final() && matches!(resource, Resource::Signatures(_)) => {}
        Err(failure) => fetcher.note_missing(resource.to_string(), false, failure),
    }
    HashSet::new()
}

fn has_parts(resource: &Resource) -> bool {
    matches!(resource, Resource::Registration(..) | Resource::AdvisoryIndex | Resource::Signatures(_))
}

/// What an index links to and does not hold itself.
fn parts_of(index: &[u8]) -> HashSet<Resource> {
    let index: Value = serde_json::from_slice(index).unwrap_or_default();
    let lists = [&index, &index["resources"], &index["items"], &index["signingCertificates"]];
    let parts = lists.into_iter().filter_map(Value::as_array).flatten().filter(|part| part["items"].is_null());
    let resource = |part: &Value| {
        let link = part["@id"].as_str().or(part["contentUrl"].as_str())?;
        split_link(link).map(|(_, resource)| resource)
    };
    parts.filter_map(resource).filter(|resource| *resource != Resource::CatalogIndex).collect()
}
