//! Exit code 0 from `prefetch` means that the restore works offline.

use std::io::{Cursor, Write};

use serde_json::{Value, json};
use zip::{ZipWriter, write::SimpleFileOptions};

use crate::{
    policy::under,
    projects::checkout::*,
    rig::*,
    upstream::{Bucket, Release, Reply},
};

/// Fills the rig's store, and leaves the rig serving it offline.
async fn prefetch_and_go_offline(rig: &mut Rig, checkout: &Checkout) -> Ended {
    rig.stop().await;
    let index = rig.upstream.index_url();
    let arguments = ["prefetch", "--upstream", &index, "--data-dir", rig.dir.path().to_str().unwrap()];
    let ended = run_in(checkout.dir.path(), &arguments, &[]).await;
    rig.restart(&[("upstream.offline", "true")]).await;
    ended
}

async fn assert_restores(rig: &Rig, lower_ids: &[&str]) {
    for id in lower_ids {
        for resource in ["versions-json", "index-json", "1.0.0/nupkg"] {
            assert_eq!(rig.get(&format!("/v1/{id}/{resource}")).await.status, 200, "{id} {resource}");
        }
    }
}

fn releases<const N: usize>(ids: [&str; N]) -> [Release; N] {
    ids.map(|id| Release::new(id, "1.0.0"))
}

#[tokio::test]
async fn targeting_packs_and_msbuild_sdks_with_their_dependencies_are_fetched() {
    let plain = releases(["Pack.Ref", "Sdk.Global", "Sdk.Element", "Sdk.Import", "Sdk.Script", "Sdk.Part"]);
    let host = Release::new("Sdk.Host", "1.0.0").needing("Sdk.Part", "1.0.0");
    let mut rig = Rig::with_releases(plain.into_iter().chain([host]), &[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored_with("App", "", &[], |assets| {
        declared(assets)["downloadDependencies"] = json!([{ "name": "Pack.Ref", "version": "[1.0.0, 1.0.0]" }]);
    });
    checkout.write("global.json", r#"{ /* ours */ "msbuild-sdks": { "Sdk.Global": "1.0.0" } }"#);
    checkout.write(
        "App/App.csproj",
        "<Project Sdk='Microsoft.NET.Sdk; Sdk.Host/1.0.0'><Sdk Name='Sdk.Element' Version='1.0' /></Project>",
    );
    checkout.write(
        "Directory.Build.props",
        "<Project><Import Project='Sdk.props' Sdk='Sdk.Import' Version='1.0.0' /></Project>",
    );
    checkout.write("build.cs", "#:sdk Sdk.Script@1.0.0\n").write("dirs.proj", "<Project Sdk='Sdk.Other/$(Version)' />");
    prefetch_and_go_offline(&mut rig, &checkout)
        .await
        .exits(0)
        .tells("dirs.proj: the SDK Sdk.Other/$(Version) is left out");
    assert_restores(
        &rig,
        &["pack.ref", "sdk.global", "sdk.host", "sdk.part", "sdk.element", "sdk.import", "sdk.script"],
    )
    .await;
}

#[tokio::test]
async fn a_project_that_is_named_by_its_assets_file_gets_its_sdks_too() {
    let rig = Rig::with_releases(releases(["Sdk.Global", "Sdk.Own"]), &[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", "", &[]).write("App/App.csproj", "<Project Sdk='Sdk.Own/1.0.0' />");
    checkout.write("global.json", r#"{ "msbuild-sdks": { "Sdk.Global": "1.0.0" } }"#);
    for path in ["App/obj/project.assets.json", "App/obj", "App"] {
        checkout.run("prefetch", &[path]).await.exits(0).prints("Fetched 2 packages");
    }
    checkout.run("prefetch", &["--exclude", "global.json"]).await.prints("Fetched 1 package ");
}

#[tokio::test]
async fn an_sdk_whose_dependency_cannot_be_had_fails_the_prefetch() {
    let rig = Rig::with_releases([Release::new("Sdk.Host", "1.0.0").needing("Sdk.Part", "1.0.0")], &[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write("global.json", r#"{ "msbuild-sdks": { "Sdk.Host": "1.0.0" } }"#);
    checkout.run("prefetch", &[]).await.exits(1).prints("Could not fetch sdk.part 1.0.0");
}

#[tokio::test]
async fn a_tool_is_fetched_with_its_package_for_each_runtime() {
    let all = releases(["Tool", "Tool.linux-x64", "Tool.win-x64"]);
    let settings = "\u{FEFF}<DotNetCliTool Version='2'><RuntimeIdentifierPackages>\
        <RuntimeIdentifierPackage RuntimeIdentifier='linux-x64' Id='Tool.linux-x64' />\
        <RuntimeIdentifierPackage RuntimeIdentifier='win-x64' Id='Tool.win-x64' /></RuntimeIdentifierPackages></DotNetCliTool>";
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in
        [("Tool.nuspec", all[0].nuspec().as_str()), ("tools/net10.0/any/DotnetToolSettings.xml", settings)]
    {
        zip.start_file(name, SimpleFileOptions::DEFAULT).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    let mut rig = Rig::with_releases(all, &[]).await;
    // The catalog has the hash of the generated package.
    rig.upstream.answer("/catalog0/data/", Reply::status(404));
    rig.upstream.answer("/tool.1.0.0.nupkg", Reply::ok(zip.finish().unwrap().into_inner()));
    let checkout = Checkout::new(&rig);
    checkout.write_json(".config/dotnet-tools.json", &json!({ "tools": { "tool": { "version": "1.0.0" } } }));
    prefetch_and_go_offline(&mut rig, &checkout).await.exits(0).prints("Fetched 3 packages");
    assert_restores(&rig, &["tool", "tool.linux-x64", "tool.win-x64"]).await;
}

#[tokio::test]
async fn signatures_are_fetched_although_the_commands_own_gateway_speaks_http() {
    let mut rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", CLEAN, &[CLEAN]);
    prefetch_and_go_offline(&mut rig, &checkout).await.exits(0).tells_nothing();
    let index = rig.json("/v3/repository-signatures/5.0.0/index.json").await;
    let link = index["signingCertificates"][0]["contentUrl"].as_str().unwrap();
    rig.get(&link[link.find("/v3/").unwrap()..]).await.ok();

    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/signatures/index.json", Reply::status(500));
    Checkout::new(&rig).restored("App", CLEAN, &[CLEAN]).run("prefetch", &[]).await.exits(1).prints("Could not fetch");
}

#[tokio::test]
async fn a_lock_file_alone_draws_a_warning_about_targeting_packs() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.write_json("App/packages.lock.json", &lock(CLEAN, &[CLEAN]));
    checkout.run("prefetch", &[]).await.exits(0).tells("App/packages.lock.json: it does not name targeting packs");
    checkout.restored("App", CLEAN, &[CLEAN]).run("prefetch", &[]).await.exits(0).tells_nothing();
}

#[tokio::test]
async fn all_that_was_fetched_reaches_the_bucket_or_the_prefetch_fails() {
    let rig = Rig::start(&[]).await;
    let bucket = Bucket::start().await;
    let checkout = Checkout::new(&rig);
    let pins: String = (0..40).map(|minor| format!("<package id='Contoso.Paged' version='1.{minor}' />")).collect();
    checkout.write("packages.config", format!("<packages>{pins}</packages>"));
    let mut environment = bucket.settings();
    environment[0].0 = "NUGET_GATEWAY__STORE__URL";
    let index = rig.upstream.index_url();
    let arguments = ["prefetch", "--upstream", &index, "--data-dir", "store"];

    bucket.set_down(true);
    run_in(checkout.dir.path(), &arguments, &environment).await.exits(2).tells("the bucket could not be written");
    bucket.set_down(false);
    run_in(checkout.dir.path(), &arguments, &environment).await.exits(0).tells_nothing();
    let on_disk = files_under(&checkout.dir.path().join("store"));
    let entries = on_disk.iter().filter(|path| path.extension().is_some_and(|it| it == "entry")).count();
    assert!(entries > 40 && bucket.count() == entries, "{} of {entries}", bucket.count());
}

const COUSINS: &str = "Low/1.0.0 High/1.0.0";
const GRAPH: &[&str] = &["Low/1.0.0 Lib/1.0.0", "High/1.0.0 Lib/2.0.0", "Lib/2.0.0"];

/// Lib 1.0.0 loses to its cousin, and Gone leaves the graph with it.
fn publish_cousins(rig: &Rig) {
    for (id, needed, range) in [("Low", "Lib", "1.0"), ("High", "Lib", "2.0"), ("Lib", "Gone", "1.0")] {
        rig.upstream.feed().publish(Release::new(id, "1.0.0").needing(needed, range));
    }
    rig.upstream.feed().publish(Release::new("Lib", "2.0.0"));
    rig.upstream.feed().publish(Release::new("Gone", "1.0.0"));
}

#[tokio::test]
async fn a_denied_version_that_restore_downloads_and_discards_fails_unless_restore_is_spared_it() {
    let spared: [fn(&mut Value); 4] = [
        |assets| declared(assets)["dependencies"]["Lib"] = json!({ "version": "[2.0.0, )" }),
        |assets| {
            assets["centralTransitiveDependencyGroups"] = json!({ "net8.0": { "Lib": { "version": "[2.0.0, )" } } })
        },
        |assets| {
            declared(assets)["packagesToPrune"] = json!({ "Lib": "(,1.5.0]" });
            assets["targets"]["net8.0"]["Low/1.0.0"]["dependencies"] = json!({});
        },
        |assets| {
            assets["project"]["restore"]["restoreLockProperties"] = json!({ "restorePackagesWithLockFile": "true" })
        },
    ];
    for denied in ["lib", "gone"] {
        let (rig, _file) = under(&deny(denied, "1.0.0"), &[]).await;
        publish_cousins(&rig);
        let checkout = Checkout::new(&rig);
        checkout.restored("App", COUSINS, GRAPH);
        checkout.run("prefetch", &[]).await.exits(1).prints(&format!("Could not fetch {denied} 1.0.0"));
        if denied == "lib" {
            let audit = checkout.audit(&[]).await.exits(1);
            assert_eq!(audit.rows(), ["blocked | Lib 1.0.0 | Low (download only) | App/App.csproj:4"]);
        }
        let assert_fine = async || {
            checkout.run("prefetch", &[]).await.exits(0).prints(&format!("Skipped {denied} 1.0.0"));
            checkout.audit(&["--strict"]).await.exits(0);
        };
        for edit in spared {
            checkout.restored_with("App", COUSINS, GRAPH, edit);
            assert_fine().await;
        }
        checkout.restored("App", COUSINS, GRAPH).write_json("App/packages.lock.json", &lock(COUSINS, GRAPH));
        assert_fine().await;
    }
}
