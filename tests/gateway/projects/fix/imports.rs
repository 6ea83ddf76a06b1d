//! The imports that `fix` follows to a version, and those that it can do without.

use super::{plans::FAMILY, sdk::*, *};

fn shared(body: &str) -> String {
    format!("<Project>{body}</Project>")
}

/// Applies a plan after the restored files were replaced by others that say the same, and returns its changes.
async fn applied(checkout: &Solution<'_>, files: &[(&str, String)]) -> Vec<String> {
    for (path, text) in files {
        checkout.write(path, text);
    }
    changes(&checkout.fix(&["--apply", "--format", "json"]).await.exits(0).tells_nothing().json())
}

#[tokio::test]
async fn a_file_that_is_imported_under_several_conditions_counts_under_each() {
    let site = Site::of(FAMILY).await;
    let frameworks = "net10.0;net8.0;netstandard2.0";
    let item = with(reference("C", "1.0.0"), r#"Condition="'$(TargetFramework)' != 'net10.0'""#);
    let checkout = site.checkout([(APP, project(frameworks, &[item]))]);
    let import = |name| format!(r#"<Import Project="../older.props" Condition="'$(TargetFramework)' == '{name}'" />"#);
    let imports = ["net8.0", "netstandard2.0", "net8.0"].map(import).concat();
    let files = [
        (APP, project(frameworks, &[""; 0]).replace("</Project>", &format!("{imports}</Project>"))),
        ("older.props", shared(r#"<Import Project="inner.props" />"#)),
        (
            "inner.props",
            shared(&format!(r#"<Import Project="older.props" /><ItemGroup>{}</ItemGroup>"#, reference("C", "1.0.0"))),
        ),
    ];
    assert_eq!(applied(&checkout, &files).await, ["raise C 1.1.0 in inner.props"]);
}

#[tokio::test]
async fn an_import_of_the_file_above_is_followed_however_it_is_spelt() {
    let site = Site::of(FAMILY).await;
    for above in [
        "$([MSBuild]::GetPathOfFileAbove($(MSBuildThisFile), $(MSBuildThisFileDirectory)..))",
        "$([MSBuild]::GetPathOfFileAbove('$(MSBuildThisFileName)$(MSBuildThisFileExtension)', '..'))",
        "$([MSBuild]::GetDirectoryNameOfFileAbove($([MSBuild]::NormalizePath($(MSBuildThisFileDirectory), ..)), $(MSBuildThisFile)))/$(MSBuildThisFile)",
    ] {
        let files = [
            (APP, project("net8.0", &[reference("C", "$(V)")])),
            ("App/Directory.Build.props", shared(&format!(r#"<Import Project="{above}" />"#))),
            ("Directory.Build.props", shared("<PropertyGroup><V>1.0.0</V></PropertyGroup>")),
        ];
        let changes = applied(&site.app(&[reference("C", "1.0.0")]), &files).await;
        assert_eq!(changes, ["raise C 1.1.0 in Directory.Build.props"], "{above}");
    }
}

#[tokio::test]
async fn an_optional_hook_stops_no_change_unless_a_file_sets_it() {
    let site = Site::of(FAMILY).await;
    let hook = shared(r#"<Import Project="$(Extra)" Condition="Exists('$(Extra)')" />"#);
    for (properties, arguments, code) in [
        ("", "", 0),
        (r#"<Extra Condition="'$(CI)' == 'true'">ci.targets</Extra>"#, "", 1),
        ("", "-p:Extra=ci.targets", 1),
    ] {
        let checkout = site.app(&[reference("C", "1.0.0")]);
        checkout.write(APP, project("net8.0", &[reference("C", "$(V)")])).write("Directory.Build.targets", &hook);
        checkout.write(
            "Directory.Build.props",
            shared(&format!("<PropertyGroup><V>1.0.0</V>{properties}</PropertyGroup>")),
        );
        checkout.write("Directory.Build.rsp", arguments);
        checkout.fix(&["--apply"]).await.exits(code);
    }
}
