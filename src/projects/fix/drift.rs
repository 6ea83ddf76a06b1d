//! Whether a project's files still say what its assets file says. This is stricter than an audit is: a plan for a
//! restore that is out of date would be a wrong edit.

use super::assets::{Assets, Dependency, Origin, Section};
use crate::{
    nuget::VersionRange,
    projects::msbuild::{self, Field, ItemKind, Lookup},
};

pub fn look_up(project: &msbuild::Project, origin: Origin, id: &str, alias: &str, range: &VersionRange) -> Lookup {
    match origin {
        Origin::Version => project.own_version(id, Field::Version, Some(alias), range),
        Origin::VersionOverride => project.own_version(id, Field::VersionOverride, Some(alias), range),
        Origin::Central => project.central_version(id, Some(alias), range),
    }
}

/// What the files say that the assets do not, or the other way round.
pub fn drift(project: &msbuild::Project, assets: &Assets, sections: &[Section]) -> Option<String> {
    let aliases: Vec<_> = sections.iter().map(|section| section.spec.target_alias.as_str()).collect();
    if !aliases.contains(&"")
        && let Some(changed) = project.changed_frameworks(&aliases)
    {
        return Some(changed);
    }
    sections.iter().find_map(|section| {
        let paths: Vec<_> = section.project_references.iter().map(|it| it.project_path.as_str()).collect();
        reference_drift(project, section)
            .or_else(|| project.added_project_reference(Some(section.alias), &paths))
            .or_else(|| project.removed_project_reference(&paths))
            .or_else(|| central_drift(project, assets, section))
    })
}

fn reference_drift(project: &msbuild::Project, section: &Section) -> Option<String> {
    let dependencies: Vec<_> = section.spec.dependencies().collect();
    let restored: Vec<_> = dependencies.iter().map(|(id, dependency)| (*id, dependency.version.as_str())).collect();
    project.changed_reference(Some(section.alias), &restored).or_else(|| {
        dependencies.iter().filter(|(_, dependency)| !dependency.auto_referenced).find_map(|(id, dependency)| {
            if project.has_lost(&[ItemKind::PackageReference, ItemKind::GlobalPackageReference], id, section.alias) {
                return Some(format!("the reference to {id} was removed since the restore"));
            }
            if let Some(changed) = version_drift(project, id, dependency, section.alias) {
                return Some(changed);
            }
            let is_made_private = !dependency.is_private() && project.is_private(id, section.alias);
            is_made_private.then(|| format!("the reference to {id} was made private since the restore"))
        })
    })
}

fn central_drift(project: &msbuild::Project, assets: &Assets, section: &Section) -> Option<String> {
    let restore = &assets.project.restore;
    if project.has_central_versions().is_some_and(|is_on| is_on != restore.has_central_versions) {
        return Some(CENTRAL_SWITCHED.to_owned());
    }
    if !restore.has_central_versions {
        return None;
    }
    if project.flag("centralpackagetransitivepinningenabled").is_some_and(|is_on| is_on != restore.pins_transitively) {
        return Some("transitive pinning was turned on or off since the restore".to_owned());
    }
    let restored = &section.spec.central_package_versions;
    let changed = restored.iter().find_map(|(id, range)| {
        match project.central_version(id, Some(section.alias), &range.parse().ok()?) {
            Lookup::Differently(place) => {
                Some(format!("the central version of {id} was changed to {} since the restore", place.text()))
            }
            Lookup::Nowhere
                if project.has_lost(
                    &[ItemKind::PackageVersion, ItemKind::GlobalPackageReference],
                    id,
                    section.alias,
                ) =>
            {
                Some(format!("the central version of {id} was removed since the restore"))
            }
            _ => None,
        }
    });
    changed.or_else(|| {
        project.added_central_version(section.alias, &restored.keys().map(|id| id.to_lowercase()).collect())
    })
}

const CENTRAL_SWITCHED: &str = "central versions were turned on or off since the restore";

fn version_drift(project: &msbuild::Project, id: &str, dependency: &Dependency, alias: &str) -> Option<String> {
    let range = dependency.version.parse().ok()?;
    let written = |origin| look_up(project, origin, id, alias, &range);
    let other = match (written(dependency.origin()), dependency.origin()) {
        (Lookup::Differently(place), _) => {
            return Some(format!("the version of {id} was changed to {} since the restore", place.text()));
        }
        (Lookup::Nowhere, Origin::Version) => Origin::Central,
        (_, Origin::Central) => Origin::Version,
        _ => return None,
    };
    matches!(written(other), Lookup::At(_) | Lookup::Differently(_)).then(|| CENTRAL_SWITCHED.to_owned())
}
