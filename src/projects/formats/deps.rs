//! `*.deps.json`, which a build writes beside an application: what it loads when it runs.

use std::sync::Arc;

use super::{DependencyFile, Kind, Library, Restore, Target, assets::Document, model::Section};
use crate::{
    error::Result,
    nuget::{Framework, text::Lines},
};

/// The prefix that the SDK gives the id of a runtime which the application ships.
const RUNTIME_PACK: &str = "runtimepack.";

pub(super) fn read(document: &Document, lines: &Lines) -> Result<DependencyFile> {
    let targets: Vec<_> = document.sections(lines)?.into_iter().map(target).collect();
    let project_name = targets.iter().find_map(application).map(|application| application.id.to_string());
    let restore = Restore { project_name, ..Restore::default() };
    Ok(DependencyFile { restore, ..DependencyFile::new(Kind::Deps, targets) })
}

fn target(Section { name, mut target }: Section) -> Target {
    target.framework = Framework::of_project(name).ok();
    target.alias = target.framework.as_ref().map_or_else(|| name.into(), |framework| framework.to_string().into());
    for library in &mut target.libraries {
        strip_marker(&mut library.id);
        library.dependencies.iter_mut().for_each(|edge| strip_marker(&mut edge.id));
    }
    target.references = match application(&target) {
        Some(application) => application.dependencies.clone(),
        None => target.unreferenced().map(Library::reference).collect(),
    };
    target
}

/// Finds the application, which is listed as the first library.
fn application(target: &Target) -> Option<&Library> {
    target.libraries.first().filter(|first| first.version().is_none())
}

fn strip_marker(id: &mut Arc<str>) {
    if let Some(package) = id.strip_prefix(RUNTIME_PACK) {
        *id = package.into();
    }
}
