//! What a search skips, and what it reads: old builds, other tools' files, and all that NuGet and Paket write.

use serde_json::json;

use crate::{projects::checkout::*, rig::*};

#[tokio::test]
async fn exclude_passes_over_names_at_any_depth_and_paths_from_either_start() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write_json("src/App/packages.lock.json", &lock(CLEAN, &[CLEAN]));
    checkout.write_json("src/samples/Old/packages.lock.json", &lock(WEB, VULNERABLE));
    for glob in
        ["samples", "samples/", "O*", "src/samples", "./src/samples/**", "**/Old/*.json", "samples/Old", "src\\samples"]
    {
        checkout.audit(&["./src", "--exclude", glob]).await.exits(0).prints("1 of 1 project checked");
    }
    checkout.audit(&["--exclude", "sample", "--exclude", "src/*.json"]).await.exits(1);
    checkout.audit(&["--exclude", "samples", "src/samples/Old/packages.lock.json"]).await.exits(1);
    checkout.run("prefetch", &["--exclude", "samples"]).await.prints("Fetched 1 package ");
    checkout.audit(&["--exclude", "a["]).await.exits(2).tells("--exclude");
}

#[tokio::test]
async fn the_files_of_unpacked_packages_are_passed_over() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout
        .restored_with("App", CLEAN, &[CLEAN], |assets| assets["packageFolders"] = json!({ "C:\\work\\listed\\": {} }));
    for (package, marker) in [
        (".nuget/tool/1.0.0", ".nupkg.metadata"),
        ("listed/tool/1.0.0", "readme"),
        ("by-variable/tool/1.0.0", "readme"),
        ("packages/Tool.1.0.0", "Tool.1.0.0.nupkg"),
        ("packages/build/Tool", "tool.1.0.0.nupkg"),
    ] {
        checkout
            .write(&format!("{package}/{marker}"), "")
            .write(&format!("{package}/content/Template.csproj"), project(WEB));
        checkout.write_json(&format!("{package}/tools/Tool.deps.json"), &deps("Tool", WEB, VULNERABLE));
    }
    let folder = checkout.dir.path().join("by-variable");
    let variable = [("NUGET_PACKAGES", folder.to_str().unwrap())];
    let audit = async || run_in(checkout.dir.path(), &["audit", "--strict", "--gateway", &rig.base], &variable).await;
    audit().await.exits(0).tells_nothing().prints("1 of 1 project checked");

    // A project's own package, packed beside it, is no sign.
    checkout.write("packages/Lib/Lib.1.0.0.nupkg", "").write("packages/Lib/Lib.csproj", project(WEB));
    checkout.write_json("packages/Lib/packages.lock.json", &lock(WEB, VULNERABLE));
    audit().await.exits(1);
}

#[tokio::test]
async fn another_tools_file_is_passed_over_in_a_search_and_is_an_error_when_named() {
    let rig = Rig::start(&[]).await;
    for (name, text) in [
        ("editor.deps.json", r#"["a", "b"]"#),
        ("web.deps.json", r#"{"version": 1, "dependencies": {"left-pad": "^1"}}"#),
        ("packages.lock.json", r#"{"lockfileVersion": 1, "dependencies": {"left-pad": {"version": "1.0.0"}}}"#),
        ("packages.config", "<packages><package id='git' /></packages>"),
        ("packages.web.config", "<configuration />"),
    ] {
        let checkout = Checkout::new(&rig);
        checkout.restored("App", CLEAN, &[CLEAN]).write(name, text).write("locales/global.json", "[");
        checkout.audit(&["--strict"]).await.exits(0).tells(&format!("warning: {name}: skipped"));
        checkout.audit(&[name]).await.exits(2).tells(&format!("error: {name}"));
    }
    for (name, text) in [
        ("App.deps.json", r#"{"runtimeTarget": {}, "targets": []}"#),
        ("App.deps.json", "{"),
        ("project.assets.json", "[]"),
    ] {
        let checkout = Checkout::new(&rig);
        checkout.restored("App", CLEAN, &[CLEAN]).write(name, text).audit(&[]).await.exits(2);
    }
}

#[tokio::test]
async fn an_old_build_is_no_finding_once_the_package_is_upgraded() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).restored("Tests", "", &[]);
    checkout.write(
        "App/App.csproj",
        project(CLEAN).replace("</Prop", "<AssemblyName>Shop.$(MSBuildProjectName)</AssemblyName></Prop"),
    );
    for folder in ["App/bin/Release/net8.0", "Tests/bin/Debug/net8.0", "artifacts/publish/App/release"] {
        checkout.write_json(&format!("{folder}/Shop.App.deps.json"), &deps("Shop.App", WEB, VULNERABLE));
    }
    checkout.audit(&["--strict"]).await.exits(0).prints("2 of 2 projects checked");
    checkout.audit(&["App/bin/Release/net8.0/Shop.App.deps.json"]).await.exits(1);
    checkout.write_json("App/bin/Release/net8.0/Plugin.deps.json", &deps("Plugin", WEB, VULNERABLE));
    checkout.audit(&[]).await.exits(1).prints("2 of 2 projects checked");
}

#[tokio::test]
async fn an_assets_file_under_artifacts_finds_its_project() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let mut assets = assets("App", WEB, VULNERABLE);
    assets["project"]["restore"]["outputPath"] = "C:\\work\\App\\..\\artifacts\\obj\\App\\".into();
    checkout.write("App/App.csproj", project(WEB)).write_json("artifacts/obj/App/project.assets.json", &assets);
    for path in [".", "artifacts"] {
        let audit = checkout.audit(&["--strict", path]).await.exits(1);
        assert_eq!(audit.rows(), ["high | Contoso.Json 1.0.0 | Contoso.Web | App/App.csproj:4"]);
    }
}

#[tokio::test]
async fn a_file_that_names_no_packages_is_read() {
    let rig = Rig::start(&[]).await;
    for (name, text) in [
        ("paket.lock", ""),
        ("paket.lock", "STORAGE: NONE\r\nRESTRICTION: == net8.0\r\n\r\nGROUP Build\r\n"),
        ("packages.config", "<packages />"),
        ("packages.lock.json", r#"{"version": 1, "dependencies": {"net8.0": {}}}"#),
        ("packages.lock.json", r#"{"version": 3}"#),
        ("dotnet-tools.json", r#"{"version": 1, "isRoot": true, "tools": {}}"#),
    ] {
        let checkout = Checkout::new(&rig);
        checkout.write(name, text).audit(&["--strict"]).await.exits(0).tells_nothing();
        checkout.audit(&[name]).await.exits(0);
    }
}

#[tokio::test]
async fn a_runtimes_section_of_a_lock_file_is_read_with_its_frameworks() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let mut lock = lock(WEB, &["Contoso.Web/1.0.0 Contoso.Paged/1.0.0", "Contoso.Paged/1.0.0"]);
    lock["dependencies"]["net8.0/linux-x64"] =
        lock_section("", &["Contoso.Paged/1.0.0 Contoso.Json/1.0.0", "Contoso.Json/1.0.0 Contoso.Web/1.0.0"]);
    let audit = checkout.write_json("packages.lock.json", &lock).audit(&[]).await.tells_nothing();
    assert!(audit.rows()[0].contains("| Contoso.Web > Contoso.Paged |"), "{}", audit.out);
}

#[tokio::test]
async fn an_edge_to_nothing_in_a_lock_file_is_only_a_warning() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write("App.csproj", project(WEB)).write_json("packages.lock.json", &lock(WEB, &VULNERABLE[..1]));
    let audit = checkout.audit(&["--strict"]).await.exits(0).prints("1 of 1 project checked");
    audit.tells("warning: packages.lock.json: something depends on Contoso.Json, which has no entry");
}

#[tokio::test]
async fn a_paket_lock_speaks_for_the_projects_that_use_paket() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write(
        "paket.lock",
        "NUGET\n  remote: a\n  specs:\n    Contoso.Web (1.0)\n      Contoso.Json\n    Contoso.Json (1.0)\n",
    );
    checkout.restored("App", WEB, VULNERABLE).write("App/App.csproj", project("")).write("App/paket.references", "");
    checkout.write("Old/Old.fsproj", "<Project />").write("Old/Old.fsproj.paket.references", "");
    let audit = checkout.audit(&["--strict"]).await.exits(1).prints("2 of 2 projects checked");
    assert_eq!(audit.rows(), ["high | Contoso.Json 1.0.0 | Contoso.Web | paket.lock:6"]);

    checkout.restored_with("App", WEB, VULNERABLE, |assets| {
        assets["project"]["restore"]["restoreAuditProperties"] = json!({ "suppressedAdvisories": { ADVISORY: null } });
    });
    checkout.audit(&[]).await.exits(1);
    checkout.audit(&["--exclude", "Old"]).await.exits(0);
}

#[tokio::test]
async fn the_sdks_of_a_global_json_are_read_whatever_else_it_has() {
    let rig = Rig::start(&[]).await;
    for other in ["tools", "packages", "native-tools"] {
        let checkout = Checkout::new(&rig);
        let global = json!({ other: { "dotnet": "8.0.100" }, "msbuild-sdks": { "Contoso.Json": "1.0.0" } });
        checkout.restored("App", CLEAN, &[CLEAN]).write("global.json", global.to_string());
        let rows = checkout.audit(&["--strict"]).await.exits(1).rows();
        assert_eq!(rows, ["high | Contoso.Json 1.0.0 | (direct) | global.json:1"]);
    }
}
