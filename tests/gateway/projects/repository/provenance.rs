//! What an audit says of projects that a build generates, and of those that were deleted.

use std::fs;

use crate::{projects::checkout::*, rig::*};

#[tokio::test]
async fn a_generated_projects_findings_point_at_the_project_whose_build_writes_it() {
    let rig = Rig::start(&[]).await;
    for (output, restored_in) in
        [("App/obj", "App/obj"), ("App/bin", "App/obj"), ("artifacts/obj/App", "artifacts/obj/App")]
    {
        let checkout = Checkout::new(&rig);
        let mut own = assets("App", CLEAN, &[CLEAN]);
        own["project"]["restore"]["outputPath"] = format!("C:/work/{restored_in}/").into();
        checkout
            .write("App/App.csproj", project(CLEAN))
            .write_json(&format!("{restored_in}/project.assets.json"), &own);
        checkout.restored_in(&format!("{output}/Debug"), "Worker", WEB, VULNERABLE);
        let rows = checkout.audit(&["--strict"]).await.exits(1).tells_nothing().rows();
        let via = format!("(shipped in {output}/Debug/Worker/Worker.csproj)");
        assert_eq!(rows, [format!("high | Contoso.Json 1.0.0 | {via} | App/App.csproj:1")]);
    }
}

#[tokio::test]
async fn a_generated_project_is_never_out_of_date() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).restored_in("App/obj/Debug", "Worker", "", &[]);
    checkout.write("App/App.csproj", project("")).write("Directory.Build.props", project(CLEAN));
    checkout.audit(&["--strict"]).await.exits(0).tells_nothing().prints("2 of 2 projects checked");
}

#[tokio::test]
async fn what_a_deleted_project_left_is_audited_and_said_to_be_needless_unless_it_is_named() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("Old", WEB, VULNERABLE);
    fs::remove_file(checkout.dir.path().join("Old/Old.csproj")).unwrap();
    checkout.audit(&[]).await.exits(1).tells("Old/obj/project.assets.json: its project file has moved or is gone");
    checkout.audit(&["Old/obj/project.assets.json"]).await.exits(1).tells_nothing();
}

#[tokio::test]
async fn the_failed_restore_of_a_deleted_project_fails_no_command() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).restored_with("Old", WEB, &[], |assets| {
        assets["logs"] = serde_json::json!([{ "code": "NU1101", "level": "Error", "message": "No such package" }]);
    });
    checkout.audit(&[]).await.exits(2);
    fs::remove_file(checkout.dir.path().join("Old/Old.csproj")).unwrap();
    for (command, flags) in [("audit", &["--strict"][..]), ("fix", &[]), ("prefetch", &[])] {
        let ended = checkout.run(command, flags).await.exits(0).tells("can be deleted");
        assert!(!ended.errors.contains("error:"), "{}", ended.errors);
    }
}

#[tokio::test]
async fn a_project_below_the_assets_file_of_another_is_generated_whatever_the_folder_is_called() {
    let rig = Rig::start(&[]).await;
    for output in [".artifacts/obj/App", "obj/App", "build/first"] {
        let checkout = Checkout::new(&rig);
        let mut own = assets("App", CLEAN, &[CLEAN]);
        own["project"]["restore"]["outputPath"] = format!("C:/work/{output}/").into();
        checkout.write("App/App.csproj", project(CLEAN)).write_json(&format!("{output}/project.assets.json"), &own);
        checkout.restored_in(&format!("{output}/Debug"), "Worker", WEB, VULNERABLE);
        checkout.audit(&["--strict", "App/App.csproj"]).await.exits(1).prints("App/App.csproj:1");
        checkout.run("fix", &["--apply"]).await.exits(1).prints("a build generates");
        let worker = checkout.dir.path().join(output).join("Debug/Worker/Worker.csproj");
        assert_eq!(fs::read_to_string(worker).unwrap(), project(WEB));
    }
}
