//! NuGet's own client is the judge. `tests/clients/run install` installs it.

use std::{collections::BTreeMap, fs, path::PathBuf};

use tempfile::TempDir;
use tokio::process::Command;

use crate::{
    policy::{COOL_DOWN, DENY, under},
    projects::checkout::run_in,
    rig::*,
    routing::{private_feed, with_private_feed},
    upstream::{Dialect, Feed, Release, Upstream},
};

pub struct Run {
    pub has_passed: bool,
    pub output: String,
    /// The packages that it left, by file name in lower case.
    pub packages: BTreeMap<String, Vec<u8>>,
}

/// Runs `tests/clients/nuget` or `tests/clients/restore`, with empty caches.
pub async fn run(script: &str, source: &str, arguments: &[&str]) -> Run {
    let dir = TempDir::new().unwrap();
    let mut command = Command::new(project_file("tests/clients").join(script));
    let done = command.arg(source).arg(dir.path()).args(arguments).current_dir(&dir).output().await.unwrap();
    let is_package = |path: &PathBuf| path.extension().is_some_and(|it| it == "nupkg");
    let package = |path: PathBuf| (path.file_name().unwrap().to_str().unwrap().to_lowercase(), fs::read(path).unwrap());
    let packages = files_under(dir.path()).into_iter().filter(is_package).map(package).collect();
    Run {
        has_passed: done.status.success(),
        output: String::from_utf8_lossy(&[done.stdout, done.stderr].concat()).into(),
        packages,
    }
}

#[tokio::test]
#[ignore = "needs nuget.exe"]
async fn each_dialect_gives_the_same_outcome_and_bytes_directly_and_through_the_gateway() {
    for dialect in Dialect::ALL {
        let upstream = Upstream::start(Feed::of(Feed::samples()).speaking(dialect)).await;
        // Asked directly, the client refuses signatures over http, and knows two resources by older names.
        upstream.on("", |request, reply| match request.target.as_str() {
            "/index.json" => {
                let index = String::from_utf8(reply.plain_body()).unwrap().replace("RepositorySignatures", "Other");
                reply.with_body(
                    index
                        .replace("RegistrationsBaseUrl\"", "RegistrationsBaseUrl/3.0.0-beta\"")
                        .replace("SearchQueryService/3.5.0", "SearchQueryService/3.0.0-beta"),
                )
            }
            _ => reply,
        });
        let rig = Rig::before(upstream, &[]).await;
        for (script, arguments, packages) in [
            ("nuget", &["install", "Contoso.Web"][..], Some(2)),
            ("restore", &["Contoso.Web=1.0.0", "Contoso.Paged=1.*"], Some(3)),
            ("restore", &["Absent=1.0.0"], None),
            ("nuget", &["search", "web"], Some(0)),
        ] {
            let (theirs, ours) = (rig.upstream.index_url(), format!("{}/v3/index.json", rig.base));
            let (direct, through) = tokio::join!(run(script, &theirs, arguments), run(script, &ours, arguments));
            let context = format!("{dialect:?} {arguments:?}\n{}\n{}", direct.output, through.output);
            assert_eq!(direct.has_passed.then_some(direct.packages.len()), packages, "{context}");
            assert!(through.has_passed == direct.has_passed && through.packages == direct.packages, "{context}");
            assert_eq!(through.output.contains("NU1101"), direct.output.contains("NU1101"), "{context}");
            if arguments[0] == "search" {
                assert!(through.output == direct.output && direct.output.contains("Contoso.Web | 1.0.0"), "{context}");
            }
        }
    }
}

pub async fn restore(gateway: &Client, references: &[&str]) -> Run {
    run("restore", &format!("{}/v3/index.json", gateway.base), references).await
}

#[tokio::test]
#[ignore = "needs nuget.exe"]
async fn a_private_package_and_its_public_dependency_restore_through_one_source() {
    let (rig, _private) = with_private_feed(private_feed().speaking(Dialect::GitHub), &[]).await;
    let restored = restore(&rig, &["Corp.Pay=*"]).await;
    assert!(restored.packages.keys().eq(["contoso.json.2.0.0.nupkg", "corp.pay.1.0.0.nupkg"]), "{}", restored.output);
}

#[tokio::test]
#[ignore = "needs nuget.exe"]
async fn a_float_skips_a_young_release_and_a_denied_pin_fails_with_its_reason() {
    let (rig, _file) = under(&format!("{COOL_DOWN}{DENY}"), &[]).await;
    let (floating, pinned) = tokio::join!(restore(&rig, &["Contoso.Json=*"]), restore(&rig, &["Contoso.Json=1.1.0"]));
    assert!(
        floating.packages.keys().eq(["contoso.json.2.0.0.nupkg"]) && !floating.output.contains("WARNING"),
        "{}",
        floating.output
    );
    assert!(
        !pinned.has_passed && pinned.packages.is_empty() && pinned.output.contains("Sends data home"),
        "{}",
        pinned.output
    );
}

#[tokio::test]
#[ignore = "needs Renovate"]
async fn renovate_does_not_offer_a_young_version() {
    let (rig, _file) = under(COOL_DOWN, &[]).await;
    let mut renovate = Command::new("node");
    renovate
        .arg(project_file("tests/clients/renovate.js"))
        .args([&format!("{}/v3/index.json", rig.base), "Contoso.Json"]);
    let found: serde_json::Value = serde_json::from_slice(&renovate.output().await.unwrap().stdout).unwrap();
    // Renovate marks an unlisted version as deprecated, and then does not update to it.
    let offered = found["releases"].as_array().unwrap().iter().filter(|release| release["isDeprecated"] != true);
    assert_eq!(offered.map(|release| release["version"].as_str().unwrap()).max(), Some("2.1.0-beta.1"));
}

#[tokio::test]
#[ignore = "needs nuget.exe"]
async fn after_a_prefetch_of_its_assets_file_a_project_restores_offline() {
    // Lib 1.0.0 loses to its cousin, and Gone leaves the graph with it. Restore still downloads both.
    let edges = [("Low", "1.0.0", "Lib", "1.0"), ("High", "1.0.0", "Lib", "2.0"), ("Lib", "1.0.0", "Gone", "1.0")];
    let releases = edges.map(|(id, version, needed, range)| Release::new(id, version).needing(needed, range));
    let releases = releases.into_iter().chain([Release::new("Lib", "2.0.0"), Release::new("Gone", "1.0.0")]);
    let (rig, dir, references) =
        (Rig::with_releases(releases, &[]).await, TempDir::new().unwrap(), ["Low=1.*", "High=1.0.0"]);
    let mut online = Command::new(project_file("tests/clients/restore"));
    online.arg(format!("{}/v3/index.json", rig.base)).arg(dir.path()).args(references);
    assert!(online.output().await.unwrap().status.success());

    let index = rig.upstream.index_url();
    let prefetch = run_in(dir.path(), &["prefetch", "obj", "--upstream", &index, "--data-dir", "store"], &[]).await;
    assert!(
        prefetch.code == 0 && prefetch.out.starts_with("Fetched 5 packages"),
        "{}{}",
        prefetch.out,
        prefetch.errors
    );
    rig.upstream.forget_requests();
    let offline =
        Process::start(&index, &dir.path().join("store"), &[("NUGET_GATEWAY__UPSTREAM__OFFLINE", "true")]).await;
    let restored = restore(&offline, &references).await;
    assert!(restored.has_passed && restored.packages.contains_key("lib.2.0.0.nupkg"), "{}", restored.output);
    assert_eq!(rig.upstream.count(""), 0);
}
