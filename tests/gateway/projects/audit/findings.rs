//! One cause is one finding, at a line that a developer can edit.

use serde_json::{Value, json};

use crate::{policy::under, projects::checkout::*, rig::*, upstream::Reply};

fn places(run: &Value) -> Vec<String> {
    let place = |result: &Value| {
        let place = &result["locations"][0]["physicalLocation"];
        format!("{}:{}", place["artifactLocation"]["uri"].as_str().unwrap(), place["region"]["startLine"])
    };
    run["results"].as_array().unwrap().iter().map(place).collect()
}

fn last_line_with(document: &Value, text: &str) -> usize {
    let written = format!("{document:#}");
    (1..).zip(written.lines()).filter(|(_, line)| line.contains(text)).last().unwrap().0
}

#[tokio::test]
async fn a_project_with_four_files_has_one_finding_at_the_best_committed_line() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let lock = lock(WEB, VULNERABLE);
    checkout.restored("App", WEB, VULNERABLE).write_json("App/packages.lock.json", &lock);
    for configuration in ["Debug", "Release"] {
        checkout.write_json(&format!("App/bin/{configuration}/net8.0/App.deps.json"), &deps("App", WEB, VULNERABLE));
    }
    assert_eq!(places(&checkout.sarif().await), ["App/App.csproj:4"]);
    let audit = checkout.audit(&[".", "App"]).await.tells_nothing();
    audit.prints(
        "\n1 finding among 2 packages. 1 of 1 project checked, 0 advisories suppressed. Run `nuget-gateway fix`",
    );

    // Some SDK adds the reference.
    let in_lock = format!("App/packages.lock.json:{}", last_line_with(&lock, "\"Contoso.Json\": {"));
    assert_eq!(places(&checkout.write("App/App.csproj", project("")).sarif().await), [in_lock.as_str()]);
    std::fs::remove_file(checkout.dir.path().join("App/App.csproj")).unwrap();
    assert_eq!(places(&checkout.sarif().await), [in_lock]);
    std::fs::remove_file(checkout.dir.path().join("App/packages.lock.json")).unwrap();
    assert_eq!(places(&checkout.write("App/App.csproj", project("")).sarif().await), ["App/App.csproj:1"]);
}

#[tokio::test]
async fn projects_that_get_a_package_from_one_line_share_a_finding() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("Lib", WEB, VULNERABLE).restored_with("App", "", VULNERABLE, |assets| {
        assets["targets"]["net8.0"]["My Lib/1.0.0"] =
            json!({ "type": "project", "dependencies": { "Contoso.Web": "1.0.0" } });
        assets["libraries"]["My Lib/1.0.0"] = json!({ "type": "project", "msbuildProject": "../Lib/Lib.csproj" });
        assets["projectFileDependencyGroups"]["net8.0"] = json!(["My Lib >= 1.0.0"]);
    });
    let audit = checkout.audit(&[]).await;
    assert_eq!(audit.rows(), ["high | Contoso.Json 1.0.0 | Contoso.Web | Lib/Lib.csproj:4 (2 projects)"]);

    let central = "<Project>\n<PropertyGroup><ManagePackageVersionsCentrally>true</ManagePackageVersionsCentrally></PropertyGroup>\n\
                   <ItemGroup><PackageVersion Include='Contoso.Web' Version='1.0.0' />\n\
                   <PackageVersion Include='Contoso.Json' Version='1.0.0' /></ItemGroup></Project>";
    checkout
        .write("Directory.Packages.props", central)
        .write("Lib/Lib.csproj", project(WEB).replace("Version=\"1.0.0\"", ""));
    assert_eq!(places(&checkout.sarif().await), ["Directory.Packages.props:3"]);

    checkout.restored_with("App", "", &["Contoso.Json/1.0.0"], |assets| {
        assets["centralTransitiveDependencyGroups"] =
            json!({ "net8.0": { "Contoso.Json": { "version": "[1.0.0, )" } } });
    });
    assert_eq!(places(&checkout.sarif().await), ["Directory.Packages.props:3", "Directory.Packages.props:4"]);
}

#[tokio::test]
async fn the_line_is_that_of_the_framework_which_has_the_vulnerable_version() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let mut lock = lock(CLEAN, &[CLEAN]);
    lock["dependencies"]["net9.0"] = lock_section("Contoso.Json/1.0.0", &["Contoso.Json/1.0.0"]);
    let run = checkout.write_json("packages.lock.json", &lock).sarif().await;
    let line = last_line_with(&lock, "Contoso.Json");
    let region = json!({ "startLine": line, "startColumn": 7, "endLine": line, "endColumn": 24 });
    assert_eq!(run["results"][0]["locations"][0]["physicalLocation"]["region"], region);

    let item = |framework, version| {
        format!(
            "<PackageReference Include='Contoso.Json' Version='{version}' Condition=\"'$(TargetFramework)' == '{framework}'\" />\n"
        )
    };
    checkout.write(
        "App.csproj",
        format!("<Project><ItemGroup>\n{}{}</ItemGroup></Project>", item("net8.0", "2.0.0"), item("net9.0", "1.0.0")),
    );
    assert_eq!(places(&checkout.sarif().await), ["App.csproj:3"]);
}

#[tokio::test]
async fn a_denied_version_is_one_finding_with_no_link_to_the_commands_own_gateway() {
    let (rig, file) = under(&deny("Contoso.Json", "1.1.0"), &[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", "Contoso.Json/1.1.0", &["Contoso.Json/1.1.0"]);
    let index = rig.upstream.index_url();
    let own = ["audit", "--upstream", &index, "--data-dir", "store", "--policy", file.path().to_str().unwrap()];
    for audit in [checkout.audit(&[]).await, run_in(checkout.dir.path(), &own, &[]).await] {
        assert_eq!(
            audit.exits(1).prints("  2.0.0  ").rows(),
            ["blocked | Contoso.Json 1.1.0 | (direct) | App/App.csproj:4"]
        );
    }
    let prefetch =
        run_in(checkout.dir.path(), &[&["prefetch"], &own[1..]].concat(), &[]).await.exits(1).prints("Not wanted");
    assert!(!prefetch.out.contains("/packages/"), "{}", prefetch.out);
    let report = checkout.audit(&["--format", "json"]).await.json();
    assert_eq!(
        (&report["files"][0]["packages"][0]["vulnerabilities"], &report["summary"]["critical"]),
        (&json!([]), &json!(0))
    );
}

#[tokio::test]
async fn a_sarif_rule_names_no_package_and_has_what_github_requires() {
    let rig = Rig::start(&[]).await;
    let advisory = |url: &str| json!({ "url": url, "severity": 2, "versions": "(, 1.0.0]" });
    let both = advisory("https://a.example/GHSA-1");
    let page = json!({ "contoso.web": [both], "contoso.json": [both, advisory("https://a.example/7"), advisory("https://b.example/7")] });
    rig.upstream.answer("advisories/base.json", Reply::json(&page));
    // The sample's registration has an advisory of its own.
    rig.upstream.feed().publish(crate::upstream::Release::new("Contoso.Json", "1.0.0"));
    let checkout = Checkout::new(&rig);
    let run = checkout.restored("App", WEB, VULNERABLE).sarif().await;
    let rules = run["tool"]["driver"]["rules"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(rules.iter().map(|rule| &rule["id"])),
        ["https://a.example/7", "GHSA-1", "https://b.example/7"]
    );
    for rule in rules {
        assert!(!rule.to_string().contains("Contoso"), "{rule}");
        assert!(
            ["shortDescription", "fullDescription", "help"].iter().all(|name| rule[name]["text"].is_string()),
            "{rule}"
        );
    }
    let fingerprints = run["results"].as_array().unwrap().iter().map(|it| it["partialFingerprints"].to_string());
    assert_eq!(std::collections::HashSet::<_>::from_iter(fingerprints).len(), 4);
    assert_eq!(run["invocations"][0]["executionSuccessful"], true);
}

#[tokio::test]
async fn sarif_says_that_the_run_failed_if_a_file_cannot_be_read() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", WEB, VULNERABLE).write("Lib/packages.lock.json", "{");
    let report = checkout.audit(&["--format", "sarif"]).await.exits(2).tells("1 of 2 projects checked").json();
    let invocation = &report["runs"][0]["invocations"][0];
    assert_eq!((&invocation["executionSuccessful"], places(&report["runs"][0]).len()), (&json!(false), 1));
    assert!(invocation["toolExecutionNotifications"][0].to_string().contains("Lib/packages.lock.json"), "{invocation}");
}

#[tokio::test]
async fn sarif_names_files_from_the_root_of_the_checkout_wherever_the_command_runs() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", WEB, VULNERABLE).write(".git/HEAD", "");
    let ended =
        run_in(&checkout.dir.path().join("App"), &["audit", "--format", "sarif", "--gateway", &rig.base], &[]).await;
    assert_eq!(places(&ended.json()["runs"][0]), ["App/App.csproj:4"]);

    for (marker, content, place) in
        [("app/.git/HEAD", "", "App/App.csproj:4"), ("app/.git", "gitdir: ../.git/modules/app", "app/App/App.csproj:4")]
    {
        let checkout = Checkout::new(&rig);
        checkout.restored_in("app", "App", WEB, VULNERABLE).write(marker, content);
        let report = checkout.audit(&["app", "--format", "sarif"]).await.json();
        assert_eq!(places(&report["runs"][0]), [place]);
    }
}

#[tokio::test]
async fn sarif_has_no_more_results_than_github_takes() {
    let rig = Rig::start(&[]).await;
    let advisory =
        |number: usize| json!({ "url": format!("https://a.example/{number}"), "severity": 1, "versions": "[1.0.0, )" });
    rig.upstream.answer(
        "advisories/base.json",
        Reply::json(&json!({ "contoso.paged": Value::from_iter((0..126).map(advisory)) })),
    );
    let packages: String =
        (0..200).map(|minor| format!("<package id='Contoso.Paged' version='1.{minor}' />\n")).collect();
    let checkout = Checkout::new(&rig);
    checkout.write("packages.config", format!("<packages>\n{packages}</packages>"));
    let ended =
        checkout.audit(&["--format", "sarif"]).await.tells("only the worst 25000 findings").tells("25200 findings");
    assert_eq!(ended.out.matches("\"ruleId\"").count(), 25_000);
}
