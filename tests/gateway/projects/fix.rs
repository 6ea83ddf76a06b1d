//! Fix plans: planned, checked and applied.

mod brackets;
mod cautions;
mod edits;
mod families;
mod gateways;
mod imports;
mod in_house;
mod judge;
mod libraries;
mod plans;
mod random;
mod routes;
mod scope;
mod strays;
mod table;
mod vectors;

use std::{
    collections::BTreeSet,
    fs,
    ops::Deref,
    path::{Path, PathBuf},
};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use super::{
    checkout::{Checkout, Ended, run_in},
    sdk::{self, Files, Packages, Restore},
};
use crate::rig::*;
use judge::new_problems;

/// A gateway in front of some packages.
struct Site {
    rig: Rig,
    packages: Packages,
    /// Pairs of id in lower case and version.
    denied: BTreeSet<(String, String)>,
    _policy: NamedTempFile,
}

/// A checkout whose projects can be restored against a site.
struct Solution<'a> {
    site: &'a Site,
    checkout: Checkout,
    files: Files,
}

/// A project, a framework, an id in lower case, and an advisory's address or `blocked`.
type Finding = [String; 4];

impl Site {
    async fn of(text: &str) -> Self {
        Self::start(Packages::parse(text), &[], &[]).await
    }

    async fn start(packages: Packages, denied: &[(&str, &str)], settings: Pairs<'_>) -> Self {
        let deny = |(id, version): &(&str, &str)| {
            format!("[[deny]]\npackages = ['{id}']\nversions = '[{version}]'\nreason = 'Recalled'\n")
        };
        let policy = NamedTempFile::new().unwrap();
        fs::write(&policy, denied.iter().map(deny).collect::<String>()).unwrap();
        let mut all = vec![("store.enabled", "false")];
        all.extend((!denied.is_empty()).then(|| ("policy.file", policy.path().to_str().unwrap())));
        let rig = Rig::before(packages.serve().await, &[&all, settings].concat()).await;
        let denied = denied.iter().map(|(id, version)| (id.to_lowercase(), (*version).to_owned())).collect();
        Self { rig, packages, denied, _policy: policy }
    }

    /// Lets restore find more packages than upstream has, as a second feed would.
    fn with_in_house(mut self, text: &str) -> Self {
        Packages::parse(text).versions.into_values().flatten().for_each(|package| self.packages.add(package));
        self
    }

    /// Writes the files and restores them.
    fn checkout<P: ToString>(&self, files: impl IntoIterator<Item = (P, String)>) -> Solution<'_> {
        let checkout = self.unrestored(files.into_iter().map(|(path, text)| (path.to_string(), text)).collect());
        checkout.restore();
        checkout
    }

    fn unrestored(&self, files: Files) -> Solution<'_> {
        let checkout = Checkout::new(&self.rig);
        sdk::write_files(checkout.dir.path(), &files);
        Solution { site: self, checkout, files }
    }

    /// One project for .NET 8 with these items.
    fn app(&self, items: &[String]) -> Solution<'_> {
        self.checkout([(APP, sdk::project("net8.0", items))])
    }

    fn findings(&self, restore: &Restore) -> BTreeSet<Finding> {
        let mut findings = BTreeSet::new();
        for ((project, framework), graph) in &restore.graphs {
            let finding =
                |id: &str, cause: &str| [project.clone(), framework.clone(), id.to_lowercase(), cause.to_owned()];
            let suppressed = &restore.projects[project].targets[0].suppressed;
            for (id, version) in &graph.packages {
                let advisories = self.packages.advisories_of(id, version).filter(|url| !suppressed.contains(url));
                findings.extend(advisories.map(|url| finding(id, url)));
            }
            findings.extend(graph.downloads.intersection(&self.denied).map(|(id, _)| finding(id, "blocked")));
        }
        findings
    }
}

const PLANNER_LOG: (&str, &str) = ("NUGET_GATEWAY__LOG__LEVEL", "warn,nuget_gateway::projects=debug");
const PRIVATE: &str = r#"PrivateAssets="all""#;
const APP: &str = "App/App.csproj";
const LIB: &str = "Lib/Lib.csproj";
const CENTRAL: &str = "Directory.Packages.props";

impl Deref for Solution<'_> {
    type Target = Checkout;

    fn deref(&self) -> &Checkout {
        &self.checkout
    }
}

impl Solution<'_> {
    fn path(&self, file: &str) -> PathBuf {
        self.dir.path().join(file)
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    /// The files as they are now.
    fn now(&self) -> Files {
        self.files.keys().map(|path| (path.clone(), self.read(path))).collect()
    }

    fn restore(&self) -> Restore {
        let restore = Restore::of(&self.now(), &self.site.packages);
        restore.write_assets(self.dir.path());
        restore
    }

    fn edit_assets(&self, project: &str, edit: impl FnOnce(&mut Value)) {
        let path = self.path(project).with_file_name("obj/project.assets.json");
        let mut assets = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        edit(&mut assets);
        fs::write(path, assets.to_string()).unwrap();
    }

    async fn fix(&self, more: &[&str]) -> Ended {
        self.run("fix", more).await
    }

    async fn fix_in(&self, folder: &Path, more: &[&str]) -> Ended {
        run_in(folder, &[&["fix", "--gateway", &self.site.rig.base], more].concat(), &[]).await
    }

    async fn plan(&self, more: &[&str]) -> Value {
        let ended = self.fix(&[&["--format", "json"], more].concat()).await;
        serde_json::from_str(&ended.out).unwrap_or_else(|_| panic!("{}", ended.errors))
    }

    /// Applies the plan, and checks that a restore then has no new problem and no finding but those that it left.
    async fn apply(&self, more: &[&str]) -> Value {
        let before = Restore::of(&self.now(), &self.site.packages);
        let plan = self.plan(&[&["--apply"], more].concat()).await;
        let after = Restore::of(&self.now(), &self.site.packages);
        assert_eq!(new_problems(&before, &after), [""; 0], "{plan:#}");
        assert_eq!(self.site.findings(&after), left(&plan), "{plan:#}");
        plan
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Such as `raise A 1.1.0 in App/App.csproj`.
fn changes(plan: &Value) -> Vec<String> {
    let line = |change: &Value| {
        let [kind, id, to, file] = ["kind", "id", "to", "file"].map(|key| text(&change[key]));
        format!("{kind} {id} {to} in {file}").trim_end_matches(" in ").to_owned()
    };
    items(&plan["changes"]).map(line).collect()
}

fn left(plan: &Value) -> BTreeSet<Finding> {
    let mut findings = BTreeSet::new();
    for left in items(&plan["left"]) {
        for cause in items(&left["advisories"]).map(text).chain(left["blocked"].as_str().map(|_| "blocked")) {
            let finding = |framework| {
                [text(&left["project"]), text(framework), &text(&left["id"]).to_lowercase(), cause].map(str::to_owned)
            };
            findings.extend(items(&left["frameworks"]).map(finding));
        }
    }
    findings
}

/// The reason for the first finding that is left.
fn reason(plan: &Value) -> &str {
    text(&plan["left"][0]["reason"])
}
