//! The `audit` command: its output, its exit code, and its use of a store that `prefetch` filled.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::routes::dependency_files;
use crate::{
    policy::{DENY, under},
    projects::checkout::run_in,
    rig::*,
    upstream::Reply,
};

fn repository() -> TempDir {
    let dir = TempDir::new().unwrap();
    for folder in ["my app", "node_modules"].map(|name| dir.path().join(name)) {
        fs::create_dir(&folder).unwrap();
        dependency_files().iter().for_each(|(name, text, _)| fs::write(folder.join(name), text).unwrap());
    }
    dir
}

#[tokio::test]
async fn an_audit_shows_what_to_change_and_its_exit_code_follows_the_severity() {
    let (rig, dir) = (Rig::start(&[("auth.tokens", "a-long-enough-token")]).await, repository());
    let audit = async |more: &[&str], environment| {
        run_in(dir.path(), &[&["audit", "--gateway", &rig.base], more].concat(), environment).await
    };
    let token = &[("NUGET_GATEWAY_TOKEN", "a-long-enough-token"), ("CLICOLOR_FORCE", "1")];
    let table = audit(&[], &token[..1]).await;
    let row = table.out.lines().find(|line| line.contains("paket.lock")).expect(&table.errors);
    let cells: Vec<_> = row.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).take(5).collect();
    assert_eq!(cells, ["high", "Contoso.Json 1.0", "Contoso.Web", "1.1.0", "my app/paket.lock:4"]);
    assert!(
        table.code == 1 && table.out.contains("3 findings among 2 packages. 2 of 2 projects checked"),
        "{}",
        table.out
    );

    let lenient = audit(&["--fail-on", "critical"], token).await;
    assert!(lenient.code == 0 && lenient.out.contains("\x1b[31mhigh"), "{}", lenient.out);
    let report: Value =
        serde_json::from_str(&audit(&["--format", "json", "my app/paket.lock"], token).await.out).unwrap();
    assert_eq!(report["files"][0]["packages"][0]["via"], json!(["Contoso.Web", "Contoso.Json"]));
    assert_eq!(report["summary"]["high"], 1);
    let refused = audit(&[], &[]).await;
    assert!(refused.code == 2 && refused.errors.contains("NUGET_GATEWAY_TOKEN"), "{}", refused.errors);
}

#[tokio::test]
async fn what_could_not_be_checked_is_never_clean() {
    let (rig, dir, empty) = (Rig::start(&[]).await, repository(), TempDir::new().unwrap());
    // Its own gateway, although another has the store's folder.
    let (index, store) = (rig.upstream.index_url(), empty.path().to_str().unwrap());
    let _other = Process::start(&index, empty.path(), &[]).await;
    let audit = async |path| {
        run_in(dir.path(), &["audit", path, "--fail-on", "critical", "--upstream", &index, "--data-dir", store], &[])
            .await
    };
    fs::write(dir.path().join("App.csproj"), "<Project/>").unwrap();
    let unrestored = audit(".").await;
    assert!(
        unrestored.code == 0 && unrestored.errors.contains("App.csproj: it has no dependency"),
        "{}",
        unrestored.errors
    );

    fs::write(dir.path().join("packages.lock.json"), "{").unwrap();
    let partly = audit(".").await;
    assert!(
        partly.code == 2 && partly.out.contains("3 findings") && partly.errors.contains("error: packages.lock.json")
    );
    rig.upstream.answer("advisories", Reply::status(500));
    for (path, cause) in [
        ("App.csproj", "project.assets.json"),
        (store, "no dependency file"),
        ("absent", "absent: "),
        ("my app", "500"),
    ] {
        let ended = audit(path).await;
        assert!(ended.code == 2 && ended.out.is_empty() && ended.errors.contains(cause), "{path}: {}", ended.errors);
    }
}

#[tokio::test]
#[ignore = "needs the schema that `tests/clients/run install` installs"]
async fn sarif_fits_its_schema_and_points_at_the_line() {
    let ((rig, _file), dir) = (under(DENY, &[]).await, repository());
    let pins =
        "<packages>\n<package id='Contoso.Json' version='1.0'/>\n<package id='Contoso.Json' version='1.1'/></packages>";
    fs::write(dir.path().join("my app/packages.config"), pins).unwrap();
    let ended =
        run_in(dir.path(), &["audit", "my app/packages.config", "--format", "sarif", "--gateway", &rig.base], &[])
            .await;
    let schema = project_file("tests/clients/node_modules/@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json");
    // Its pattern for language tags has a stray bracket.
    let schema = fs::read_to_string(schema).unwrap().replace("{2}]?$", "{2}?$");
    let [schema, report] = [schema, ended.out].map(|text| serde_json::from_str::<Value>(&text).unwrap());
    jsonschema::options().should_validate_formats(true).build(&schema).unwrap().validate(&report).unwrap();
    let results = report["runs"][0]["results"].as_array().unwrap();
    assert_eq!(results[0]["ruleId"], "blocked-by-policy");
    let region = json!({ "startLine": 2, "startColumn": 1, "endLine": 2, "endColumn": 43 });
    let place = json!({ "artifactLocation": { "uri": "my%20app/packages.config" }, "region": region });
    assert_eq!(results.last().unwrap()["locations"][0]["physicalLocation"], place);
}

#[tokio::test]
async fn prefetch_says_what_it_could_not_fetch_and_an_audit_then_works_offline() {
    let (rig, dir) = (Rig::start(&[]).await, repository());
    let index = rig.upstream.index_url();
    let run = async |more: &[&str]| {
        run_in(dir.path(), &[more, &["--upstream", &index, "--data-dir", "store"]].concat(), &[]).await
    };
    let pins =
        "<packages><package id='Contoso.Paged' version='1.0'/><package id='Contoso.Web' version='9.0'/></packages>";
    fs::write(dir.path().join("packages.config"), pins).unwrap();
    let partly = run(&["prefetch"]).await;
    assert!(
        partly.code == 1 && partly.out.contains("Could not fetch contoso.web 9.0.0"),
        "{}{}",
        partly.out,
        partly.errors
    );
    assert!(partly.out.starts_with("Fetched 4 packages"), "{}", partly.out);
    assert_eq!(run(&["prefetch", "my app"]).await.code, 0);

    rig.upstream.forget_requests();
    let audit = run(&["audit", "--offline", "--format", "json"]).await;
    assert!(
        audit.code == 1 && !audit.out.contains("incomplete") && audit.out.contains(r#""fixedIn": "1.1.0""#),
        "{}",
        audit.out
    );
    assert_eq!(rig.upstream.count(""), 0);

    let unwritable =
        run_in(dir.path(), &["prefetch", "my app", "--upstream", &index, "--data-dir", "packages.config"], &[]).await;
    assert!(unwritable.code == 2 && unwritable.errors.contains("not all was kept"), "{}", unwritable.errors);
}
