//! What a real checkout has beside its projects, drawn at random, and the check that `audit` and `fix` agree on it all.

use fastrand::Rng;
use serde_json::json;

use super::{sdk::*, *};

const GENERATED: &str = "P0/obj/Debug/Worker";
const LEFTOVER: &str = "Old/obj/project.assets.json";
const TOOLS: &str = ".config/dotnet-tools.json";

/// Draws a generated project, a deleted project's `obj` and a tool manifest. Each may be left out.
pub fn draw(rng: &mut Rng, ids: &[String], packages: &Packages) -> Files {
    let mut restored = |name: &str| {
        let path = format!("{name}/{name}.csproj");
        let text = project("net8.0", &[reference(rng.choice(ids).unwrap(), "1.0.0")]);
        let restore = Restore::of(&[(path.clone(), text.clone())].into(), packages);
        let is_good = restore.graphs.values().all(|graph| graph.problems.is_empty());
        (is_good && rng.bool()).then(|| (text, restore.assets(&path).to_string()))
    };
    let mut files = Files::new();
    if let Some((text, assets)) = restored("Worker") {
        files.insert(format!("{GENERATED}/Worker.csproj"), text);
        files.insert(format!("{GENERATED}/obj/project.assets.json"), assets);
    }
    files.extend(restored("Old").map(|(_, assets)| (LEFTOVER.to_owned(), assets)));
    let tools = json!({ "version": 1, "tools": { rng.choice(ids).unwrap(): { "version": "1.0.0" } } });
    files.extend(rng.bool().then(|| (TOOLS.to_owned(), tools.to_string())));
    files
}

/// Applies a plan among the strays, and checks it against an audit before and after.
///
/// Returns the plan without what it says of the strays, and how many of their findings it left.
pub async fn apply_among(strays: &Files, checkout: &Solution<'_>, more: &[&str], seed: u64) -> (Value, usize) {
    write_files(checkout.dir.path(), strays);
    let before = audited(checkout).await;
    let ended = checkout.fix(&[&["--apply", "--format", "json"], more].concat()).await;
    let mut plan = ended.json();
    let story = format!("seed {seed}: {plan:#}");
    assert!(strays.iter().all(|(path, text)| checkout.read(path) == *text), "{story}");
    assert_eq!(ended.errors.contains(LEFTOVER), strays.contains_key(LEFTOVER), "{story}");

    let left: BTreeSet<_> = items(&plan["left"]).map(version_of).collect();
    let cleared = items(&plan["changes"]).flat_map(|change| items(&change["clears"])).map(version_of).collect();
    // A package that is raised for another's sake is left under its new version, if that has the finding too.
    let is_left = |version: &String| left.iter().any(|left| left.split(' ').next() == version.split(' ').next());
    assert!(before.difference(&cleared).all(is_left), "{before:?} in {story}");
    assert_eq!(ended.code, i32::from(!left.is_empty()), "{story}");
    checkout.restore();
    let after = audited(checkout).await;
    let vulnerable = items(&plan["left"]).filter(|left| left["advisories"] != json!([])).map(version_of).collect();
    assert!(after.is_subset(&left) && after.is_superset(&vulnerable), "{after:?} after {story}");

    plan["unchecked"].as_array_mut().unwrap().retain(|unchecked| unchecked["project"] != LEFTOVER);
    let is_strays = |left: &mut Value| left["project"] == TOOLS || text(&left["reason"]).contains(GENERATED);
    let of_strays = plan["left"].as_array_mut().unwrap().extract_if(.., is_strays).count();
    (plan, of_strays)
}

/// The versions with a finding in an audit, except the deleted project's and those that restore only downloads.
async fn audited(checkout: &Solution<'_>) -> BTreeSet<String> {
    let report = checkout.audit(&["--format", "json"]).await.json();
    assert_eq!(report["projects"]["notChecked"], json!([]));
    let files = items(&report["files"]).filter(|file| file["path"] != LEFTOVER);
    let used = files.flat_map(|file| items(&file["packages"])).filter(|package| package["downloadOnly"] != true);
    used.filter(|it| it["vulnerabilities"] != json!([]) || it["policy"]["allowed"] == false).map(version_of).collect()
}

fn version_of(package: &Value) -> String {
    format!("{} {}", text(&package["id"]), text(&package["version"])).to_lowercase()
}
