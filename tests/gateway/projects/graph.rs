//! Dependency graphs.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, future::ready, stream};
use serde_json::{Value, json};

use crate::{
    policy::{DENY, under},
    rig::*,
    upstream::{Release, Reply},
};

async fn graph(rig: &Rig, references: &[(&str, &str)]) -> Answer {
    let packages: Value = references.iter().map(|(id, range)| json!({ "id": id, "range": range })).collect();
    rig.post("/v1/-/graph", json!({ "framework": "net8.0", "packages": packages }).to_string()).await
}

fn text<'a>(value: &'a Value, key: &str) -> &'a str {
    value[key].as_str().unwrap_or_default()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn problems(graph: &Value) -> BTreeSet<String> {
    items(&graph["problems"])
        .map(|problem| format!("{} {}", text(problem, "code"), text(problem, "id").to_lowercase()))
        .collect()
}

fn versions(graph: &Value) -> Value {
    let packages = graph["packages"]
        .as_array()
        .map(|all| all.iter().map(|it| (text(it, "id"), text(it, "version"))).collect::<BTreeMap<_, _>>());
    json!(packages)
}

#[tokio::test]
async fn each_rule_and_problem_of_restore_shows() {
    let needs = [
        ("Low", "Lib", "1.0"),
        ("High", "Lib", "3.0"),
        ("Exact", "Lib", "[1.0]"),
        ("Gap", "Lib", "1.5"),
        ("Loop", "Loop", ""),
    ];
    let releases = needs.map(|(id, needed, range)| Release::new(id, "1.0.0").needing(needed, range));
    let rig = Rig::with_releases(
        ["1.0.0", "2.0.0", "3.0.0", "4.0.0-RC"].map(|it| Release::new("Lib", it)).into_iter().chain(releases),
        &[],
    )
    .await;
    for (references, lib, problem) in [
        (&[("low", "1.0")][..], Some("1.0.0"), None),
        (&[("Low", "1.0"), ("High", "1.0")], Some("3.0.0"), None),
        (&[("Lib", "*-*")], Some("4.0.0-RC"), None),
        (&[("Gap", "1.0")], Some("2.0.0"), Some("NU1603 lib")),
        (&[("High", "1.0"), ("Lib", "2.0")], Some("2.0.0"), Some("NU1605 lib")),
        (&[("Exact", "1.0"), ("Lib", "2.0")], Some("2.0.0"), Some("NU1608 lib")),
        (&[("Exact", "1.0"), ("High", "1.0")], None, Some("NU1107 lib")),
        (&[("Loop", "1.0")], None, Some("NU1108 loop")),
        (&[("Absent", "1.0")], None, Some("NU1101 absent")),
        (&[("Lib", "5.0")], None, Some("NU1102 lib")),
        (&[("Lib", "3.5")], None, Some("NU1103 lib")),
    ] {
        let graph = graph(&rig, references).await.ok().json();
        assert_eq!(
            (versions(&graph)["Lib"].as_str(), problems(&graph)),
            (lib, problem.into_iter().map(str::to_owned).collect()),
            "{graph}"
        );
    }
}

#[tokio::test]
async fn one_packages_graph_names_its_edges_and_verdicts() {
    let (rig, _file) = under(DENY, &[]).await;
    let expected = json!({ "framework": "net8.0", "problems": [], "packages": [
        { "id": "Contoso.Json", "version": "1.1.0", "direct": false, "dependencies": [],
          "policy": { "allowed": false, "rule": "deny", "reason": "Sends data home" } },
        { "id": "Contoso.Web", "version": "1.0.0", "direct": true, "dependencies": [{ "id": "Contoso.Json", "range": "[1.1.0, )" }],
          "policy": { "allowed": true } },
    ]});
    assert_eq!(rig.json("/v1/contoso.web/graph-json?framework=net8.0").await, expected);
    rig.get("/v1/contoso.web/graph-json?framework=net8.0&version=9").await.assert_problem(404, "9.0.0");
    rig.get("/v1/contoso.web/graph-json?framework=dotnet+8").await.assert_problem(400, "target framework");
    graph(&rig, &[("a", "[2,1]")]).await.assert_problem(400, "package a");
    rig.upstream.answer("/flat/", Reply::status(500));
    graph(&rig, &[("Other", "1.0")]).await.assert_problem(502, "500");
}

#[tokio::test]
async fn a_blocked_version_that_restore_downloads_and_discards_is_a_problem() {
    let (rig, _file) = under(DENY, &[]).await;
    rig.upstream.feed().publish(Release::new("Cousin", "1.0.0").needing("Contoso.Json", "2.0.0"));
    let lost = graph(&rig, &[("Contoso.Web", "1.0"), ("Cousin", "1.0")]).await.ok().json();
    assert_eq!(
        (&versions(&lost)["Contoso.Json"], problems(&lost)),
        (&json!("2.0.0"), ["Blocked contoso.json".into()].into())
    );
    assert!(text(&lost["problems"][0], "message").contains("Contoso.Json 1.1.0"), "{lost}");

    let overridden = graph(&rig, &[("Contoso.Web", "1.0"), ("Contoso.Json", "2.0")]).await.ok().json();
    assert_eq!(overridden["problems"], json!([]));
}

#[tokio::test]
async fn a_misspelt_field_is_refused_and_not_read_as_any_version() {
    let rig = Rig::start(&[]).await;
    let request = json!({ "framework": "net8.0", "packages": [{ "id": "Contoso.Json", "rnage": "2.0" }] });
    rig.post("/v1/-/graph", request.to_string()).await.assert_problem(400, "rnage");
    let result = crate::api::mcp::call(&rig, "resolve-dependencies", request).await;
    assert!(result["isError"] == true && result.to_string().contains("rnage"), "{result}");
}

#[tokio::test]
async fn a_manifest_is_fetched_beside_its_version_list() {
    let rig = Rig::start(&[]).await;
    let gates = ["contoso.web", "contoso.json"].map(|id| (id, rig.upstream.stall(id)));
    let levels = async {
        for (id, gate) in gates {
            rig.upstream.reached(id, 2).await;
            gate.open();
        }
    };
    tokio::join!(graph(&rig, &[("Contoso.Web", "1.0")]), levels).0.ok();
    assert_eq!(rig.upstream.count("contoso"), 4);
}

#[tokio::test]
async fn a_ladder_of_diamonds_resolves_and_a_huge_graph_is_refused_unfetched() {
    let rung = |level: u32, side| Release::new(&format!("{side}{level}"), "1.0.0");
    let ladder = (0..30).flat_map(|level| {
        ["L", "R"].map(|side| {
            ["L", "R"].iter().fold(rung(level, side), |it, next| it.needing(&format!("{next}{}", level + 1), "1.0"))
        })
    });
    let huge = (0..5001).fold(Release::new("Huge", "1.0.0"), |it, number| it.needing(&format!("Part{number}"), "1.0"));
    let rig = Rig::with_releases(ladder.chain([rung(30, "L"), rung(30, "R"), huge]), &[]).await;
    assert_eq!(items(&graph(&rig, &[("L0", "1.0")]).await.ok().json()["packages"]).count(), 61);
    graph(&rig, &[("Huge", "1.0")]).await.assert_problem(413, "5000");
    assert_eq!(rig.upstream.count("/part"), 0);
}

#[tokio::test]
async fn entities_in_a_manifest_are_not_expanded() {
    let rig = Rig::start(&[]).await;
    let nuspec = r#"<!DOCTYPE package [<!ENTITY e "Contoso.Json">]><package><metadata><dependencies><dependency id="&e;"/></dependencies></metadata></package>"#;
    rig.upstream.answer(".nuspec", Reply::ok(nuspec));
    assert_eq!(problems(&graph(&rig, &[("Contoso.Web", "1.0")]).await.ok().json()), ["NU1101 &e;".to_owned()].into());
}

fn releases_of(case: &Value) -> Vec<Release> {
    let group = |group: &Value| {
        let dependency =
            |it: &Value| format!(r#"<dependency id="{}" version="{}"/>"#, text(it, "id"), text(it, "range"));
        let dependencies: String = items(&group["dependencies"]).map(dependency).collect();
        format!(r#"<group targetFramework="{}">{dependencies}</group>"#, text(group, "targetFramework"))
    };
    let versions = case["feed"]
        .as_object()
        .unwrap()
        .iter()
        .flat_map(|(id, versions)| versions.as_object().unwrap().iter().map(move |it| (id, it)));
    let release = |(id, (version, groups)): (&String, (&String, &Value))| {
        let mut release = Release::new(id, version);
        release.groups = items(groups).map(group).collect();
        release
    };
    versions.map(release).collect()
}

#[tokio::test]
async fn every_generated_graph_gives_the_sdks_result() {
    compare_with_the_sdk("tests/vectors/graphs.jsonl", 408).await;
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn every_graph_of_real_packages_gives_the_sdks_result() {
    compare_with_the_sdk("../shared/vectors/real-graphs.jsonl", 3).await;
}

async fn compare_with_the_sdk(path: &str, count: usize) {
    let lines = std::fs::read_to_string(project_file(path)).unwrap();
    let cases: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let check = async |case: &Value| {
        let mut rig =
            Rig::with_releases(releases_of(case), &[("store.enabled", "false"), ("mcp.enabled", "false")]).await;
        let request = json!({ "framework": case["framework"], "packages": case["references"] });
        let graph = rig.post("/v1/-/graph", request.to_string()).await.ok().json();
        rig.stop().await;
        let is_same = versions(&graph) == case["packages"] && problems(&graph) == problems(case);
        (!is_same).then(|| {
            format!(
                "{}: {} {:?}, not {} {:?}",
                case["name"],
                versions(&graph),
                problems(&graph),
                case["packages"],
                problems(case)
            )
        })
    };
    let wrong: Vec<_> = stream::iter(&cases).map(check).buffered(8).filter_map(ready).collect().await;
    assert!(wrong.is_empty() && cases.len() == count, "{wrong:#?}");
}
