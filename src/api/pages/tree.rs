//! A dependency graph as the lines of a tree. A package's dependencies are shown only where it first appears.

use std::collections::{HashMap, HashSet};

use crate::{
    nuget::{PackageId, links::package_page},
    projects::graph::Graph,
};

/// Deeper lines are indented no further.
const MAX_INDENT: usize = 60;

pub struct Tree {
    pub lines: Vec<Line>,
    pub problems: Vec<String>,
}

pub struct Line {
    pub branch: String,
    pub id: String,
    pub version: String,
    pub link: String,
    pub is_blocked: bool,
    /// It has dependencies, which an earlier line shows.
    pub is_repeat: bool,
}

impl Tree {
    pub fn of(graph: Graph, root: &PackageId, base: &str, framework: &str) -> Self {
        let packages: HashMap<PackageId, _> =
            graph.packages.iter().flatten().filter_map(|it| Some((it.id.parse().ok()?, it))).collect();
        let children = |id: &PackageId, indent: &str| {
            let edges = packages.get(id).into_iter().flat_map(|package| &package.dependencies).rev();
            let ids = edges.filter_map(|edge| edge.id.parse().ok()).filter(|id| packages.contains_key(id));
            ids.zip(0..).map(|(id, from_end)| (id, indent.to_owned(), from_end == 0)).collect::<Vec<_>>()
        };
        let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("framework", framework).finish();
        let (mut lines, mut shown, mut stack) = (Vec::new(), HashSet::from([root.clone()]), children(root, ""));
        while let Some((id, indent, is_last)) = stack.pop() {
            let (Some(package), is_first) = (packages.get(&id), shown.insert(id.clone())) else { continue };
            lines.push(Line {
                branch: format!("{indent}{}", if is_last { "└─ " } else { "├─ " }),
                id: package.id.clone(),
                version: package.version.clone(),
                link: format!("{}?{query}", package_page(base, &id, package.version.parse().ok().as_ref())),
                is_blocked: !package.policy.allowed,
                is_repeat: !is_first && !package.dependencies.is_empty(),
            });
            if is_first {
                stack.extend(children(&id, &format!("{indent:.MAX_INDENT$}{}", if is_last { "   " } else { "│  " })));
            }
        }
        Self { lines, problems: graph.problems.iter().map(|problem| problem.message.clone()).collect() }
    }
}
