//! A dependency graph as the lines of a tree. A package's dependencies are shown only where it first appears.

use std::collections::{HashMap, HashSet};

use super::marks::Findings;
use crate::{
    nuget::{PackageId, links::package_page},
    packages::Assessor,
    projects::graph::{Graph, GraphPackage},
};

/// Deeper lines are indented no further.
const MAX_INDENT: usize = 60;

pub struct Tree {
    pub lines: Vec<Line>,
    pub problems: Vec<String>,
    /// How many of its packages have an advisory.
    pub vulnerable: usize,
}

pub struct Line {
    pub branch: String,
    pub id: String,
    pub version: String,
    pub link: String,
    pub findings: Findings,
    /// It has dependencies, which an earlier line shows.
    pub is_repeat: bool,
}

/// A package whose line is still to be written.
struct Pending<'a> {
    id: PackageId,
    package: &'a GraphPackage,
    indent: String,
    is_last_child: bool,
}

type Packages<'a> = HashMap<PackageId, &'a GraphPackage>;

impl Tree {
    pub async fn of(assessor: Assessor<'_>, graph: Graph, root: &PackageId, framework: &str) -> Self {
        let packages: Packages =
            graph.packages.iter().flatten().filter_map(|package| Some((package.id.parse().ok()?, package))).collect();
        let dependencies = packages.iter().filter(|(id, _)| *id != root);
        let versions: Vec<_> =
            dependencies.filter_map(|(id, package)| Some((id.clone(), package.version.parse().ok()?))).collect();
        let found = Findings::of_each(assessor, &versions).await;

        let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("framework", framework).finish();
        let mut lines = Vec::new();
        let mut shown = HashSet::from([root.clone()]);
        let mut stack = children(&packages, root, "");
        while let Some(Pending { id, package, indent, is_last_child }) = stack.pop() {
            let is_first = shown.insert(id.clone());
            let fork = if is_last_child { "└─ " } else { "├─ " };
            let mut findings = found.get(&id).copied().unwrap_or_default();
            // The graph has the verdict even where the registration was late.
            findings.is_blocked = !package.policy.allowed;
            lines.push(Line {
                branch: format!("{indent}{fork}"),
                id: package.id.clone(),
                version: package.version.clone(),
                link: format!("{}?{query}", package_page(assessor.base, &id, package.version.parse().ok().as_ref())),
                findings,
                is_repeat: !is_first && !package.dependencies.is_empty(),
            });
            if is_first {
                let trunk = if is_last_child { "   " } else { "│  " };
                stack.extend(children(&packages, &id, &format!("{indent:.MAX_INDENT$}{trunk}")));
            }
        }
        Self {
            lines,
            problems: graph.problems.iter().map(|problem| problem.message.clone()).collect(),
            vulnerable: found.values().filter(|findings| findings.is_vulnerable).count(),
        }
    }
}

/// The last child comes first, as they go onto a stack.
fn children<'a>(packages: &Packages<'a>, parent: &PackageId, indent: &str) -> Vec<Pending<'a>> {
    let mut children = Vec::new();
    let Some(parent) = packages.get(parent) else { return children };
    for dependency in parent.dependencies.iter().rev() {
        let Ok(id) = dependency.id.parse() else { continue };
        let Some(package) = packages.get(&id) else { continue };
        let is_last_child = children.is_empty();
        children.push(Pending { id, package, indent: indent.to_owned(), is_last_child });
    }
    children
}
