//! `POST /v1/-/audit`.

use serde_json::json;

use crate::{
    rig::*,
    upstream::{Release, Reply},
};

const AUDIT: &str = "/v1/-/audit";

#[tokio::test]
async fn a_list_gets_advisories_deprecation_and_the_latest_version() {
    let rig = Rig::start(&[]).await;
    let asked = [("Contoso.Json", "1.0"), ("contoso.json", "1.1.0"), ("Contoso.Json", "7.0.0"), ("Absent", "1.0.0")];
    let body = json!({ "packages": asked.map(|(id, version)| json!({ "id": id, "version": version })) });
    let results = rig.post(AUDIT, body.to_string()).await.ok().json();
    let column = |key: &str| {
        results["packages"].as_array().unwrap().iter().map(|it| it[key].clone()).collect::<serde_json::Value>()
    };
    assert_eq!(column("found"), json!([true, true, false, false]));
    assert_eq!(column("listed"), json!([true, true, null, null]));
    assert_eq!(column("latest"), json!(["2.0.0", "2.0.0", "2.0.0", null]));
    assert_eq!(
        column("deprecation"),
        json!([{ "reasons": ["Legacy"], "message": "Use a later version." }, null, null, null])
    );
    let advisory = json!({ "advisoryUrl": "https://advisories.example/1", "severity": "2", "severityName": "high", "versions": "(, 1.0.0]" });
    assert_eq!(
        (column("fixedIn"), column("licenseExpression")),
        (json!(["1.1.0", null, null, null]), json!(["MIT", "MIT", null, null]))
    );
    assert_eq!(
        ["packages", "vulnerable", "high", "low", "notFound"].map(|key| results["summary"][key].clone()),
        [4, 1, 1, 0, 2]
    );
    assert_eq!(column("vulnerabilities"), json!([[advisory], [], [], []]));
}

#[tokio::test]
async fn a_lock_file_reads_alike_however_it_was_saved() {
    let rig = Rig::start(&[]).await;
    let lock = json!({ "version": 2, "dependencies": {
        "net8.0": { "Contoso.Json": { "type": "Direct", "resolved": "1.0.0" }, "my.library": { "type": "Project" } },
        "net8.0/linux-x64": {},
        "net48": { "contoso.json": { "type": "Transitive", "resolved": "1.0" }, "Contoso.Web": { "type": "CentralTransitive", "resolved": "1.0.0" } },
    }});
    let expected = rig.post(AUDIT, lock.to_string()).await.ok().json();
    assert_eq!(expected["packages"].as_array().unwrap().len(), 2);
    let text = format!("\u{FEFF}{lock:#}").replace('\n', "\r\n");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for saved in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.clone().into()] {
        assert_eq!(rig.post(AUDIT, saved).await.json(), expected);
    }
}

#[tokio::test]
async fn missing_advisories_are_an_error_and_never_a_clean_result() {
    for part in ["/advisories/index.json", "/advisories/base.json"] {
        for reply in [Reply::status(500), Reply::status(404), Reply::ok("<html>")] {
            let rig = Rig::start(&[]).await;
            rig.upstream.answer(part, reply);
            rig.post(AUDIT, r#"{"packages": [{"id": "Contoso.Json", "version": "1.0.0"}]}"#)
                .await
                .assert_problem(502, "vulnerability");
        }
    }
}

#[tokio::test]
async fn a_bad_or_oversized_body_is_refused_without_asking_upstream() {
    let rig = Rig::start(&[]).await;
    for (body, cause) in
        [("", "JSON object"), ("{}", "`packages`"), (r#"{"packages": [{"id": "a", "version": "1.*"}]}"#, "package a")]
    {
        rig.post(AUDIT, body).await.assert_problem(400, cause);
    }
    let many = json!({ "packages": vec![json!({ "id": "a", "version": "1.0" }); 5001] });
    rig.post(AUDIT, many.to_string()).await.assert_problem(413, "5000");
    let announced = rig
        .raw(&format!("POST {AUDIT} HTTP/1.1\r\nHost: h\r\nConnection: close\r\nContent-Length: 9000000\r\n\r\n"))
        .await;
    assert!(announced.starts_with("HTTP/1.1 413"), "{announced}");
    assert_eq!(rig.upstream.count(""), 0);
}

#[tokio::test]
async fn a_lock_file_of_version_3_is_audited() {
    let locked = json!({ "Contoso.Json": { "type": "Direct", "resolved": "1.0.0" } });
    let lock = json!({ "version": 3, "server/linux-x64": { "framework": "net10.0", "dependencies": locked } });
    let audit = Rig::start(&[]).await.post(AUDIT, lock.to_string()).await.ok().json();
    assert_eq!(audit["packages"][0]["vulnerabilities"][0]["severity"], "2");
}

/// Contoso.Web, which brings Contoso.Json, in each kind of file, with the chain that the file shows.
pub fn dependency_files() -> [(&'static str, String, serde_json::Value); 6] {
    let (chain, needs) = (json!(["Contoso.Web", "Contoso.Json"]), json!({ "Contoso.Json": "1.0.0" }));
    let target = json!({
        "App/1.0.0": { "dependencies": { "Contoso.Web": "1.0.0" } },
        "Contoso.Json/1.0.0": {}, "Contoso.Web/1.0.0": { "dependencies": needs },
    });
    let libraries = json!({ "App/1.0.0": { "type": "project" }, "Contoso.Json/1.0.0": { "type": "package" }, "Contoso.Web/1.0.0": { "type": "package" } });
    let (long, paket) = (
        ".NETCoreApp,Version=v3.1",
        "STORAGE: NONE\nNUGET\n  remote: https://a.example\n    Contoso.Json (1.0)\n    Contoso.Web (1.0) - restriction: (>= net45)\n      Contoso.Json (>= 1.0)\nGITHUB\n  remote: a/b\n    file.fs (abc)\n",
    );
    let lock = json!({ "version": 1, "dependencies": { "net8.0": {
        "Contoso.Web": { "type": "Direct", "resolved": "1.0.0", "dependencies": needs }, "Contoso.Json": { "type": "Transitive", "resolved": "1.0.0" },
    }}});
    let assets = json!({ "targets": { long: target }, "libraries": libraries, "projectFileDependencyGroups": { long: ["Contoso.Web >= 1.0.0"] } });
    [
        ("packages.lock.json", format!("{lock:#}"), chain.clone()),
        ("project.assets.json", format!("{assets:#}"), chain.clone()),
        ("App.deps.json", json!({ "runtimeTarget": {}, "targets": { long: target }, "libraries": libraries }).to_string(), chain.clone()),
        ("paket.lock", paket.to_owned(), chain),
        (
            "dotnet-tools.json",
            "// ours\n{ \"tools\": { \"Contoso.Json\": { \"version\": \"1.0.0\", }, \"Contoso.Web\": { \"version\": \"1.0.0\" } } }".to_owned(),
            json!(["Contoso.Json"]),
        ),
        (
            "packages.config",
            "<?xml version='1.0'?>\n<packages><!-- <package id='Old' version='1'/> -->\n<package id='Contoso.Json' version='1.0'/><package id='Contoso.Web' version='1.0'></package></packages>".to_owned(),
            json!(null),
        ),
    ]
}

#[tokio::test]
async fn every_kind_of_dependency_file_is_told_by_its_content() {
    let rig = Rig::start(&[]).await;
    for (name, text, chain) in dependency_files() {
        let from_windows =
            format!("\u{FEFF}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [text.into_bytes(), from_windows] {
            let audit = rig.post(AUDIT, saved).await.ok().json();
            let vulnerable = audit["packages"].as_array().unwrap().iter().find(|package| package["fixedIn"] == "1.1.0");
            assert_eq!((&audit["summary"]["packages"], &vulnerable.unwrap()["via"]), (&json!(2), &chain), "{name}");
        }
    }
    rig.post(AUDIT, r#"<Project Sdk="Microsoft.NET.Sdk"></Project>"#)
        .await
        .assert_problem(400, "obj/project.assets.json");
    rig.post(AUDIT, "<packages><package id='a' version='1'/>").await.assert_problem(400, "ends too early");
    rig.post(AUDIT, r#"<!DOCTYPE p [<!ENTITY e "a">]><packages><package id="&e;" version="1"/></packages>"#)
        .await
        .assert_problem(400, "&e;");
}

#[tokio::test]
async fn a_fix_is_listed_allowed_and_stable() {
    let (rig, _file) = crate::policy::under(crate::policy::DENY, &[]).await;
    [Release::new("Contoso.Json", "1.0.1").unlisted(), Release::new("Contoso.Json", "1.2.0-rc")]
        .into_iter()
        .for_each(|it| rig.upstream.feed().publish(it));
    let audit = rig.post(AUDIT, r#"{"packages": [{"id": "Contoso.Json", "version": "1.0"}]}"#).await.json();
    assert_eq!(audit["packages"][0]["fixedIn"], "2.0.0");
}

#[tokio::test]
async fn offline_what_is_not_cached_is_reported_for_that_package_alone() {
    let mut rig = Rig::start(&[]).await;
    rig.post(AUDIT, r#"{"packages": [{"id": "Contoso.Web", "version": "1.0"}]}"#).await.ok();
    rig.get("/v1/contoso.paged/index-json").await.ok();
    rig.restart(&[("upstream.offline", "true")]).await;
    let asked = ["Contoso.Web", "Contoso.Paged", "Contoso.Json"].map(|id| json!({ "id": id, "version": "1.0" }));
    let audit = rig.post(AUDIT, json!({ "packages": asked }).to_string()).await.ok().json();
    assert_eq!([0, 1, 2].map(|at| audit["packages"][at]["incomplete"].is_string()), [false, true, true]);
    assert_eq!(audit["summary"]["vulnerable"], 1);
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn the_sdks_own_files_are_read() {
    let rig = Rig::start(&[]).await;
    for (name, count) in
        [("project.assets.json", 4), ("packages.lock.json", 4), ("packages.v2.lock.json", 4), ("App.deps.json", 3)]
    {
        let audit =
            rig.post(AUDIT, std::fs::read(project_file("../shared/samples").join(name)).unwrap()).await.ok().json();
        let via = |id| {
            audit["packages"].as_array().unwrap().iter().find(|it| it["id"] == id).unwrap()["via"]
                .to_string()
                .to_lowercase()
        };
        assert_eq!(audit["summary"]["packages"], count, "{name}");
        assert_eq!(
            [via("Newtonsoft.Json"), via("Dapper")],
            [r#"["hangfire.core","newtonsoft.json"]"#, r#"["lib","dapper"]"#],
            "{name}"
        );
    }
}
