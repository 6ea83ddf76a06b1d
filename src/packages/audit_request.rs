//! What an audit is asked about: a list of packages, or a `packages.lock.json`.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;
use utoipa::ToSchema;

use crate::{
    error::{Error, Result},
    nuget::{PackageId, Version, text},
};

pub const MAX_PACKAGES: usize = 5000;

/// Either `packages`, or the content of a `packages.lock.json`, which has `dependencies`.
#[derive(Deserialize, ToSchema)]
#[schema(example = json!({"packages": [{"id": "Newtonsoft.Json", "version": "12.0.3"}]}))]
pub struct AuditRequest {
    /// At most 5,000.
    packages: Option<Vec<PackageReference>>,
    /// By target framework, then by package id.
    dependencies: Option<BTreeMap<String, BTreeMap<String, LockedPackage>>>,
    /// From version 3 on, a lock file has its targets at the top.
    #[serde(flatten)]
    #[schema(ignore)]
    targets: BTreeMap<String, serde_json::Value>,
}

#[derive(Deserialize, ToSchema)]
pub struct PackageReference {
    /// The package id, in any case.
    pub id: String,
    /// One exact version, not a range.
    pub version: String,
}

#[derive(Deserialize, ToSchema)]
struct LockedPackage {
    /// Entries of type `Project` are skipped.
    r#type: Option<String>,
    resolved: Option<String>,
}

/// A package to audit, with the spelling that the caller used.
pub struct Subject {
    pub id: PackageId,
    pub version: Version,
    pub given: PackageReference,
}

impl Subject {
    fn new(given: PackageReference) -> Result<Self> {
        let id: PackageId = given.id.parse()?;
        let version = given.version.parse().map_err(|invalid| Error::BadInput(format!("package {id}: {invalid}")))?;
        Ok(Self { id, version, given })
    }
}

pub fn from_bytes(body: &[u8]) -> Result<Vec<Subject>> {
    let json = text::decode(body);
    let neither = |cause: &dyn std::fmt::Display| {
        let cause: String = cause.to_string().chars().take(200).collect();
        Error::BadInput(format!(r#"the body is neither {{"packages": [...]}} nor a packages.lock.json: {cause}"#))
    };
    if !json.trim_start().starts_with('{') {
        return Err(neither(&"it is not a JSON object"));
    }
    match serde_json::from_str(&json).map_err(|error| neither(&error))? {
        AuditRequest { packages: Some(packages), dependencies: None, .. } => from_list(packages),
        AuditRequest { packages: None, dependencies: Some(targets), .. } => from_lock_file(targets),
        AuditRequest { packages: None, dependencies: None, targets } if !targets.is_empty() => {
            let target = |(name, mut target): (String, serde_json::Value)| {
                Some((name, serde_json::from_value(target.get_mut("dependencies")?.take())))
            };
            let targets: Result<_, _> = targets
                .into_iter()
                .filter_map(target)
                .map(|(name, locked)| locked.map(|locked| (name, locked)))
                .collect();
            from_lock_file(
                targets
                    .ok()
                    .filter(|targets: &BTreeMap<_, _>| !targets.is_empty())
                    .ok_or_else(|| neither(&"it has no targets"))?,
            )
        }
        _ => Err(neither(&"it must have either `packages` or `dependencies`")),
    }
}

pub fn from_list(packages: Vec<PackageReference>) -> Result<Vec<Subject>> {
    check_count(packages.len())?;
    packages.into_iter().map(Subject::new).collect()
}

fn from_lock_file(targets: BTreeMap<String, BTreeMap<String, LockedPackage>>) -> Result<Vec<Subject>> {
    let (mut subjects, mut seen) = (Vec::new(), HashSet::new());
    for (id, locked) in targets.into_values().flatten() {
        if locked.r#type.is_some_and(|kind| kind.eq_ignore_ascii_case("Project")) {
            continue;
        }
        let Some(version) = locked.resolved else {
            return Err(Error::BadInput(format!("package {} has no `resolved` version", id.parse::<PackageId>()?)));
        };
        let subject = Subject::new(PackageReference { id, version })?;
        if seen.insert((subject.id.clone(), subject.version.clone())) {
            subjects.push(subject);
            check_count(subjects.len())?;
        }
    }
    Ok(subjects)
}

fn check_count(count: usize) -> Result<()> {
    if count > MAX_PACKAGES {
        return Err(Error::TooLarge(format!("an audit takes at most {MAX_PACKAGES} packages; split the list")));
    }
    Ok(())
}
