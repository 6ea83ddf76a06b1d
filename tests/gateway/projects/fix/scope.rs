//! Which projects `fix` edits, and what it says of the findings that it cannot clear by an edit.

use serde_json::json;

use super::{plans::FAMILY, sdk::*, *};
use crate::projects::checkout;

const RAISED: [&str; 1] = ["raise A 1.1.0 in App/App.csproj"];

fn vulnerable() -> String {
    project("net8.0", &[reference("A", "1.0.0")])
}

/// Such as `C 1.0.0 in App/App.csproj`.
fn left_in(plan: &Value) -> Vec<String> {
    let line = |left: &Value| format!("{} {} in {}", text(&left["id"]), text(&left["version"]), text(&left["project"]));
    items(&plan["left"]).map(line).collect()
}

#[tokio::test]
async fn a_generated_project_is_never_edited_and_its_findings_are_left() {
    let site = Site::of(FAMILY).await;
    for folder in ["App/obj/Debug/net8.0/Worker", "App/bin/Release/Worker"] {
        let generated = format!("{folder}/Worker.csproj");
        let checkout = site.checkout([(APP, vulnerable()), (generated.as_str(), vulnerable())]);
        checkout.fix(&[folder, "--apply"]).await.exits(1);
        let plan = checkout.fix(&["--apply", "--format", "json"]).await.exits(1).tells_nothing().json();
        assert_eq!(changes(&plan), RAISED);
        assert_eq!(left_in(&plan), ["C 1.0.0 in App/App.csproj"]);
        assert!(reason(&plan).contains(&format!("a build generates {generated}")), "{plan:#}");
        assert_eq!(plan["summary"], json!({ "findings": 2, "cleared": 1 }));
        assert_eq!(checkout.read(&generated), vulnerable());
    }
}

#[tokio::test]
async fn a_generated_project_that_was_restored_without_central_versions_blocks_nothing() {
    let site = Site::of(FAMILY).await;
    let versions = central(false, &[central_version("A", "1.0.0")]);
    let checkout = site.checkout([(CENTRAL, versions), (APP, project("net8.0", &[reference("A", "")]))]);
    checkout.restored_in("App/obj/Debug", "Worker", "C/1.1.0", &["C/1.1.0"]);
    checkout.fix(&["--apply"]).await.exits(0).tells_nothing().prints("Made 1 change");
}

#[tokio::test]
async fn what_a_deleted_project_left_blocks_nothing_whatever_its_state() {
    let site = Site::of(FAMILY).await;
    let old = project("net8.0", &[project_reference("App"), reference("A", "1.0.0")]);
    let damages: [fn(&mut Value); 3] =
        [|_| {}, |assets| assets["project"]["frameworks"] = json!({}), |assets| *assets = json!([])];
    for damage in damages {
        let checkout = site.checkout([(APP, vulnerable()), ("Old/Old.csproj", old.clone())]);
        checkout.edit_assets("Old/Old.csproj", damage);
        fs::remove_file(checkout.path("Old/Old.csproj")).unwrap();
        let ended = checkout.fix(&["--apply", "--format", "json"]).await.exits(0);
        assert_eq!(changes(&ended.tells("warning: Old/obj/project.assets.json").json()), RAISED);
    }
}

#[tokio::test]
async fn another_checkout_inside_this_one_is_not_edited_but_a_submodule_is() {
    let site = Site::of(FAMILY).await;
    let inner = "inner/App/App.csproj";
    for (marker, content, modules, is_edited) in [
        ("inner/.git", "gitdir: /src/.git/worktrees/inner\n", "", false),
        ("inner/.git", "gitdir: /src/.git/modules/lib/worktrees/inner\n", "", false),
        ("inner/.git/HEAD", "", "", false),
        ("inner/.git", "gitdir: ../.git/modules/inner\n", "", true),
        ("inner/.git/HEAD", "", "[submodule \"a\"]\n\tpath = inner\n", true),
    ] {
        let checkout = site.checkout([(APP, vulnerable()), (inner, vulnerable())]);
        checkout.write(".git/HEAD", "").write(".gitmodules", modules).write(marker, content);
        let plan = checkout.plan(&["--apply"]).await;
        assert_ne!(checkout.read(APP), vulnerable());
        assert_eq!(checkout.read(inner) != vulnerable(), is_edited, "{marker} {content}");
        if !is_edited {
            assert_eq!(reason(&plan), "it is in another checkout, so run `fix` in inner; 1.1.0 is clean");
            checkout.fix(&["inner", "--apply"]).await.exits(0).prints("Made 1 change");
        }
    }
}

#[tokio::test]
async fn every_finding_of_an_audit_that_no_edit_can_clear_is_left_with_what_to_do() {
    let site = Site::of(FAMILY).await;
    let runtime = "runtimepack.C/1.0.0";
    let shipped = |references, graph| checkout::deps("App", references, &[graph]).to_string();
    for (path, content, named, advice) in [
        (".config/dotnet-tools.json", r#"{"tools": {"c": {"version": "1.0.0"}}}"#.to_owned(), None, "dotnet tool"),
        ("global.json", r#"{"msbuild-sdks": {"C": "1.0.0"}}"#.to_owned(), None, "MSBuild SDK"),
        ("Old/packages.config", "<packages><package id='C' version='1.0' /></packages>".to_owned(), None, "nuget.exe"),
        ("paket.lock", "NUGET\n  remote: a\n    C (1.0)\n".to_owned(), None, "paket update"),
        ("New/packages.lock.json", checkout::lock("C/1.0.0", &["C/1.0.0"]).to_string(), None, "restore the project"),
        ("App/bin/Release/App.deps.json", shipped(runtime, runtime), Some(APP), "update the SDK"),
        ("publish/App.deps.json", shipped("C/1.0.0", "C/1.0.0"), Some(APP), "build that again"),
    ] {
        let checkout = site.app(&[]);
        checkout.write(path, content).audit(&[]).await.exits(1);
        let plan = checkout.fix(&["--apply", "--format", "json"]).await.exits(1).json();
        assert_eq!(
            left_in(&plan).concat().to_lowercase(),
            format!("C 1.0.0 in {}", named.unwrap_or(path)).to_lowercase()
        );
        assert!(reason(&plan).contains(advice), "{plan:#}");
        assert_eq!(plan["left"][0]["advisories"], json!(["https://advisories.example/c-0"]));
        checkout.fix(&["--ignore", "c-0"]).await.exits(0).prints("No findings");
    }
}

#[tokio::test]
async fn a_vulnerable_tool_is_listed_although_no_project_is_restored() {
    let site = Site::of(FAMILY).await;
    let checkout = site.unrestored([(APP.into(), vulnerable())].into());
    checkout.write("dotnet-tools.json", r#"{"tools": {"C": {"version": "1.0.0"}}}"#);
    checkout.fix(&[]).await.exits(2).tells("no project is restored").prints("dotnet tool update");
    assert_eq!(checkout.fix(&["--ignore", "c-0"]).await.exits(2).out, "");
}

#[tokio::test]
async fn a_blocked_package_is_left_even_where_no_project_can_be_planned_for() {
    let site = Site::start(Packages::parse(FAMILY), &[("A", "1.1.0")], &[]).await;
    let config = "<packages><package id='A' version='1.1.0' /></packages>".to_owned();
    let checkout =
        site.unrestored([("Old.csproj".into(), "<Project />".into()), ("packages.config".into(), config)].into());
    let plan = checkout.fix(&["--format", "json"]).await.exits(1).json();
    assert_eq!(left_in(&plan), ["A 1.1.0 in Old.csproj"]);
    assert!(text(&plan["left"][0]["blocked"]).contains("Recalled"), "{plan:#}");
    assert_eq!(plan["left"][0]["advisories"], json!([]));
}

#[tokio::test]
async fn a_project_that_is_only_built_or_has_damaged_assets_is_named_as_one_that_a_plan_was_not_checked_against() {
    let site = Site::of(FAMILY).await;
    let built = checkout::deps("App", "", &[]).to_string();
    for (path, content) in [("App/bin/Debug/App.deps.json", built.as_str()), ("App/obj/project.assets.json", "{")] {
        let checkout = site.checkout([(LIB, vulnerable()), (APP, project("net8.0", &[project_reference("Lib")]))]);
        fs::remove_dir_all(checkout.path("App/obj")).unwrap();
        checkout.write(path, content).write("Other/packages.lock.json", "{");
        let ended = checkout.fix(&["Lib"]).await.exits(1).tells("without a current restore, such as App/App.csproj");
        ended.tells("the plan is not checked against Other/packages.lock.json");
    }
}

/// Copies the application's assets file to where a publish leaves one, after `edit` has changed it.
fn publish(checkout: &Solution, edit: impl FnOnce(&mut Value)) {
    let mut assets: Value = serde_json::from_str(&checkout.read("App/obj/project.assets.json")).unwrap();
    assets["project"]["restore"]["outputPath"] = "/repo/App/obj/Publish/win-x64/".into();
    if let Some(library) = assets["libraries"].get_mut("Lib/1.0.0") {
        library["msbuildProject"] = "../Lib/Lib.csproj".into();
    }
    edit(&mut assets);
    checkout.write_json("App/obj/Publish/win-x64/project.assets.json", &assets);
}

#[tokio::test]
async fn the_assets_of_an_old_publish_count_for_neither_command() {
    let site = Site::of(FAMILY).await;
    let item = reference("A", "1.0.0");
    for file in [APP, LIB] {
        for replacement in [reference("A", "1.1.0"), String::new()] {
            let mut files = Files::from([(APP.to_owned(), project("net8.0", &[project_reference("Lib")]))]);
            files.insert(file.to_owned(), vulnerable());
            let checkout = site.checkout(files);
            publish(&checkout, |_| {});
            checkout.write(file, vulnerable().replace(&item, &replacement));
            checkout.restore();
            checkout.audit(&["--strict"]).await.exits(0).tells_nothing();
            checkout.fix(&[]).await.exits(0).tells_nothing();
            checkout.audit(&["App/obj/Publish/win-x64/project.assets.json"]).await.exits(1);
        }
    }
}

#[tokio::test]
async fn what_only_a_current_publish_has_is_a_finding_of_both_commands() {
    let site = Site::of(FAMILY).await;
    let checkout = site.checkout([(APP, project("net8.0;net10.0", &[""; 0]))]);
    publish(&checkout, |assets| {
        assets["targets"] = json!({ "net8.0": {}, "net8.0/win-x64": { "C/1.0.0": { "type": "package" } } });
        assets["project"]["frameworks"].as_object_mut().unwrap().remove("net10.0");
    });
    checkout.audit(&["--strict"]).await.exits(1).tells_nothing();
    let plan = checkout.plan(&[]).await;
    assert!(reason(&plan).contains("only the restore in App/obj/Publish/win-x64"), "{plan:#}");
}

#[tokio::test]
async fn an_assets_file_may_name_its_project_in_another_case() {
    let site = Site::of("Zip 1.0.0 1.0.1\n! Zip [1.0.0]").await;
    let checkout = site.app(&[reference("Zip", "1.0.0")]);
    checkout.edit_assets(APP, |assets| {
        let written = &mut assets["project"]["restore"]["projectPath"];
        *written = text(written).to_lowercase().into();
    });
    assert_eq!(changes(&checkout.apply(&[]).await), ["raise Zip 1.0.1 in App/App.csproj"]);
}

#[tokio::test]
async fn the_last_line_counts_the_projects_that_were_skipped() {
    let site = Site::of("Zip 1.0.0").await;
    let checkout = site.app(&[reference("Zip", "1.0.0")]);
    checkout.write(LIB, project("net8.0", &[reference("Zip", "1.0.0")]));
    assert_eq!(checkout.fix(&[]).await.out, "No findings in 1 project. 1 project was skipped.\n");
}

#[tokio::test]
async fn both_commands_give_each_reason_for_skipping_projects_once() {
    let site = Site::of(FAMILY).await;
    let checkout = site.app(&[]);
    for number in 10..23 {
        checkout.write(&format!("P{number}/P.csproj"), vulnerable());
    }
    for command in ["audit", "fix"] {
        let ended = checkout.run(command, &[]).await.tells("the same holds for P11/P.csproj, P12/P.csproj");
        assert_eq!(ended.tells("P20/P.csproj and 2 more").errors.lines().count(), 1);
    }
}
