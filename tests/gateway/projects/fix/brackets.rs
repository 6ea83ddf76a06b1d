//! Versions in brackets are raised last, and stay in their brackets.

use serde_json::json;

use super::{plans::FAMILY, sdk::*, *};

#[tokio::test]
async fn a_vulnerable_version_is_raised_inside_its_brackets() {
    let site = Site::of(FAMILY).await;
    for written in ["[@]", "[@, )", "[@,2.0.0)", "[@, 1.1.0]"] {
        let checkout = site.app(&[reference("C", &written.replace('@', "1.0.0"))]);
        checkout.apply(&[]).await;
        assert_eq!(checkout.read(APP), project("net8.0", &[reference("C", &written.replace('@', "1.1.0"))]));
    }
    let request = json!({ "framework": "net8.0", "packages": [{ "id": "C", "range": "[1.0.0]" }] });
    assert_eq!(changes(&site.rig.post("/v1/-/fix", request.to_string()).await.ok().json()), ["raise C 1.1.0"]);
}

#[tokio::test]
async fn it_leaves_neither_its_major_version_nor_its_upper_bound() {
    let site = Site::of(&format!("{FAMILY}\nOld 1.0.0 2.0.0\n! Old [1.0.0]")).await;
    for item in [reference("Old", "[1.0.0]"), reference("Old", "[1.0.0, )"), reference("C", "[1.0.0, 1.1.0)")] {
        let plan = site.app(&[item]).apply(&[]).await;
        assert!(changes(&plan).is_empty() && reason(&plan).contains("has brackets, so it stays within"), "{plan:#}");
    }
}

#[tokio::test]
async fn a_parent_in_brackets_is_raised_only_if_nothing_else_clears_the_finding() {
    let site = Site::of(&format!("{FAMILY}\nExact 1.0.0: C [1.0.0]\nExact 1.0.1: C [1.1.0]")).await;
    let planned = async |id| changes(&site.app(&[reference(id, "[1.0.0]")]).apply(&[]).await);
    assert_eq!(planned("A").await, ["pin C 1.1.0 in App/App.csproj"]);
    assert_eq!(planned("Exact").await, ["raise Exact 1.0.1 in App/App.csproj"]);
}

#[tokio::test]
async fn two_libraries_with_one_exact_version_are_raised_together() {
    let site = Site::of(FAMILY).await;
    let each = project("net8.0", &[reference("C", "[1.0.0]")]);
    let app = project("net8.0", &[project_reference("Lib"), project_reference("Other")]);
    let plan = site.checkout([(LIB, each.clone()), ("Other/Other.csproj", each), (APP, app)]).apply(&[]).await;
    assert_eq!(changes(&plan), ["raise C 1.1.0 in Lib/Lib.csproj", "raise C 1.1.0 in Other/Other.csproj"]);
}
