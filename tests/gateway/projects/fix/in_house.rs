//! What upstream does not have stays as restore left it, and the rest of the project is still fixed.

use super::{plans::FAMILY, sdk::*, *};

#[tokio::test]
async fn a_reference_beside_an_in_house_package_is_raised() {
    let site = Site::of(FAMILY).await.with_in_house("Corp.Web 1.0.0: Corp.Core 1.0.0\nCorp.Core 1.0.0");
    let plan = site.app(&[reference("A", "1.0.0"), reference("Corp.Web", "1.0.0")]).apply(&[]).await;
    assert_eq!(changes(&plan), ["raise A 1.1.0 in App/App.csproj"]);
    assert!(text(&plan["warnings"][0]).ends_with("as restore left them: Corp.Core 1.0.0, Corp.Web 1.0.0"), "{plan:#}");
}

#[tokio::test]
async fn an_in_house_package_keeps_its_dependencies_and_their_ranges() {
    let site = Site::of(FAMILY).await.with_in_house("Corp.Open 1.0.0: C 1.0.0\nCorp.Exact 1.0.0: C [1.0.0]");
    assert_eq!(
        changes(&site.app(&[reference("Corp.Open", "1.0.0")]).apply(&[]).await),
        ["pin C 1.1.0 in App/App.csproj"]
    );
    let plan = site.app(&[reference("Corp.Exact", "1.0.0")]).apply(&[]).await;
    assert!(reason(&plan).contains("outside the range of Corp.Exact"), "{plan:#}");
}

#[tokio::test]
async fn it_is_never_raised_to_what_upstream_has_under_its_id() {
    let upstream = format!("{FAMILY}\nCorp.Web 1.0.1\nCorp.Bad 1.0.1\n! Corp.Bad [1.0.0]");
    let site = Site::of(&upstream).await.with_in_house("Corp.Web 1.0.0: C 1.0.0; Corp.Bad 1.0.0\nCorp.Bad 1.0.0");
    let plan = site.app(&[reference("Corp.Web", "1.0.0")]).apply(&[]).await;
    assert_eq!(changes(&plan), ["pin C 1.1.0 in App/App.csproj"]);
    assert!(reason(&plan).contains("upstream does not have"), "{plan:#}");
}

#[tokio::test]
async fn a_floating_reference_that_has_moved_on_stops_nothing() {
    let site = Site::of(&format!("{FAMILY}\nFloats 1.0.0 1.1.0 1.2.0")).await;
    let library = |version| project("net8.0", &[reference("A", "1.0.0"), reference("Floats", version)]);
    let checkout = site.checkout([(LIB, library("1.1.0")), (APP, project("net8.0", &[project_reference("Lib")]))]);
    fs::write(checkout.path(LIB), library("1.*")).unwrap();
    checkout.edit_assets(LIB, |assets| {
        assets["project"]["frameworks"]["net8.0"]["dependencies"]["Floats"]["version"] = "[1.*, )".into();
    });
    let plan = checkout.plan(&[]).await;
    assert_eq!(changes(&plan), ["raise A 1.1.0 in Lib/Lib.csproj"]);
    assert_eq!(items(&plan["unchecked"]).count(), 0, "{plan:#}");
}
