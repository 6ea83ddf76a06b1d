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

/// Lists the references that a plan left at another version than a raised member of their family, each as its id, its
/// project, its own version and that member's.
pub fn split_families(packages: &Packages, before: &Restore, after: &Restore) -> BTreeSet<[String; 4]> {
    let mut references = Vec::new();
    for (path, project) in &before.projects {
        for (old, new) in project.targets.iter().zip(&after.projects[path].targets) {
            for (id, reference) in &old.references {
                let [from, to] = [&reference.range, &new.references[id].range].map(|range| bounds(range).0);
                references.push(Moved { id, project: path, framework: &old.framework, from, to });
            }
        }
    }
    let mut split = BTreeSet::new();
    for raised in references.iter().filter(|it| it.from != it.to) {
        let mut family = vec![raised];
        let mut others: Vec<_> = references.iter().filter(|it| it.from == raised.from).collect();
        while let Some(at) =
            others.iter().position(|it| family.iter().any(|known| known.joins(it, raised.to, packages)))
        {
            family.push(others.swap_remove(at));
        }
        let apart = family.iter().filter(|member| member.to != raised.to);
        split.extend(apart.map(|member| [member.id, member.project, member.to, raised.to].map(str::to_owned)));
    }
    split
}

/// A reference, with its version before and after a plan.
struct Moved<'a> {
    id: &'a str,
    project: &'a str,
    framework: &'a str,
    from: &'a str,
    to: &'a str,
}

impl Moved<'_> {
    /// Whether dependencies join two references, both at the version that they had and at `to`.
    fn joins(&self, other: &Self, to: &str, packages: &Packages) -> bool {
        let is_major = order(self.from).0[0] != order(to).0[0];
        let is_named_alike = self.id.split('.').take(2).eq(other.id.split('.').take(2));
        let are_joined = |version| {
            let [own, others] = [self, other].map(|it| exactly_below(packages, it.id, version, it.framework));
            let both_exist = [self, other].iter().all(|it| packages.get(it.id, version).is_some());
            both_exist && (!own.is_disjoint(&others) || own.contains(other.id) || others.contains(self.id))
        };
        (!is_major || is_named_alike) && are_joined(self.from) && are_joined(to)
    }
}

/// The ids that a package reaches through dependencies on exactly its own version.
fn exactly_below(packages: &Packages, id: &str, version: &str, framework: &str) -> BTreeSet<String> {
    let groups = packages.get(id, version).map_or(&[][..], |package| &package.groups);
    let group = nearest(framework, groups.iter().map(|(framework, _)| framework.as_str()));
    let mut below = BTreeSet::new();
    for (id, _) in group.iter().flat_map(|at| &groups[*at].1).filter(|(_, range)| bounds(range).0 == version) {
        below.insert(id.to_lowercase());
        below.extend(exactly_below(packages, id, version, framework));
    }
    below
}

/// Lists the members of split families that no warning of the plan names.
pub fn split_without_warning(packages: &Packages, before: &Restore, after: &Restore, plan: &Value) -> Vec<String> {
    let is_named = |id: &String| {
        items(&plan["warnings"]).any(|warning| text(warning).to_lowercase().starts_with(&format!("{id} is left at")))
    };
    split_families(packages, before, after).into_iter().map(|[id, ..]| id).filter(|id| !is_named(id)).collect()
}
