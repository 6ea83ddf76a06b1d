//! Real responses, from the recordings in `../shared`.

use std::{fs, path::Path, process::Stdio};

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{
    api::openapi::{assert_example_succeeds, run_every_example},
    rig::*,
    upstream::{Feed, Release, Reply, Upstream},
};

const NUGET_ORG: &str = "https://api.nuget.org";
const HIVE: &str = "v3/registration5-gz-semver2";

async fn before_replay() -> (Rig, Child) {
    let mut command = Command::new("python3");
    command.arg(project_file("../shared/replay.py")).args(["--port", "0"]).stdout(Stdio::piped()).kill_on_drop(true);
    let mut replay = command.spawn().unwrap();
    let index = BufReader::new(replay.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap();
    (Rig::with_releases([], &[("upstream.url", &index)]).await, replay)
}

/// Each file under a recorded folder, with the segments of its path below that folder.
fn recorded(folder: &str) -> Vec<(Vec<String>, Vec<u8>)> {
    let root = project_file("../shared/recordings").join(folder);
    let segments =
        |path: &Path| path.strip_prefix(&root).unwrap().iter().map(|it| it.to_str().unwrap().to_owned()).collect();
    let files: Vec<_> = files_under(&root).iter().map(|path| (segments(path), fs::read(path).unwrap())).collect();
    assert!(!files.is_empty());
    files
}

fn on_nuget_org(folder: &str) -> Vec<(Vec<String>, Vec<u8>)> {
    recorded(&format!("api.nuget.org/{folder}"))
}

fn parse(document: &[u8]) -> Value {
    serde_json::from_slice(document.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(document)).unwrap()
}

/// `is_moved` judges each pair of strings. All else must be as it was.
#[track_caller]
fn assert_same(ours: &Value, theirs: &Value, is_moved: &impl Fn(&str, &str) -> bool) {
    match (ours, theirs) {
        (Value::Object(ours), Value::Object(theirs)) => {
            assert!(ours.keys().eq(theirs.keys()));
            ours.values().zip(theirs.values()).for_each(|(ours, theirs)| assert_same(ours, theirs, is_moved));
        }
        (Value::Array(ours), Value::Array(theirs)) => {
            assert_eq!(ours.len(), theirs.len());
            ours.iter().zip(theirs).for_each(|(ours, theirs)| assert_same(ours, theirs, is_moved));
        }
        (Value::String(ours), Value::String(theirs)) => assert!(is_moved(ours, theirs), "{theirs} became {ours}"),
        _ => assert_eq!(ours, theirs),
    }
}

async fn assert_recording(rig: &Rig, path: &str, recording: &[u8]) {
    let folders = [(HIVE, "v3/registration"), ("v3-flatcontainer", "v3/flatcontainer"), ("v3/catalog0", "v3/catalog")];
    let is_moved = |ours: &str, theirs: &str| {
        let moved =
            |(from, to)| Some(format!("{}/{to}{}", rig.base, theirs.strip_prefix(&format!("{NUGET_ORG}/{from}"))?));
        folders.into_iter().find_map(moved).map_or(ours == theirs, |moved| ours.eq_ignore_ascii_case(&moved))
    };
    assert_same(&parse(&rig.get(path).await.ok().body), &parse(recording), &is_moved);
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn recorded_registrations_come_back_equal_apart_from_links() {
    let (rig, _replay) = before_replay().await;
    for (segments, recording) in on_nuget_org(HIVE) {
        let path = match &segments[..] {
            [id, _] => format!("/v1/{id}/index-json"),
            [id, _, lower, upper] => {
                format!("/v1/{id}/page/{lower}/upper-json?upper={}", upper.trim_end_matches(".json"))
            }
            other => panic!("{other:?}"),
        };
        assert_recording(&rig, &path, &recording).await;
    }
    let leaf = rig.json("/v1/newtonsoft.json/version-json?version=13.0.3").await;
    assert_eq!(
        leaf["packageContent"],
        format!("{}/v3/flatcontainer/newtonsoft.json/13.0.3/newtonsoft.json.13.0.3.nupkg", rig.base)
    );
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn recorded_version_lists_and_manifests_come_back_byte_for_byte() {
    let (rig, _replay) = before_replay().await;
    for (segments, recording) in on_nuget_org("v3-flatcontainer") {
        let path = match &segments[..] {
            [id, _] => format!("/v1/{id}/versions-json"),
            [id, version, _] => format!("/v1/{id}/{version}/nuspec"),
            other => panic!("{other:?}"),
        };
        assert!(rig.get(&path).await.ok().body == recording, "{path}");
    }
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn recorded_catalog_documents_come_back_equal_apart_from_links() {
    let (rig, _replay) = before_replay().await;
    for (segments, recording) in on_nuget_org("v3/catalog0") {
        let leaf = parse(&recording);
        let path = match &segments[..] {
            [name] if name == "index.json" => "index-json".to_owned(),
            [name] => format!("pages/{}", name.trim_end_matches(".json")),
            [_, folder, _] => {
                format!("data/{folder}/{}/{}", leaf["id"].as_str().unwrap(), leaf["version"].as_str().unwrap())
            }
            other => panic!("{other:?}"),
        };
        assert_recording(&rig, &format!("/v1/-/catalog/{path}"), &recording).await;
    }
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn package_json_validates_for_every_recorded_version() {
    let (rig, _replay) = before_replay().await;
    let schema = parse(&fs::read(project_file("../shared/specs/nuget-package-schema.json")).unwrap());
    let (validator, mut checked) = (jsonschema::options().should_validate_formats(true).build(&schema).unwrap(), 0);
    for (segments, recording) in on_nuget_org(HIVE) {
        let document = parse(&recording);
        let pages = if segments.len() == 2 { document["items"].as_array().unwrap().clone() } else { vec![document] };
        for leaf in pages.iter().filter_map(|page| page["items"].as_array()).flatten() {
            let version = leaf["catalogEntry"]["version"].as_str().unwrap();
            let package = rig.json(&format!("/v1/{}/package-json?version={version}", segments[0])).await;
            assert_eq!(package["version"], version);
            validator.validate(&package).unwrap_or_else(|error| panic!("{} {version}: {error}", segments[0]));
            checked += 1;
        }
    }
    assert!(checked > 3000, "{checked}");
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn real_advisories_and_signatures_are_understood() {
    let (rig, _replay) = before_replay().await;
    let asked = json!({ "packages": [{ "id": "Newtonsoft.Json", "version": "12.0.3" }, { "id": "Newtonsoft.Json", "version": "13.0.3" }] });
    let audit = rig.post("/v1/-/audit", asked.to_string()).await.ok().json();
    assert_eq!(
        audit["packages"][0]["vulnerabilities"][0]["advisoryUrl"],
        "https://github.com/advisories/GHSA-5crp-9r3c-p9vr"
    );
    assert_eq!(audit["packages"][1]["vulnerabilities"], json!([]));
    let signatures = rig.json("/v3/repository-signatures/5.0.0/index.json").await;
    assert!(signatures["signingCertificates"][0]["contentUrl"].as_str().unwrap().starts_with(&rig.base));
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn other_vendors_feeds_are_understood() {
    for (folder, id) in [
        ("artifactory/nuget-repo", Some("microsoft.data.sqlclient")),
        ("azure-devops/anonymised", Some("nunit")),
        ("azure-devops/dotnet-tools", None),
        ("github-packages", Some("my.github.pkg")),
        ("myget/exceptionless", None),
    ] {
        let (upstream, mut files) = (Upstream::start(Feed::empty()).await, recorded(&format!("other-feeds/{folder}")));
        // Every host becomes a folder on loopback. The longest name that fits a request answers it.
        files.sort_by_key(|(segments, _)| segments.len());
        let origin = format!("{}/", upstream.origin());
        let relink = |bytes: &[u8]| {
            let text = String::from_utf8_lossy(bytes).replace("{{request.baseUrl}}", "https://host");
            text.replace("http://", "https://").replace("https://", &origin)
        };
        files.iter().for_each(|(segments, bytes)| {
            upstream.answer(&format!("/{}", segments.join("/")), Reply::ok(relink(bytes)))
        });
        let rig = Rig::before(upstream, &[]).await;

        let index = rig.get("/v3/index.json").await.ok().text();
        assert!(index.contains("RegistrationsBaseUrl") && !index.contains("PackagePublish"), "{folder}");
        for (segments, bytes) in files.iter().skip(1) {
            let path = match (&segments[..], id) {
                ([_, id, _], None) => format!("/v1/{id}/versions-json"),
                ([.., page, lower, _], Some(id)) if page == "page" => format!("/v1/{id}/page/{lower}/upper-json"),
                _ => format!("/v1/{}/index-json", id.unwrap()),
            };
            let answer = rig.get(&path).await.ok();
            let is_moved =
                |ours: &str, theirs: &str| ours == theirs || theirs.starts_with(&origin) && ours.starts_with(&rig.base);
            assert_same(&answer.json(), &parse(relink(bytes).as_bytes()), &is_moved);
            assert!(
                !answer.text().split('"').any(|text| text.starts_with(&origin) && text.ends_with(".nupkg")),
                "{path}"
            );
        }
        if let Some(id) = id {
            let package = rig.json(&format!("/v1/{id}/package-json")).await;
            assert_eq!(package["id"].as_str().unwrap().to_lowercase(), id);
            // The recordings hold no packages, so a stand-in answers at the addresses that they give.
            let stand_in = Release::new(id, package["version"].as_str().unwrap()).nupkg();
            [".nupkg", "/Download/"]
                .into_iter()
                .for_each(|part| rig.upstream.answer(part, Reply::ok(stand_in.clone())));
            assert!(rig.get(package["packageContent"].as_str().unwrap()).await.ok().body == stand_in, "{folder}");
        }
    }
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn every_example_of_the_openapi_document_succeeds() {
    let (rig, _replay) = before_replay().await;
    for (operation, answer) in run_every_example(&rig).await {
        // The recordings have no icon, no readme and no completions for the example. The demo's feed has them.
        if !["Icon", "Readme", "PackageIds"].iter().any(|ending| operation.ends_with(ending)) {
            assert_example_succeeds(&operation, answer);
        }
    }
}
