//! The projects that a solution file lists: `.sln`, `.slnx`, or a filter, `.slnf`.

use std::{
    error::Error,
    path::{Path, PathBuf},
};

use serde::Deserialize;

use super::{paths, search};
use crate::{
    nuget::text,
    projects::{formats, msbuild},
};

/// How the kind of a solution folder begins. Its path is only a name, even if a real folder has that name too.
const SOLUTION_FOLDER: &str = "{2150E333";

#[derive(Deserialize)]
struct Filter {
    solution: Filtered,
}

#[derive(Deserialize)]
struct Filtered {
    path: String,
    /// The paths of the projects, which start at the solution's folder and not at the filter's.
    projects: Vec<String>,
}

pub(super) fn is_solution(path: &Path) -> bool {
    let name = paths::lower_name(path);
    [".sln", ".slnx", ".slnf"].iter().any(|extension| name.ends_with(extension))
}

/// Lists a solution's project files. A web site has none, so its `packages.config` stands for it.
pub(super) fn projects_of(solution: &Path) -> Result<Vec<PathBuf>, Box<dyn Error>> {
    let bytes = formats::load(solution)?;
    let text = text::decode(&bytes);
    let mut folder = paths::folder_of(solution).to_owned();
    let name = paths::lower_name(solution);
    let written = if name.ends_with(".slnx") {
        in_xml(&text)?
    } else if name.ends_with(".slnf") {
        let Filter { solution } = serde_json::from_str(&text::strict_json(&text))?;
        folder = paths::folder_of(&paths::follow(&folder, &solution.path)).to_owned();
        solution.projects
    } else {
        text.lines().filter_map(in_line).map(str::to_owned).collect()
    };
    let files = written.iter().map(|path| paths::tidy(&folder.join(path.replace('\\', "/"))));
    let project_of =
        |path: PathBuf| if paths::is_any_project(&path) { Some(path) } else { search::packages_config_in(&path) };
    Ok(files.filter_map(project_of).collect())
}

fn in_xml(text: &str) -> Result<Vec<String>, msbuild::Unreadable> {
    let document = msbuild::parse_xml(text)?;
    let projects = document.descendants().filter(|element| element.has_tag_name("Project"));
    Ok(projects.filter_map(|project| project.attribute("Path")).map(str::to_owned).collect())
}

/// The path in a line such as `Project("{kind}") = "App", "src\App\App.csproj", "{id}"`.
///
/// A web site may have an address there, and then its folder is in a line such as `SlnRelativePath = "Site\"`.
fn in_line(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let mut quoted = line.split('"').skip(1).step_by(2);
    if line.starts_with("SlnRelativePath") {
        return quoted.next();
    }
    let kind = quoted.next().filter(|_| line.starts_with("Project("))?;
    quoted.nth(1).filter(|_| !kind.to_uppercase().starts_with(SOLUTION_FOLDER))
}
