//! An app never ships less than its library was compiled against.

use super::{sdk::*, *};

/// The finding is below `Design`, whose fixed version also takes a newer `Relational`.
const ORM: &str = "
    Orm.Design 8.0.0: Orm.Relational 8.0.0; Json 1.0.0
    Orm.Design 8.0.11: Orm.Relational 8.0.11; Json 1.0.1
    Orm.Relational 8.0.0: Orm 8.0.0
    Orm.Relational 8.0.2: Orm 8.0.2
    Orm.Relational 8.0.11: Orm 8.0.11
    Orm 8.0.0 8.0.2 8.0.11
    Json 1.0.0 1.0.1
    ! Json [1.0.0]
";
const PROVIDER: &str = "MySql 2.0.0: Orm.Relational [8.0.2, 8.0.999]";

fn library(design: &str) -> String {
    project("net8.0", &[reference("MySql", "2.0.0"), with(reference("Orm.Design", design), PRIVATE)])
}

fn solution<'a>(site: &'a Site, in_app: &[String]) -> Solution<'a> {
    let items = [in_app, &[project_reference("Lib")]].concat();
    site.checkout([(LIB, library("8.0.0")), (APP, project("net8.0", &items))])
}

#[test]
fn the_judge_sees_an_app_that_ships_less_than_its_library_was_compiled_against() {
    let packages = Packages::parse(&format!("{ORM}{PROVIDER}"));
    let [before, after] = ["8.0.0", "8.0.11"].map(|design| {
        let files = [(LIB.into(), library(design)), (APP.into(), project("net8.0", &[project_reference("Lib")]))];
        Restore::of(&files.into(), &packages)
    });
    let problems = new_problems(&before, &after);
    assert!(problems.len() == 2 && problems[1].contains("ships less than orm.relational 8.0.11"), "{problems:?}");
}

#[tokio::test]
async fn the_librarys_public_reference_is_raised_along_with_its_private_one() {
    let site = Site::of(&format!(
        "{ORM}{PROVIDER}\nMySql 2.1.0: Orm.Relational 8.0.2\nMySql 2.2.0 2.3.0: Orm.Relational 8.0.11"
    ))
    .await;
    let in_library = ["raise MySql 2.2.0 in Lib/Lib.csproj", "raise Orm.Design 8.0.11 in Lib/Lib.csproj"];
    assert_eq!(changes(&solution(&site, &[]).apply(&[]).await), in_library);
    assert_eq!(changes(&solution(&site, &[]).apply(&["Lib"]).await), in_library);
}

#[tokio::test]
async fn without_a_newer_provider_the_library_gets_a_public_reference_to_the_topmost_package() {
    let site = Site::of(&format!("{ORM}{PROVIDER}")).await;
    let plan = solution(&site, &[]).apply(&[]).await;
    let expected = ["raise Orm.Design 8.0.11 in Lib/Lib.csproj", "pin Orm.Relational 8.0.11 in Lib/Lib.csproj"];
    assert_eq!(changes(&plan), expected);
    assert_eq!(plan["changes"][1]["private"], false);

    let alone = site.checkout([(LIB, library("8.0.0"))]).apply(&[]).await;
    assert_eq!(changes(&alone), expected[..1]);
}

#[tokio::test]
async fn an_apps_own_reference_follows_its_library() {
    let site = Site::of(&format!("{ORM}{PROVIDER}")).await;
    let plan = solution(&site, &[reference("Orm.Relational", "8.0.2")]).apply(&[]).await;
    assert_eq!(changes(&plan)[0], "raise Orm.Relational 8.0.11 in App/App.csproj");
}

#[tokio::test]
async fn a_raise_without_a_cure_is_not_made() {
    let site =
        Site::of(&format!("{}{PROVIDER}", ORM.replace("Relational 8.0.11:", "Relational 8.0.11 unlisted:"))).await;
    assert_eq!(changes(&solution(&site, &[]).apply(&[]).await), ["pin Json 1.0.1 in Lib/Lib.csproj"]);

    let unlisted = ORM.replace("Relational 8.0.11:", "Relational 8.0.11 unlisted:");
    let site = Site::of(&format!("{unlisted}{PROVIDER}\n! Orm.Design [8.0.0]")).await;
    let plan = solution(&site, &[]).apply(&[]).await;
    assert!(reason(&plan).contains("while App/App.csproj would ship a lower version"), "{plan:#}");
}

#[tokio::test]
async fn what_an_app_already_lacked_stops_no_other_change() {
    let site = Site::of(&format!("{ORM}{PROVIDER}\nZip 1.0.0 1.0.1\n! Zip [1.0.0]")).await;
    let app = project("net8.0", &[project_reference("Lib"), reference("Zip", "1.0.0")]);
    let plan = site.checkout([(LIB, library("8.0.11")), (APP, app)]).apply(&[]).await;
    assert_eq!(changes(&plan), ["raise Zip 1.0.1 in App/App.csproj"]);
}

#[tokio::test]
async fn a_raise_behind_a_private_project_reference_is_cured_too() {
    let site = Site::of(&format!("{ORM}{PROVIDER}")).await;
    let checkout = site.checkout([
        ("Core/Core.csproj", project("net8.0", &[reference("Orm.Design", "8.0.0")])),
        (LIB, project("net8.0", &[reference("MySql", "2.0.0"), with(project_reference("Core"), PRIVATE)])),
        (APP, project("net8.0", &[project_reference("Lib")])),
    ]);
    let expected = ["raise Orm.Design 8.0.11 in Core/Core.csproj", "pin Orm.Relational 8.0.11 in Lib/Lib.csproj"];
    assert_eq!(changes(&checkout.apply(&[]).await), expected);
}

#[tokio::test]
async fn a_pin_in_a_library_outdates_the_restore_of_an_earlier_publish() {
    let site = Site::of("Parent 1.0.0: Zip 1.0.0\nZip 1.0.0 1.0.1\n! Zip [1.0.0]").await;
    let checkout = site.checkout([
        (LIB, project("net8.0", &[reference("Parent", "1.0.0")])),
        (APP, project("net8.0", &[project_reference("Lib")])),
    ]);
    let mut published: Value = serde_json::from_str(&checkout.read("App/obj/project.assets.json")).unwrap();
    published["project"]["restore"]["outputPath"] = "/repo/App/obj/publish/win-x64/".into();
    published["libraries"]["Lib/1.0.0"] =
        serde_json::json!({ "type": "project", "path": "../Lib/Lib.csproj", "msbuildProject": "../Lib/Lib.csproj" });
    assert_eq!(changes(&checkout.apply(&[]).await), ["pin Zip 1.0.1 in Lib/Lib.csproj"]);
    checkout.restore();
    checkout.write_json("App/obj/publish/win-x64/project.assets.json", &published);
    checkout.audit(&["--strict"]).await.exits(0);
}
