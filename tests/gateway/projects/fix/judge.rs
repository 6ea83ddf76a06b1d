//! What no plan may do, checked on the stand-in's restores and with none of the planner's code.

use super::{sdk::*, *};

/// Lists what is wrong after a plan and was not before: restore's problems, and apps that ship too little.
pub fn new_problems(before: &Restore, after: &Restore) -> Vec<String> {
    problems(after).difference(&problems(before)).cloned().collect()
}

fn problems(restore: &Restore) -> BTreeSet<String> {
    let mut problems = BTreeSet::new();
    for ((project, framework), graph) in &restore.graphs {
        let own = graph.problems.iter().cloned().chain(shipped_too_low(restore, framework, graph));
        problems.extend(own.map(|problem| format!("{project} {framework}: {problem}")));
    }
    problems
}

fn version_in<'a>(graph: &'a Graph, id: &str) -> Option<&'a String> {
    graph.packages.iter().find(|(own, _)| own.eq_ignore_ascii_case(id)).map(|(_, version)| version)
}

/// Lists the packages that a library reaches publicly, and of which an app's graph has a lower version.
fn shipped_too_low(restore: &Restore, framework: &str, app: &Graph) -> Vec<String> {
    let mut problems = Vec::new();
    let is_referenced = |path: &String| app.edges.contains_key(&(path.to_lowercase(), String::new()));
    for (path, library) in restore.projects.iter().filter(|(path, _)| is_referenced(path)) {
        let frameworks = library.targets.iter().map(|target| target.framework.as_str());
        let target = &library.targets[nearest(framework, frameworks).unwrap()];
        let graph = &restore.graphs[&(path.clone(), target.framework.clone())];
        for id in reached_publicly(target, graph) {
            if let (Some(shipped), Some(compiled)) = (version_in(app, &id), version_in(graph, &id))
                && order(shipped) < order(compiled)
            {
                problems.push(format!("it ships less than {id} {compiled}, which {path} was compiled against"));
            }
        }
    }
    problems
}

fn reached_publicly(target: &Target, graph: &Graph) -> BTreeSet<String> {
    let packages = target.references.iter().filter(|(_, reference)| !reference.is_private).map(|(id, _)| id);
    let projects = target.projects.iter().filter(|(_, is_private)| !**is_private).map(|(path, _)| path);
    let mut unvisited: Vec<_> = packages.chain(projects).map(|id| id.to_lowercase()).collect();
    let mut reached = BTreeSet::new();
    while let Some(id) = unvisited.pop() {
        if reached.insert(id.clone()) {
            let edges = graph.edges.iter().filter(|((own, _), _)| *own == id).flat_map(|(_, edges)| edges);
            unvisited.extend(edges.map(|(id, _)| id.to_lowercase()));
        }
    }
    reached
}
