//! Clean means checked: all that a project uses is looked at, and what could not be is named and counted.

use serde_json::{Value, json};

use crate::{
    policy::under,
    projects::checkout::*,
    rig::*,
    upstream::{Feed, Release, Reply},
};

const AUDIT: &str = "/v1/-/audit";
const RUNTIME: &str = "Contoso.App.Runtime.linux-x64";

fn with_runtime() -> impl Iterator<Item = Release> {
    Feed::samples().chain([Release::new(RUNTIME, "8.0.0").vulnerable_and_deprecated()])
}

fn log(code: &str, level: &str) -> Value {
    json!([{ "code": code, "level": level, "message": "Das ging\nnicht" }])
}

#[tokio::test]
async fn a_failed_restore_is_an_error_that_quotes_it_and_the_other_projects_are_still_audited() {
    let rig = Rig::start(&[]).await;
    for code in ["Undefined", "NU1004", "NU1101", "NU1107", "NU1301", "NU3034"] {
        let checkout = Checkout::new(&rig);
        let mut failed = assets("App", CLEAN, &[CLEAN]);
        failed["logs"] = log(code, "Error");
        checkout.restored_with("App", CLEAN, &[], |assets| *assets = failed.clone()).restored("Web", WEB, VULNERABLE);
        let audit = checkout.audit(&[]).await.exits(2).tells("error: App/App.csproj").tells("Das ging nicht");
        audit.prints("1 finding among 2 packages. 1 of 2 projects checked");
        checkout.run("prefetch", &[]).await.exits(2).tells("Das ging nicht");
        rig.post(AUDIT, failed.to_string()).await.assert_problem(400, "Das ging nicht");
    }
    rig.post(AUDIT, assets("App", WEB, &[]).to_string()).await.assert_problem(400, "references but no packages");
}

#[tokio::test]
async fn a_warning_that_was_raised_to_an_error_leaves_a_graph_that_is_audited() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    for (code, level) in [("NU1605", "Error"), ("NU1903", "Error"), ("NU1701", "Error"), ("Undefined", "Warning")] {
        checkout.restored_with("App", WEB, VULNERABLE, |assets| assets["logs"] = log(code, level));
        checkout.audit(&["--strict"]).await.exits(1).tells_nothing();
    }
}

#[tokio::test]
async fn a_runtime_is_audited_where_it_is_shipped_and_not_where_it_is_only_downloaded() {
    let rig = Rig::with_releases(with_runtime(), &[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored_with("App", CLEAN, &[CLEAN], |assets| {
        declared(assets)["downloadDependencies"] = json!([{ "name": RUNTIME, "version": "[8.0.0, 8.0.0]" }]);
    });
    checkout.audit(&["--strict"]).await.exits(0).prints("No findings among 1 package.");

    let pack = format!("runtimepack.{RUNTIME}/8.0.0");
    let shipped = deps("App", &format!("{CLEAN} {pack}"), &[CLEAN, &pack]);
    checkout
        .write_json("App/bin/Release/net8.0/linux-x64/App.deps.json", &shipped)
        .write_json("out/App.deps.json", &shipped);
    let via = "(runtime in App/bin/Release/net8.0/linux-x64/App.deps.json)";
    let audit = checkout.audit(&[]).await.exits(1).prints("1 of 1 project checked");
    assert_eq!(audit.rows(), [format!("high | {RUNTIME} 8.0.0 | {via} | App/App.csproj:1")]);
    assert_eq!(rig.post(AUDIT, shipped.to_string()).await.json()["packages"][1]["vulnerabilities"][0]["severity"], "2");
}

#[tokio::test]
async fn what_restore_only_downloads_is_held_to_the_policy() {
    let (rig, _file) = under(&(deny("Contoso.Json", "1.0.0") + &deny("Contoso.Web", "1.0.0")), &[]).await;
    let checkout = Checkout::new(&rig);
    let mut downloading = assets("App", "", &[]);
    declared(&mut downloading)["downloadDependencies"] =
        json!([{ "name": "Contoso.Json", "version": "[1.0.0, 1.0.0];[2.0.0, 2.0.0]" }]);
    checkout.restored_with("App", "", &[], |assets| *assets = downloading.clone());
    assert_eq!(
        checkout.audit(&[]).await.exits(1).rows(),
        ["blocked | Contoso.Json 1.0.0 | (download only) | App/App.csproj:1"]
    );
    let listed = rig.post(AUDIT, downloading.to_string()).await.ok().json();
    let package = &listed["packages"][0];
    assert_eq!((&package["downloadOnly"], &package["vulnerabilities"]), (&json!(true), &json!([])));
    assert_eq!((&listed["summary"]["packages"], &listed["summary"]["blocked"]), (&json!(1), &json!(1)));

    checkout.restored("App", "", &[]).write("global.json", "{ \"msbuild-sdks\": {\n\"Contoso.Web\": \"1.0.0\" } }");
    assert_eq!(
        checkout.audit(&["App"]).await.exits(1).rows(),
        ["blocked | Contoso.Web 1.0.0 | (direct) | global.json:2"]
    );
}

#[tokio::test]
async fn a_project_that_no_file_of_its_own_shows_is_not_checked() {
    let rig = Rig::start(&[]).await;
    let tools = json!({ "version": 1, "tools": { "Contoso.Json": { "version": "2.0.0" } } });
    for (path, other) in [
        ("src/App/dotnet-tools.json", tools.to_string()),
        ("old/App/packages.lock.json", lock(CLEAN, &[CLEAN]).to_string()),
        ("old/App/obj/project.assets.json", assets("App", CLEAN, &[CLEAN]).to_string()),
        ("src/App/packages.Other.lock.json", lock(CLEAN, &[CLEAN]).to_string()),
        ("vendor/App.deps.json", deps("App", CLEAN, &[CLEAN]).to_string()),
        ("src/App/bin/Plugin.deps.json", deps("Plugin", CLEAN, &[CLEAN]).to_string()),
        ("paket.lock", "NUGET\n  remote: a\n    Contoso.Json (2.0)\n".to_owned()),
    ] {
        let checkout = Checkout::new(&rig);
        checkout.write("src/App/App.csproj", project(CLEAN)).write(path, other);
        let is_a_project_of_its_own = path.contains(".lock");
        checkout.audit(&[]).await.exits(if is_a_project_of_its_own { 0 } else { 2 });
        checkout.restored("Lib", CLEAN, &[CLEAN]);
        checkout.audit(&[]).await.exits(0).tells("src/App/App.csproj: it has no dependency file, so it is not checked");
        let report = checkout.audit(&["--strict", "--format", "json"]).await.exits(2).json();
        assert_eq!(report["projects"]["notChecked"][0]["path"], "src/App/App.csproj", "{path}");
    }
}

#[tokio::test]
async fn of_two_projects_in_one_folder_only_the_one_that_was_restored_is_checked() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("Web", CLEAN, &[CLEAN]).write("Web/Admin.csproj", project(CLEAN));
    checkout.write_json("Web/packages.lock.json", &lock(CLEAN, &[CLEAN]));
    let audit =
        checkout.audit(&["--strict"]).await.exits(2).prints("0 findings among 1 package. 1 of 2 projects checked");
    audit.tells("Web/Admin.csproj: it is not checked, because its obj folder holds the restore of Web/Web.csproj");
    checkout.write_json("Web/packages.Admin.lock.json", &lock(CLEAN, &[CLEAN]));
    checkout.audit(&["--strict"]).await.exits(0).prints("2 of 2 projects checked");
}

#[tokio::test]
async fn a_project_whose_references_changed_since_its_restore_is_not_checked_and_is_still_audited() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", WEB, VULNERABLE).write("Lib/Lib.csproj", project(""));
    let with = |item: &str| project(WEB).replace("  </ItemGroup>", &format!("{item}</ItemGroup>"));
    for changed in [
        project("Contoso.Web/1.1.0"),
        project("Contoso.Web/1.0.0 Contoso.Paged/1.0.0"),
        project(WEB).replace("net8.0", "net9.0"),
        with("<ProjectReference Include='..\\Lib\\Lib.csproj' />"),
    ] {
        checkout.write("App/App.csproj", changed);
        checkout
            .audit(&["App"])
            .await
            .exits(1)
            .tells("App/App.csproj: it is not checked")
            .prints("0 of 1 project checked");
    }
    for same in [
        project("Contoso.Web/1.0"),
        with("<ProjectReference Include='../Gone/Gone.csproj' />"),
        with("<PackageReference Include='A' Version='1' Condition=\"'$(CI)' == 'true'\" />"),
    ] {
        checkout.write("App/App.csproj", same);
        checkout.audit(&["App", "--strict"]).await.exits(1).tells_nothing();
    }

    checkout.restored_with("App", WEB, VULNERABLE, |assets| {
        assets["centralTransitiveDependencyGroups"] =
            json!({ "net8.0": { "Contoso.Json": { "version": "[1.0.0, )" } } });
    });
    let pin = "<Project><ItemGroup><PackageVersion Include='Contoso.Json' Version='1.1.0' /></ItemGroup></Project>";
    checkout
        .write("Directory.Packages.props", pin)
        .audit(&[])
        .await
        .tells("the central version of Contoso.Json was changed");

    // A checkout brings the lock file up to date, and leaves obj as it was.
    checkout.restored("App", CLEAN, &[CLEAN]).write("App/App.csproj", project(WEB));
    checkout.write_json("App/packages.lock.json", &lock(WEB, VULNERABLE));
    checkout.audit(&[]).await.exits(1).tells("it is not checked");
}

#[tokio::test]
async fn a_build_alone_checks_its_project_only_if_it_shows_every_reference() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write_json("App/bin/Debug/App.deps.json", &deps("App", CLEAN, &[CLEAN]));
    checkout.write("App/App.csproj", project(CLEAN)).audit(&["--strict"]).await.exits(0);
    checkout.write("App/App.csproj", project(WEB)).audit(&["--strict"]).await.exits(2).tells("does not show all");
}

#[tokio::test]
async fn a_file_based_app_is_checked_only_by_its_lock_file() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write(
        "tools/app.cs",
        "\u{FEFF}#!/usr/bin/env dotnet\r\n/* Ours.\r\n */\r\n#:package Contoso.Web@1.0.0\r\nRun();\r\n",
    );
    checkout.write("tools/Text.cs", "var text = \"\"\"\n#:package Contoso.Web@1.0.0\n\"\"\";");
    let advice = "`#:property RestorePackagesWithLockFile=true`";
    checkout.audit(&[]).await.exits(2).tells("tools/app.cs: it is not checked").tells(advice);
    checkout.write_json("tools/packages.lock.json", &lock(CLEAN, &[CLEAN]));
    checkout.audit(&["--strict"]).await.exits(2).prints("0 of 1 project checked");
    checkout.write_json("tools/packages.lock.json", &lock(WEB, VULNERABLE));
    let audit = checkout.audit(&["--strict"]).await.exits(1).prints("1 of 1 project checked");
    assert_eq!(audit.rows(), ["high | Contoso.Json 1.0.0 | Contoso.Web | tools/app.cs:4"]);
}

#[tokio::test]
async fn strict_also_fails_for_an_unknown_package_and_for_stale_advisories() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", "Absent/1.0.0", &["Absent/1.0.0"]);
    checkout.audit(&[]).await.exits(0).tells("absent 1.0.0: upstream does not have it");
    checkout.audit(&["--strict"]).await.exits(2);

    checkout.restored("App", CLEAN, &[CLEAN]).audit(&["--strict"]).await.exits(0);
    rig.advance(PACKAGE_TTL);
    rig.upstream.answer("advisories", Reply::status(500));
    checkout.audit(&[]).await.exits(0).tells("old copies");
    checkout.audit(&["--strict"]).await.exits(2);
}

#[tokio::test]
async fn a_policy_that_would_be_dropped_is_refused_and_the_help_has_only_flags_that_are_used() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).write("policy.toml", deny("Contoso.Json", "2.0.0"));
    for command in ["audit", "prefetch"] {
        checkout
            .run(command, &["--policy", "policy.toml"])
            .await
            .exits(2)
            .tells("--policy cannot be used with --gateway");
        let before = ["--policy", "policy.toml", command, "--gateway", &rig.base];
        run_in(checkout.dir.path(), &before, &[]).await.exits(2).tells("--policy cannot");
        checkout.run(command, &["--listen", "0", "--offline"]).await.exits(0).tells("that gateway's settings");
        let help = checkout.run(command, &["--help"]).await.prints("--exclude").prints("--upstream").out;
        assert!(!help.contains("listen") && !help.contains("--public-url"), "{help}");
    }
}

#[tokio::test]
async fn a_misspelt_field_is_refused_and_never_read_as_an_empty_list() {
    let rig = Rig::start(&[]).await;
    let locked = lock_section(WEB, VULNERABLE);
    for body in [
        json!({ "pakages": [] }),
        json!({ "packages": [], "pakages": [{ "id": "Contoso.Json", "version": "1.0.0" }] }),
        json!({ "packages": [{ "id": "Contoso.Json", "verison": "1.0.0" }] }),
        json!({ "version": 3, "dependancies": { "net8.0": locked } }),
        json!({ "version": 3, "net8.0": { "framework": "net8.0", "dependancies": locked } }),
    ] {
        assert_eq!(rig.post(AUDIT, body.to_string()).await.status, 400, "{body}");
    }
    rig.get("/v1/contoso.json/graph-json?framework=net8.0&verison=1.0.0").await.assert_problem(400, "`version`");
    rig.post(AUDIT, r#"{"packages": [], "comment": "ours"}"#).await.ok();
}

#[tokio::test]
async fn no_package_is_lost_to_odd_line_ends_or_an_unknown_type() {
    let rig = Rig::start(&[]).await;
    let paket = "STORAGE: NONE\rNUGET\r  remote: a\r    Contoso.Json (1.0)\r".to_owned();
    let retyped = assets("App", WEB, VULNERABLE).to_string().replace("\"package\"", "\"later\"");
    for body in [paket, retyped] {
        assert_eq!(rig.post(AUDIT, body).await.ok().json()["summary"]["high"], 1);
    }
}

#[tokio::test]
async fn a_file_past_the_limit_is_refused() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    std::fs::File::create(checkout.dir.path().join("project.assets.json")).unwrap().set_len(257 << 20).unwrap();
    checkout.audit(&[]).await.exits(2).tells("project.assets.json: it is larger than 256 MiB");
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn the_sdks_own_files_say_whether_their_restore_failed_and_what_is_shipped() {
    let rig = Rig::start(&[]).await;
    let post =
        async |name: &str| rig.post(AUDIT, std::fs::read(project_file("../shared/samples").join(name)).unwrap()).await;
    for cause in ["451", "NU1004", "NU1101", "NU1107", "NU1301"] {
        post(&format!("failed-{cause}.assets.json")).await.assert_problem(400, cause);
    }
    for name in ["failed-NU1605", "NU1903-as-error", "suppressed", "self-contained"] {
        assert!(post(&format!("{name}.assets.json")).await.ok().json()["summary"]["packages"].as_u64() >= Some(2));
    }
    let shipped = post("self-contained.deps.json").await.ok().json();
    assert_eq!(shipped["packages"][1]["id"], "Microsoft.AspNetCore.App.Runtime.linux-x64");
}

#[tokio::test]
async fn an_assets_file_with_no_graph_is_not_a_checked_project() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored_with("App", CLEAN, &[CLEAN], |assets| assets["targets"] = json!({}));
    checkout.audit(&["--strict"]).await.exits(2);
}

#[tokio::test]
async fn an_msbuild_file_that_cannot_be_read_is_a_gap() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]);
    checkout.audit(&["--strict"]).await.exits(0);
    checkout.write(
        "eng/Sdks.props",
        r#"<Project><!-- use --force --><Sdk Name="Contoso.Json" Version="1.0.0" /></Project>"#,
    );
    checkout.audit(&["--strict"]).await.exits(2).tells("the SDKs that it names are not checked");
}
