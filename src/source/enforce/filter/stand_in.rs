//! Makes a search hit describe an allowed version in place of a blocked one.

use serde_json::{Map, Value};

use super::Filter;
use crate::{
    error::Result,
    feed::Documents,
    nuget::{Hive, PackageId, Resource, Version, documents::registration::leaf_of, links::OWN_BASE},
};

/// The fields of a hit that hold for every version. Any other may be about the blocked one.
const ABOUT_THE_ID: [&str; 8] =
    ["@id", "@type", "registration", "id", "owners", "totalDownloads", "verified", "versions"];
/// The fields that a hit has in common with a registration's entry.
const ABOUT_THE_VERSION: [&str; 10] = [
    "title",
    "description",
    "summary",
    "authors",
    "tags",
    "iconUrl",
    "licenseUrl",
    "projectUrl",
    "deprecation",
    "vulnerabilities",
];

impl Filter<'_> {
    pub(super) async fn stand_in(&self, hit: &mut Value, id: &PackageId, version: &Version) {
        let Some(fields) = hit.as_object_mut() else { return };
        fields.retain(|name, _| ABOUT_THE_ID.contains(&name.as_str()));
        fields.insert("version".into(), version.to_string().into());
        match self.description_of(id, version).await {
            Ok(description) => fields.extend(description),
            Err(_) => self.expire_soon(),
        }
    }

    /// What a version's registration says of it, as a search would write it.
    async fn description_of(&self, id: &PackageId, version: &Version) -> Result<Map<String, Value>> {
        let documents = self.enforcer.router.owner(id).until(self.enforcer.deadline);
        let index = documents.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
        let Some((page, _)) = documents.release(&index, version).await? else { return Ok(Map::new()) };
        // An advisory may be added to it.
        self.expire_at(self.now + page.fresh_for);
        let wanted = version.clone();
        let mut leaf = page.read(move |page| leaf_of(page, &wanted)).await?;
        let Value::Object(mut entry) = leaf["catalogEntry"].take() else { return Ok(Map::new()) };
        entry.retain(|name, _| ABOUT_THE_VERSION.contains(&name.as_str()));
        // The hit may stand among another feed's, whose addresses would not fit these links.
        let prefixes = &page.meta()?.prefixes;
        for link in entry.values_mut() {
            if let Some(path) = link.as_str().and_then(|link| prefixes.path_of(link)) {
                *link = format!("{OWN_BASE}/v3/{path}").into();
            }
        }
        let advisories = entry.entry("vulnerabilities").or_insert(Value::Array(Vec::new()));
        advisories.as_array_mut().into_iter().flatten().for_each(write_severity_as_number);
        Ok(entry)
    }
}

/// A registration writes it as text.
fn write_severity_as_number(advisory: &mut Value) {
    if let Some(severity) = advisory["severity"].as_str().and_then(|text| text.parse::<u8>().ok()) {
        advisory["severity"] = severity.into();
    }
}
