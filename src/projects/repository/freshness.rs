//! Whether a dependency file still shows what its project asks for. File times prove nothing after a checkout.

use std::collections::HashSet;

use super::{Input, NotChecked, Project};
use crate::{
    nuget::VersionRange,
    projects::{
        files::{Kind, Library, PackageDependency, PackageIdentity, Usage, UsedPackage},
        msbuild::{self, Lookup},
    },
};

/// Why a file cannot be taken for all that the project uses, if there is a reason.
///
/// It fails if the project's own files cannot be read.
pub(super) fn doubt(
    project: &Project,
    input: &Input,
    files: &msbuild::Files,
) -> Result<Option<NotChecked>, msbuild::ReadError> {
    if let Some(failure) = &input.restore.failure {
        return Ok(Some(NotChecked::RestoreFailed(failure.clone())));
    }
    let change = match (&project.directives, &project.file) {
        (Some(directives), _) => changed_directive(directives, input),
        (None, Some(file)) => changed_reference(&*files.project(file)?, input),
        (None, None) => None,
    };
    // A `deps.json` leaves out analysers and other private references, so what it lacks need not be new.
    if input.kind == Kind::Deps && change.is_some() {
        return Ok(Some(NotChecked::OnlyBuilt));
    }
    Ok(change.map(NotChecked::OutOfDate))
}

fn changed_reference(written: &msbuild::Project, input: &Input) -> Option<String> {
    if input.references.is_empty() {
        return written.changed_reference(None, &[]);
    }
    for references in &input.references {
        // Only an assets file names a framework as the project's conditions do.
        let alias = (input.kind == Kind::Assets).then_some(&*references.alias);
        let restored: Vec<_> = references.list.iter().map(|it| (&*it.id, &*it.range)).collect();
        if let Some(change) = written.changed_reference(alias, &restored) {
            return Some(change);
        }
        if let Some(change) = references.pins.iter().find_map(|pin| changed_pin(written, alias, pin)) {
            return Some(change);
        }
    }
    let restored: Vec<_> = input.restore.project_references.as_ref()?.iter().map(String::as_str).collect();
    let aliases: Vec<_> = input.references.iter().map(|references| &*references.alias).collect();
    written
        .added_project_reference(None, &restored)
        .or_else(|| written.changed_frameworks(&aliases))
        .or_else(|| added_pin(written, input))
}

/// With transitive pinning, a central version holds for every package of the graph.
fn added_pin(written: &msbuild::Project, input: &Input) -> Option<String> {
    let flags = ["managepackageversionscentrally", "centralpackagetransitivepinningenabled"];
    if flags.iter().any(|flag| written.flag(flag) != Some(true)) {
        return None;
    }
    let own = input.references.iter().flat_map(|references| references.list.iter().chain(&references.pins));
    let own: HashSet<_> = own.map(|reference| reference.id.to_lowercase()).collect();
    let is_unpinned =
        |package: &&UsedPackage| package.usage == Usage::InGraph && !own.contains(package.identity.id.as_str());
    input.packages.iter().filter(is_unpinned).find_map(|package| {
        let PackageIdentity { written_id, written_version, .. } = &package.identity;
        changed_pin(written, Some(&package.alias), &PackageDependency::new(written_id, written_version))
    })
}

fn changed_pin(written: &msbuild::Project, alias: Option<&str>, pin: &PackageDependency) -> Option<String> {
    let Lookup::Differently(place) = written.central_version(&pin.id, alias, &pin.range.parse().ok()?) else {
        return None;
    };
    Some(format!("the central version of {} was changed to {} since the restore", pin.id, place.text()))
}

fn changed_directive(directives: &[Library], input: &Input) -> Option<String> {
    let normal = |range: &str| range.parse::<VersionRange>().ok().map(|range| range.to_string());
    let is_restored = |directive: &Library| {
        let asked = directive.version().and_then(|range| normal(range));
        let references = input.references.iter().flat_map(|references| &references.list);
        let mut same_id = references.filter(|reference| reference.id.eq_ignore_ascii_case(&directive.id));
        same_id.any(|reference| asked.is_none() || asked == normal(&reference.range))
    };
    let changed = directives.iter().find(|directive| !is_restored(directive))?;
    Some(format!("the reference to {} was added or changed since the restore", changed.id))
}
