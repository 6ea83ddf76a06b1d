//! `fix` warns of what it did not check, and only in the projects that a change reaches.

use serde_json::json;

use super::{plans::FAMILY, sdk::*, *};
use crate::projects::checkout::lock;

const OTHER: &str = "Other/Other.csproj";

/// The library needs a raise, which reaches the application. The other project has the same packages, and needs none.
fn solution(site: &Site) -> Solution<'_> {
    site.checkout([
        (LIB, project("net8.0", &[reference("A", "1.0.0")])),
        (APP, project("net8.0", &[project_reference("Lib")])),
        (OTHER, project("net8.0", &[reference("A", "1.1.0")])),
    ])
}

/// The files that the warnings of a run begin with.
async fn warned_of(checkout: &Solution<'_>, text: &str) -> Vec<String> {
    let ended = checkout.fix(&["--apply"]).await.exits(0).tells(text);
    ended.errors.lines().map(|line| line.split(": ").nth(1).unwrap().to_owned()).collect()
}

#[tokio::test]
async fn a_runtime_identifier_draws_a_warning() {
    let site = Site::of(FAMILY).await;
    let checkout = solution(&site);
    for project in [APP, OTHER] {
        checkout.edit_assets(project, |assets| assets["targets"]["net8.0/win-x64"] = json!({}));
    }
    assert_eq!(warned_of(&checkout, "it has a runtime identifier").await, [APP]);
}

#[tokio::test]
async fn a_runtime_identifier_that_only_a_release_build_has_draws_a_warning() {
    let site = Site::of(FAMILY).await;
    let runtime = r#"<RuntimeIdentifier Condition="'$(Configuration)' == 'Release'">win-x64</RuntimeIdentifier>"#;
    let app = project("net8.0", &[reference("A", "1.0.0")]);
    let checkout = site.checkout([(APP, app.clone())]);
    checkout.write(APP, app.replace("</PropertyGroup>", &format!("{runtime}</PropertyGroup>")));
    assert_eq!(warned_of(&checkout, "it has a runtime identifier").await, [APP]);
}

#[tokio::test]
async fn a_binding_redirect_for_a_package_that_moves_draws_a_warning() {
    let site = Site::of(FAMILY).await;
    let checkout = solution(&site);
    let redirect = |name| {
        format!(
            "<dependentAssembly><assemblyIdentity name='{name}' /><bindingRedirect newVersion='1.0.0.0' /></dependentAssembly>"
        )
    };
    let redirects = ["A", "C", "Unrelated"].map(redirect).concat();
    let configuration = format!(
        "<configuration><assemblyBinding xmlns='urn:schemas-microsoft-com:asm.v1'>{redirects}</assemblyBinding></configuration>"
    );
    checkout.write("App/Web.config", &configuration).write("Other/app.config", &configuration);
    assert_eq!(warned_of(&checkout, "its bindingRedirect for C").await, ["App/Web.config"; 2]);
}

#[tokio::test]
async fn a_binding_redirect_for_a_package_that_only_follows_its_parent_draws_a_warning() {
    let site = Site::of("A 1.0.0: B 1.0.0\nA 1.1.0: B 1.1.0\nB 1.0.0 1.1.0\n! A [1.0.0]").await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    let redirect = "<dependentAssembly><assemblyIdentity name='B' /><bindingRedirect /></dependentAssembly>";
    checkout.write("App/App.config", redirect);
    assert_eq!(warned_of(&checkout, "its bindingRedirect for B").await, ["App/App.config"]);
}

#[tokio::test]
async fn a_lock_file_that_a_change_outdates_draws_a_warning() {
    let site = Site::of(FAMILY).await;
    let checkout = solution(&site);
    checkout.write_json("App/packages.lock.json", &lock("", &["A/1.0.0 C/1.0.0", "C/1.0.0"]));
    checkout.write_json("Other/packages.lock.json", &lock("A/1.1.0", &["A/1.1.0 C/1.1.0", "C/1.1.0"]));
    assert_eq!(warned_of(&checkout, "a locked restore will reject it").await, ["App/packages.lock.json"]);
}

#[tokio::test]
async fn a_new_central_version_reaches_the_projects_that_have_the_package() {
    let site = Site::of(FAMILY).await;
    let for_windows = |items: &[String]| {
        project("net8.0", items)
            .replace("</PropertyGroup>", "<RuntimeIdentifier>win-x64</RuntimeIdentifier></PropertyGroup>")
    };
    let checkout = site.checkout([
        (CENTRAL, central(true, &[central_version("Stuck", "1.0.0")])),
        (APP, for_windows(&[reference("Stuck", "")])),
        (OTHER, for_windows(&[])),
    ]);
    assert_eq!(warned_of(&checkout, "NU1605").await, [APP]);
}

#[tokio::test]
async fn the_plan_has_the_warnings_and_names_only_the_first_few_projects_of_a_kind() {
    let site = Site::of(FAMILY).await;
    let paths = (1..=5).map(|number| format!("P{number}/P{number}.csproj"));
    let checkout = site.checkout(paths.clone().map(|path| (path, project("net8.0", &[reference("C", "1.0.0")]))));
    for path in paths {
        checkout.edit_assets(&path, |assets| assets["targets"]["net8.0/win-x64"] = json!({}));
    }
    let plan = checkout.plan(&[]).await;
    assert_eq!(items(&plan["warnings"]).count(), 3);
    assert!(text(&plan["warnings"][2]).ends_with("the same holds for 2 more"), "{plan:#}");
}

#[tokio::test]
async fn a_packages_config_project_that_references_a_changed_library_draws_warnings() {
    let site = Site::of(FAMILY).await;
    let checkout = solution(&site);
    let configuration = "<configuration><dependentAssembly><assemblyIdentity name='A' />\
        <bindingRedirect newVersion='1.0.0.0' /></dependentAssembly></configuration>";
    for (name, referenced) in [("Web", "Middle"), ("Middle", "Lib"), ("Apart", "Other")] {
        let project = format!("<Project><ItemGroup>{}</ItemGroup></Project>", project_reference(referenced));
        checkout.write(&format!("{name}/{name}.csproj"), project);
        checkout.write(&format!("{name}/packages.config"), "<packages><package id='C' version='1.1.0' /></packages>");
    }
    checkout.write("Web/Web.config", configuration).write("Apart/Web.config", configuration);
    for given in ["Lib", "."] {
        let plan = checkout.plan(&[given]).await;
        let files: Vec<_> = items(&plan["warnings"]).filter_map(|warning| text(warning).split(": ").next()).collect();
        assert_eq!(files, ["Web/Web.config", "Middle/Middle.csproj", "Web/Web.csproj"], "{plan:#}");
    }
}
