//! The projects that a solution file lists: `.sln`, `.slnx`, or a filter, `.slnf`.

use std::{
    error::Error,
    path::{Path, PathBuf},
};

use serde::Deserialize;

use super::paths;
use crate::{
    nuget::text,
    projects::{formats, msbuild},
};

#[derive(Deserialize)]
struct Filter {
    solution: Filtered,
}

#[derive(Deserialize)]
struct Filtered {
    path: String,
    /// Their paths start at the solution's folder, and not at the filter's.
    projects: Vec<String>,
}

pub(super) fn is_solution(path: &Path) -> bool {
    let name = paths::lower_name(path);
    [".sln", ".slnx", ".slnf"].iter().any(|extension| name.ends_with(extension))
}

/// Lists a solution's project files. Its other entries, such as folders and web sites, are left out.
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
    Ok(files.filter(|file| paths::is_any_project(file)).collect())
}

fn in_xml(text: &str) -> Result<Vec<String>, msbuild::Unreadable> {
    let document = msbuild::parse_xml(text)?;
    let projects = document.descendants().filter(|element| element.has_tag_name("Project"));
    Ok(projects.filter_map(|project| project.attribute("Path")).map(str::to_owned).collect())
}

/// The path in a line such as `Project("{kind}") = "App", "src\App\App.csproj", "{id}"`.
fn in_line(line: &str) -> Option<&str> {
    let mut quoted = line.trim_start().strip_prefix("Project(")?.split('"').skip(1).step_by(2);
    quoted.nth(2)
}
