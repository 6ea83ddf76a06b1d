//! A solution or a project file stands for its projects, in every command.

use serde_json::json;

use crate::{projects::checkout::*, rig::*};

const CLASSIC: &str = "\u{FEFF}\r\nMicrosoft Visual Studio Solution File, Format Version 12.00\r\n\
    Project(\"{2150E333}\") = \"src\", \"src\", \"{1}\"\r\nEndProject\r\n\
    Project(\"{FAE04EC0}\") = \"App, the first\", \"App\\App.csproj\", \"{2}\"\r\nEndProject\r\n\
    Project(\"{E53339B2}\") = \"compose\", \"absent.dcproj\", \"{3}\"\r\nEndProject\r\n";

fn listing(projects: &[&str]) -> String {
    let entries: String = projects.iter().map(|name| format!("<Project Path='{name}/{name}.csproj' />")).collect();
    format!("<Solution><Folder Name='/src/'>{entries}</Folder></Solution>")
}

#[tokio::test]
async fn each_kind_of_list_stands_for_its_projects_and_for_no_other() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let old = "Contoso.Json/1.0.0";
    checkout.restored("App", old, &[old]).restored("Other", old, &[old]);
    checkout.restored_in("App", "Nested", old, &[old]).write("App/Beside.csproj", project(""));
    checkout.write("All.sln", CLASSIC).write("All.slnx", listing(&["App"]));
    let filter = json!({ "solution": { "path": "..\\All.sln", "projects": ["App\\App.csproj"] } });
    checkout.write_json("filters/App.slnf", &filter);
    for path in ["All.sln", "./All.slnx", "filters/App.slnf", "App/App.csproj"] {
        let audit = checkout.audit(&[path, "--strict"]).await.exits(1).tells_nothing().prints("1 of 1 project checked");
        assert_eq!(audit.rows(), ["high | Contoso.Json 1.0.0 | (direct) | App/App.csproj:4"], "{path}");
        checkout.run("prefetch", &[path]).await.exits(0).tells_nothing().prints("Fetched 1 package ");
        let plan = checkout.run("fix", &[path, "--format", "json"]).await.exits(1).json();
        let files = plan["changes"].as_array().unwrap().iter().map(|change| change["file"].as_str().unwrap());
        assert_eq!(Vec::from_iter(files), ["App/App.csproj"], "{plan:#}");
    }
    checkout.audit(&["App/Beside.csproj"]).await.exits(2).tells("its obj folder holds the restore of App/App.csproj");
    checkout.audit(&["All.slnx", "Other"]).await.prints("2 of 2 projects checked");
}

#[tokio::test]
async fn a_named_project_brings_its_assets_from_anywhere_and_the_projects_that_it_generates() {
    let rig = Rig::start(&[]).await;
    for output in ["App/obj", "artifacts/obj/App"] {
        let checkout = Checkout::new(&rig);
        let mut own = assets("App", CLEAN, &[CLEAN]);
        own["project"]["restore"]["outputPath"] = format!("C:/work/{output}/").into();
        checkout.write("App/App.csproj", project(CLEAN)).write_json(&format!("{output}/project.assets.json"), &own);
        let worker = format!("{output}/Debug/Worker");
        let mut generated = assets("Worker", WEB, VULNERABLE);
        generated["project"]["restore"]["projectPath"] = format!("C:/work/{worker}/Worker.csproj").into();
        generated["project"]["restore"]["outputPath"] = format!("C:/work/{worker}/obj/").into();
        checkout.write(&format!("{worker}/Worker.csproj"), project(WEB));
        checkout.write_json(&format!("{worker}/obj/project.assets.json"), &generated);
        checkout.write("Damaged/obj/project.assets.json", "{");
        checkout
            .audit(&["App/App.csproj", "--strict"])
            .await
            .exits(1)
            .tells_nothing()
            .prints("2 of 2 projects checked");
    }
}

#[tokio::test]
async fn a_list_whose_projects_cannot_all_be_had_never_passes() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]).write("New/New.csproj", project(WEB));
    for (solution, cause) in [
        (listing(&["App", "Gone"]), "it lists Gone/Gone.csproj, which does not exist"),
        (listing(&["App", "New"]), "New/New.csproj: it has no dependency file"),
        (listing(&["New"]), "All.slnx: it has no dependency file"),
        (listing(&[]), "it lists no project"),
        ("<Solution><Project".to_owned(), "not well-formed XML"),
        ("<Solution></Project>".to_owned(), "it is not well-formed XML: expected"),
    ] {
        checkout.write("All.slnx", solution).audit(&["All.slnx", "--strict"]).await.exits(2).tells(cause);
    }
    checkout.write("All.slnx", listing(&["App", "New"]));
    checkout.audit(&["All.slnx", "--strict", "--exclude", "New"]).await.exits(0);
    checkout.audit(&["Absent.csproj"]).await.exits(2).tells("error: Absent.csproj");
}

#[tokio::test]
async fn a_named_project_brings_its_builds_from_the_artifacts_folder() {
    let rig = Rig::start(&[]).await;
    let runtime = "runtimepack.Contoso.Json/1.0.0";
    for output in ["bin", "publish"] {
        let checkout = Checkout::new(&rig);
        let mut own = assets("App", "", &[]);
        own["project"]["restore"]["outputPath"] = "C:/work/artifacts/obj/App/".into();
        checkout.write("App/App.csproj", project("")).write_json("artifacts/obj/App/project.assets.json", &own);
        checkout.write_json("artifacts/bin/Other/release/Other.deps.json", &deps("Other", runtime, &[runtime]));
        checkout.audit(&["--strict", "App/App.csproj"]).await.exits(0);
        checkout
            .write_json(&format!("artifacts/{output}/App/release/App.deps.json"), &deps("App", runtime, &[runtime]));
        checkout.audit(&["--strict", "App/App.csproj"]).await.exits(1).prints("1 of 1 project checked");
    }
}

#[tokio::test]
async fn a_web_site_in_a_solution_is_audited_and_a_solution_folder_is_not() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let packages = "<packages><package id='Contoso.Json' version='1.0.0' /></packages>";
    checkout
        .restored("App", CLEAN, &[CLEAN])
        .write("Site/packages.config", packages)
        .write("src/packages.config", packages);
    let site = |rest: &str| format!("{CLASSIC}Project(\"{{E24C65DC}}\") = \"Site\", {rest}\r\nEndProject\r\n");
    for (name, solution) in [
        ("All.sln", site("\"Site\\\", \"{4}\"")),
        ("All.sln", site("\"http://localhost:8080\", \"{4}\"\r\n\t\tSlnRelativePath = \"Site\\\"")),
        ("All.slnx", listing(&["App"]).replace("</Folder>", "<Project Path='Site/' Type='Website' /></Folder>")),
    ] {
        let audit = checkout.write(name, solution).audit(&[name, "--strict"]).await;
        audit.exits(1).prints("Site/packages.config:1").prints("2 of 2 projects checked");
    }
}
