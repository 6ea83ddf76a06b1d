//! The direction of imports around `src/projects`.

use std::fs;

use crate::rig::{files_under, project_file};

/// The files under a folder of `src/` whose code names a module, as paths from that folder.
fn naming(module: &str, folder: &str) -> Vec<String> {
    let folder = project_file("src").join(folder);
    let mut found = Vec::new();
    for path in files_under(&folder).into_iter().filter(|path| path.extension().is_some_and(|it| it == "rs")) {
        let text = fs::read_to_string(&path).unwrap();
        let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        // A path is either imported, or written out from the crate's root.
        let statements =
            code.split(';').filter_map(|statement| statement.split_once("crate::").or(statement.split_once("super::")));
        let mut paths = statements.map(|(_, rest)| rest.split(['(', '=', '<']).next().unwrap());
        if paths.any(|path| path.split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| word == module)) {
            found.push(path.strip_prefix(&folder).unwrap().to_string_lossy().into_owned());
        }
    }
    found.sort();
    found
}

#[test]
fn only_the_servers_own_answers_about_projects_use_the_source() {
    let expected = ["audit/check.rs", "fix/request.rs", "graph/driver.rs", "graph/mod.rs", "provider/mod.rs"];
    assert_eq!(naming("source", "projects"), expected);
}

#[test]
fn no_folder_imports_what_lies_above_it_or_reads_a_disk_for_a_request() {
    for (folder, forbidden) in [
        ("api", &["repository", "msbuild", "cli"][..]),
        ("projects", &["api", "cli", "server"]),
        ("projects/formats", &["msbuild", "repository", "resolver", "audit", "fix"]),
        ("projects/msbuild", &["repository", "resolver", "audit", "fix"]),
        ("projects/repository", &["provider", "resolver", "audit", "fix"]),
        ("projects/resolver", &["provider", "formats", "msbuild", "repository", "audit", "fix"]),
        ("projects/fix/planner", &["provider", "formats", "msbuild", "repository", "workspace"]),
    ] {
        for module in forbidden {
            assert_eq!(naming(module, folder), [""; 0], "{folder} names {module}");
        }
    }
}
