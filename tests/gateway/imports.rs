//! The direction of imports, as `docs/contributing/architecture.md` gives it.

use std::{collections::BTreeSet, fs};

use crate::rig::{files_under, project_file};

/// The arrows of the architecture's diagram.
const ARROWS: [(&str, &[&str]); 9] = [
    ("cli", &["server"]),
    ("server", &["api"]),
    ("api", &["projects", "catalog"]),
    ("projects", &["packages"]),
    ("packages", &["source"]),
    ("catalog", &["source"]),
    ("source", &["policy", "feed"]),
    ("feed", &["cache", "upstream"]),
    ("cache", &["store"]),
];

/// The folders of `src/projects`, in the order of the architecture's table.
const PROJECT_FOLDERS: [&str; 9] =
    ["formats", "msbuild", "repository", "resolver", "provider", "audit", "graph", "prefetch", "fix"];

/// The words of each path that starts at `crate::` or `super::`, whether it is imported or written out.
fn words_of_paths(text: &str) -> BTreeSet<String> {
    let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    let is_in_word = |it: char| it.is_alphanumeric() || it == '_';
    let paths = starts.map(|(start, _)| {
        let rest = &code[start..];
        let plain = rest.split(|it: char| !is_in_word(it) && it != ':').next().unwrap();
        let is_group = plain.ends_with("::") && rest[plain.len()..].starts_with('{');
        if is_group { rest.split(';').next().unwrap() } else { plain }
    });
    paths.flat_map(|path| path.split(|it| !is_in_word(it))).map(str::to_owned).collect()
}

/// The files under a folder of `src/` whose code names one of some modules, as paths from that folder.
fn naming(modules: &[&str], folder: &str) -> Vec<String> {
    let folder = project_file("src").join(folder);
    let files = files_under(&folder);
    assert!(!files.is_empty(), "{} has no files", folder.display());
    let mut found = Vec::new();
    for path in files.into_iter().filter(|path| path.extension().is_some_and(|it| it == "rs")) {
        let words = words_of_paths(&fs::read_to_string(&path).unwrap());
        if modules.iter().any(|module| words.contains(*module)) {
            found.push(path.strip_prefix(&folder).unwrap().to_string_lossy().into_owned());
        }
    }
    found.sort();
    found
}

/// The modules that a folder of `src/` imports from the top of the crate.
fn imported_by(folder: &str) -> BTreeSet<String> {
    let mut modules = BTreeSet::new();
    for path in files_under(&project_file("src").join(folder)) {
        for rest in fs::read_to_string(path).unwrap_or_default().split("crate::").skip(1) {
            modules.extend(first_words(rest).into_iter().map(str::to_owned));
        }
    }
    modules
}

/// The first word of a path, or of each path in a group such as `{a::b, c::{d, e}}`.
fn first_words(path: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut depth = 0;
    for part in path.split_inclusive(['{', '}', ',']) {
        if depth <= 1 {
            words.extend(part.trim_start().split(|it: char| !it.is_alphanumeric() && it != '_').next());
        }
        depth += i32::from(part.ends_with('{')) - i32::from(part.ends_with('}'));
        if depth <= 0 || !path.starts_with('{') {
            break;
        }
    }
    words
}

fn leads_to(from: &str, to: &str) -> bool {
    from == to || ARROWS.iter().any(|(start, ends)| *start == from && ends.iter().any(|next| leads_to(next, to)))
}

#[test]
fn imports_follow_the_arrows() {
    let layers: BTreeSet<_> = ARROWS.iter().flat_map(|(start, ends)| ends.iter().chain([start])).copied().collect();
    assert!(imported_by("api").is_superset(&["projects", "catalog"].map(str::to_owned).into()));
    for folder in layers.iter().chain(&["nuget"]) {
        for module in imported_by(folder).iter().filter(|module| layers.contains(module.as_str())) {
            assert!(leads_to(folder, module), "{folder} imports {module}");
        }
    }
}

#[test]
fn the_first_four_folders_of_projects_import_nothing_from_the_later_ones() {
    for (position, folder) in PROJECT_FOLDERS[..4].iter().enumerate() {
        let folder = format!("projects/{folder}");
        let mut later = PROJECT_FOLDERS[position + 1..].to_vec();
        // `formats` has a module of its own that is called `graph`.
        later.retain(|name| !project_file(&format!("src/{folder}/{name}.rs")).exists());
        assert_eq!(naming(&later, &folder), [""; 0], "in {folder}");
    }
}

#[test]
fn only_the_servers_own_answers_about_projects_use_the_source() {
    let expected = ["audit/check.rs", "fix/request.rs", "graph/driver.rs", "graph/mod.rs", "provider/mod.rs"];
    assert_eq!(naming(&["source"], "projects"), expected);
}

#[test]
fn no_request_reads_a_disk_and_the_algorithms_do_no_io() {
    for (folder, forbidden) in [
        ("api", &["repository", "msbuild"][..]),
        ("projects/resolver", &["formats", "msbuild", "repository"]),
        ("projects/fix/planner", &["provider", "formats", "msbuild", "repository", "workspace"]),
    ] {
        assert_eq!(naming(forbidden, folder), [""; 0], "in {folder}");
    }
}
