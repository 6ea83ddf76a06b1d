//! A project's files can be of different ages. The old ones neither vouch for it nor fail it.

use serde_json::json;

use crate::{
    projects::{checkout::*, sdk},
    rig::*,
};

const FIXED: &[&str] = &["Contoso.Web/1.0.0 Contoso.Json/1.1.0", "Contoso.Json/1.1.0"];

#[tokio::test]
async fn a_lock_file_that_moved_on_since_the_restore_is_audited_and_fetched_and_an_old_one_is_not() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", WEB, FIXED).write_json("App/packages.lock.json", &lock(WEB, VULNERABLE));
    checkout.audit(&[]).await.exits(1).tells("not checked, because App/packages.lock.json has Contoso.Json 1.0.0");
    checkout.run("prefetch", &[]).await.prints("Fetched 3 packages");
    checkout
        .restored("App", CLEAN, &[CLEAN])
        .audit(&["--strict"])
        .await
        .exits(0)
        .tells("only that restore was audited");
}

#[tokio::test]
async fn an_audit_fails_if_every_project_has_changed_since_its_restore() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).write("App/App.csproj", project(WEB));
    checkout.audit(&[]).await.exits(2).tells("no project was checked");
    checkout.restored("Tool", CLEAN, &[CLEAN]).audit(&[]).await.exits(0).prints("1 of 2 projects checked");
}

#[tokio::test]
async fn a_file_that_lacks_a_reference_or_a_pin_does_not_check_its_project() {
    let rig = Rig::start(&[]).await;
    let empty = json!({ "version": 1, "dependencies": {} });
    let checkout = Checkout::new(&rig);
    checkout.write("App.csproj", project(WEB)).write_json("packages.lock.json", &empty);
    checkout.audit(&["--strict"]).await.exits(2).tells("Contoso.Web was added");

    let checkout = Checkout::new(&rig);
    checkout.write("App/App.fsproj", "<Project />").write("paket.lock", "NUGET\n  remote: a\n    Contoso.Json (2.0)\n");
    checkout.write(
        "App/paket.references",
        "// ours\ngroup Main\n  Contoso.Json content: none\n    exclude a.dll\nFile: a.fs\n",
    );
    checkout.audit(&["--strict"]).await.exits(0);
    checkout
        .write("App/paket.references", "Contoso.Web")
        .audit(&["--strict"])
        .await
        .exits(2)
        .tells("references contoso.web");

    let pinning = |version| {
        format!(
            "<Project><PropertyGroup><ManagePackageVersionsCentrally>true</ManagePackageVersionsCentrally>\
             <CentralPackageTransitivePinningEnabled>true</CentralPackageTransitivePinningEnabled></PropertyGroup>\
             <ItemGroup><PackageVersion Include='Contoso.Json' Version='{version}' /></ItemGroup></Project>"
        )
    };
    let checkout = Checkout::new(&rig);
    checkout
        .restored("App", WEB, FIXED)
        .write("Directory.Packages.props", pinning("1.1"))
        .audit(&["--strict"])
        .await
        .exits(0);
    checkout.write("Directory.Packages.props", pinning("2.0")).audit(&["--strict"]).await.exits(2);
}

#[tokio::test]
async fn what_only_msbuild_could_read_is_a_gap() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]);
    for (project, gap) in [("<Project Sdk='Ours/$(Version)' />", "is left out"), ("<Project>", "is not known")] {
        checkout.write("App/App.csproj", project).audit(&[]).await.exits(0).tells(gap);
        checkout.audit(&["--strict"]).await.exits(2);
    }
}

#[tokio::test]
async fn an_old_build_is_no_finding_beside_a_new_one_or_after_its_runtime_was_upgraded() {
    let rig = Rig::start(&[]).await;
    for (old, new) in [("Debug", "Release"), ("Release", "Debug")] {
        let checkout = Checkout::new(&rig);
        checkout.write_json(
            &format!("App/bin/{old}/App.deps.json"),
            &deps("App", "Contoso.Json/1.0.0", &["Contoso.Json/1.0.0"]),
        );
        checkout.write_json(&format!("App/bin/{new}/App.deps.json"), &deps("App", CLEAN, &[CLEAN]));
        checkout.write("App/App.csproj", project(CLEAN)).audit(&["--strict"]).await.exits(0);
    }
    let checkout = Checkout::new(&rig);
    let runtime = "runtimepack.Contoso.Json/1.0.0";
    checkout.write_json("App/bin/Release/App.deps.json", &deps("App", runtime, &[runtime]));
    checkout.restored("App", "", &[]).audit(&[]).await.exits(1);
    checkout.restored_with("App", "", &[], |assets| {
        declared(assets)["downloadDependencies"] = json!([{ "name": "Contoso.Json", "version": "[1.1.0, 1.1.0]" }]);
    });
    checkout.audit(&["--strict"]).await.exits(0);
}

#[tokio::test]
async fn a_namesake_of_a_projects_build_that_lies_elsewhere_is_audited() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).write("publish/App.deps.json", deps("App", WEB, VULNERABLE).to_string());
    let rows = checkout.audit(&[]).await.exits(1).prints("1 of 1 project checked").rows();
    assert_eq!(rows, ["high | Contoso.Json 1.0.0 | (shipped in publish/App.deps.json) | publish/App.deps.json:1"]);
    checkout.restored("App", WEB, VULNERABLE).audit(&[]).await.prints("\n1 finding ");
}

#[tokio::test]
async fn a_pin_that_restore_does_not_list_is_compared_with_the_central_version_that_restore_read() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored_with("App", WEB, FIXED, |assets| {
        assets["project"]["restore"]["CentralPackageTransitivePinningEnabled"] = true.into();
        declared(assets)["centralPackageVersions"] = json!({ "Contoso.Json": "[1.1.0]" });
    });
    for (version, code) in [("[1.1.0]", 0), ("[2.0.0]", 2)] {
        let versions = sdk::central(true, &[sdk::central_version("Contoso.Json", version)]);
        checkout.write("Directory.Packages.props", versions).audit(&["--strict"]).await.exits(code);
    }
}
