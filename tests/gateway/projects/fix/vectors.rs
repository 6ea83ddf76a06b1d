//! Repositories that the .NET SDK restored before and after a plan.

use std::{collections::BTreeMap, io::Read};

use futures_util::{StreamExt, stream};
use serde_json::json;

use super::{sdk::Package, *};

#[derive(Debug, Default)]
struct Totals {
    left: usize,
    majors: usize,
    pins: usize,
    changes: usize,
    resolved_graphs: usize,
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn files(object: &Value) -> Files {
    fields(object).map(|(path, content)| (path.clone(), text(content).to_owned())).collect()
}

fn packages(case: &Value) -> Packages {
    let group = |group: &Value| {
        let dependencies = items(&group["dependencies"]).map(|it| (text(&it["id"]).into(), text(&it["range"]).into()));
        (text(&group["targetFramework"]).to_owned(), dependencies.collect())
    };
    let mut packages = Packages::default();
    for (id, versions) in fields(&case["feed"]) {
        for (version, groups) in fields(versions) {
            let is_listed = !items(&case["unlisted"]).any(|pair| *pair == json!([id, version]));
            packages.add(Package {
                id: id.clone(),
                version: version.clone(),
                is_listed,
                groups: items(groups).map(group).collect(),
            });
        }
    }
    for (id, advisories) in fields(&case["advisories"]) {
        let pairs = items(advisories).map(|it| (text(&it["versions"]).to_owned(), text(&it["url"]).to_owned()));
        packages.advisories.insert(id.clone(), pairs.collect());
    }
    for (framework, spec) in fields(&case["assets"]).flat_map(|(_, assets)| fields(&assets["project"]["frameworks"])) {
        let pruned = fields(&spec["packagesToPrune"]).map(|(id, range)| (id.to_lowercase(), text(range).to_owned()));
        packages.pruned.entry(framework.clone()).or_default().extend(pruned);
    }
    packages
}

fn graphs(restore: &Restore) -> Value {
    let mut graphs: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
    for ((project, framework), graph) in &restore.graphs {
        graphs.entry(project).or_default().insert(framework, &graph.packages);
    }
    json!(graphs)
}

fn cases(name: &str) -> Vec<Value> {
    let mut lines = String::new();
    let file = fs::File::open(project_file(&format!("tests/vectors/{name}.jsonl.gz"))).unwrap();
    flate2::read::GzDecoder::new(file).read_to_string(&mut lines).unwrap();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

async fn site_of(case: &Value) -> Site {
    let denied: Vec<_> = items(&case["denied"]).map(|pair| (text(&pair[0]), text(&pair[1]))).collect();
    Site::start(packages(case), &denied, &[("mcp.enabled", "false")]).await
}

/// Writes a case's files, with the assets files that the SDK wrote.
fn as_recorded<'a>(site: &'a Site, case: &Value) -> Solution<'a> {
    let checkout = site.unrestored(files(&case["files"]));
    for (project, assets) in fields(&case["assets"]) {
        sdk::write(&checkout.path(project).with_file_name("obj/project.assets.json"), assets.to_string());
    }
    checkout
}

/// Reads from the planner's log what a plan cost.
fn resolved_graphs(log: &str) -> usize {
    let (_, rest) = log.split_once("the search resolved ").unwrap();
    rest.split_once(' ').unwrap().0.parse().unwrap()
}

/// Returns what the plan took, or what is wrong with it.
async fn check(case: &Value) -> Result<Totals, String> {
    let mut site = site_of(case).await;
    let checkout = as_recorded(&site, case);
    let arguments = ["fix", "--gateway", &site.rig.base, "--format", "json", "--apply"];
    let ended = run_in(checkout.dir.path(), &arguments, &[PLANNER_LOG]).await;
    let plan: Value = serde_json::from_str(&ended.out).map_err(|_| ended.errors.clone())?;
    let fixed: Files = checkout.files.clone().into_iter().chain(files(&case["fixed"])).collect();
    let [before, after, expected] =
        [&checkout.files, &checkout.now(), &fixed].map(|files| Restore::of(files, &site.packages));
    let found = site.findings(&after);
    let checks = [
        ("the stand-in gives the SDK's graphs", graphs(&expected) == case["graphs"]),
        ("the resolver gives the SDK's graphs", plan["unchecked"] == json!([])),
        ("no problem is new", new_problems(&before, &after).is_empty()),
        (
            "no family is split in silence",
            judge::split_without_warning(&site.packages, &before, &after, &plan).is_empty(),
        ),
        ("no finding is new", found.is_subset(&site.findings(&before))),
        ("what is left is named", found == left(&plan)),
        ("it is the one right plan", case["only"] == false || after.projects == expected.projects),
        ("no package was downloaded", site.rig.upstream.count(".nupkg") == 0),
    ];
    site.rig.stop().await;
    if let Some((what, _)) = checks.iter().find(|(_, holds)| !holds) {
        return Err(format!(
            "{}: not true that {what}: {:?} {:?} {}",
            case["name"],
            changes(&plan),
            new_problems(&before, &after),
            plan["unchecked"]
        ));
    }
    let count = |applies: fn(&Value) -> bool| items(&plan["changes"]).filter(|change| applies(change)).count();
    let totals = Totals {
        left: found.len(),
        majors: count(|change| change["kind"] == "raise" && change["major"] == true),
        pins: count(|change| change["kind"] == "pin"),
        changes: count(|_| true),
        resolved_graphs: resolved_graphs(&ended.errors),
    };
    println!(
        "{}: {totals:?}, against {} {} {}: {:?}",
        case["name"],
        items(&case["left"]).count(),
        case["majors"],
        case["pins"],
        changes(&plan)
    );
    Ok(totals)
}

#[tokio::test]
async fn every_recorded_repository_gets_its_plan_or_one_as_good() {
    let cases = cases("fixes");
    let outcomes: Vec<_> = stream::iter(&cases).map(check).buffered(4).collect().await;
    let wrong: Vec<_> = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).collect();
    assert!(wrong.is_empty() && cases.len() == 125, "{wrong:#?}");

    let mut ours = Totals::default();
    let mut theirs = Totals::default();
    for (case, totals) in cases.iter().zip(outcomes.into_iter().flatten()).filter(|(case, _)| case["only"] == false) {
        ours.left += totals.left;
        ours.majors += totals.majors;
        ours.pins += totals.pins;
        ours.changes += totals.changes;
        ours.resolved_graphs += totals.resolved_graphs;
        theirs.left += items(&case["left"]).count();
        theirs.majors += case["majors"].as_u64().unwrap() as usize;
        theirs.pins += case["pins"].as_u64().unwrap() as usize;
    }
    println!("{ours:?}, against {theirs:?}");
    // The recorded plans have a pin to a higher major version in some places where ours have a major upgrade.
    assert!(ours.left <= theirs.left && ours.pins <= theirs.pins);
    assert!(ours.majors + ours.pins <= theirs.majors + theirs.pins);
}

/// Prints the log and the plan of the case that `FIX_VECTOR` names, or else of a simple one.
#[tokio::test]
async fn the_log_of_one_vector_says_why_each_change_stays() {
    let name = std::env::var("FIX_VECTOR").unwrap_or_else(|_| "parent".to_owned());
    let case = cases("fixes").into_iter().find(|case| case["name"] == name).expect("no vector has that name");
    let site = site_of(&case).await;
    let checkout = as_recorded(&site, &case);
    let ended = run_in(checkout.dir.path(), &["fix", "--gateway", &site.rig.base], &[PLANNER_LOG]).await;
    println!("{}\n{}", ended.errors, ended.out);
    assert_eq!(ended.errors.contains("so the change stays"), ended.out.contains("CHANGE"));
    ended.tells("round 1 begins");
}

/// Checks that `audit` finds something in a restored repository, and that `fix` clears it with these changes.
async fn is_fixed_by(name: &str, expected: &[&str]) {
    let case = cases("restored").into_iter().find(|case| case["name"] == name).unwrap();
    let site = Site::start(packages(&case), &[], &[]).await;
    let checkout = as_recorded(&site, &case);
    checkout.run("audit", &["--strict"]).await.exits(1);
    let ended = checkout.fix(&["--apply", "--format", "json"]).await;
    assert_eq!(ended.code, 0, "{}{}", ended.out, ended.errors);
    let plan: Value = serde_json::from_str(&ended.out).unwrap();
    assert_eq!(changes(&plan), expected);
    assert_eq!(plan["unchecked"], json!([]));
    assert_ne!(checkout.now(), checkout.files);
}

#[tokio::test]
async fn a_private_design_package_beside_another_makers_provider_leaves_the_app_running() {
    let expected = ["raise Orm.Design 8.0.11 in Data/Data.csproj", "pin Orm.Relational 8.0.11 in Data/Data.csproj"];
    is_fixed_by("a private design package beside another maker's provider", &expected).await;
}

#[tokio::test]
async fn a_package_that_has_a_projects_id_wins_where_restore_chose_it() {
    is_fixed_by("a package that has a project's id", &["raise Zip 1.0.1 in App/App.csproj"]).await;
}

#[tokio::test]
async fn a_reference_to_a_project_that_is_not_there_stops_no_fix() {
    is_fixed_by("a reference to a project that is not there", &["raise Zip 1.0.1 in App/App.csproj"]).await;
}

#[tokio::test]
async fn a_pin_in_brackets_below_a_private_reference_stops_no_fix() {
    is_fixed_by("a pin in brackets below a private reference", &["raise Zip 1.0.1 in Directory.Packages.props"]).await;
}

#[tokio::test]
async fn one_file_imported_for_two_frameworks_stops_no_fix() {
    is_fixed_by("one file imported for two frameworks", &["raise Zip 1.0.1 in App/App.csproj"]).await;
}

#[tokio::test]
async fn an_optional_import_beside_a_version_property_stops_no_fix() {
    is_fixed_by("an optional import beside a version property", &["raise Zip 1.0.1 in App/App.csproj"]).await;
}
