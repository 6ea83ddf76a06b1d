//! Which changes a plan chooses.

use serde_json::json;

use super::{sdk::*, *};

/// C is vulnerable below 1.1.0, and A 1.1.0 is the first to bring a clean one.
pub const FAMILY: &str = "
    A 1.0.0 1.0.1: C 1.0.0
    A 1.1.0 1.2.0: C 1.1.0
    A 2.0.0: C 2.0.0
    Stuck 1.0.0 1.1.0: C 1.0.0
    Stuck 2.0.0: C 1.1.0
    C 1.0.0 1.1.0 1.2.0 2.0.0
    ! C (, 1.1.0)
";

/// The changes for one project with these references.
async fn planned(packages: &str, references: &[(&str, &str)]) -> Vec<String> {
    let site = Site::of(packages).await;
    let references: Vec<_> = references.iter().map(|(id, version)| reference(id, version)).collect();
    let plan = site.app(&references).apply(&[]).await;
    changes(&plan).iter().map(|change| change.replace(" in App/App.csproj", "")).collect()
}

#[tokio::test]
async fn a_parent_is_raised_as_little_as_will_do_and_a_pin_comes_before_another_major() {
    assert_eq!(planned(FAMILY, &[("A", "1.0.0")]).await, ["raise A 1.1.0"]);
    assert_eq!(planned(FAMILY, &[("A", "1.0.0"), ("Stuck", "1.0.0")]).await, ["raise A 1.1.0"]);
    assert_eq!(planned(FAMILY, &[("Stuck", "1.0.0")]).await, ["pin C 1.1.0"]);
    assert_eq!(planned(FAMILY, &[("A", "[1.0.0]")]).await, ["pin C 1.1.0"]);
    let exact = "A 1.0.0: C [1.0.0]\nA 2.0.0: C [1.1.0]\nC 1.0.0 1.1.0\n! C (, 1.1.0)";
    assert_eq!(planned(exact, &[("A", "1.0.0")]).await, ["raise A 2.0.0"]);
}

#[tokio::test]
async fn a_candidate_is_listed_stable_fits_the_framework_and_brings_no_other_advisory() {
    let packages = "
        A 1.0.0 1.0.1-rc.1 1.5.0
        A 1.1.0 unlisted
        A 1.2.0 net10.0
        A 1.3.0: Bad 1.0.0
        A 1.4.0: Missing 1.0.0
        Bad 1.0.0
        ! A [1.0.0]
        ! Bad [1.0.0]";
    assert_eq!(planned(packages, &[("A", "1.0.0")]).await, ["raise A 1.5.0"]);
    assert_eq!(planned("A 1.0.0-a 1.0.0-b 1.0.0\n! A [1.0.0-a]", &[("A", "1.0.0-a")]).await, ["raise A 1.0.0-b"]);
}

#[tokio::test]
async fn a_change_takes_along_what_it_forces_and_repairs_what_it_brings() {
    let forced = "A 1.0.0: B 1.0.0\nA 1.1.0: B 1.1.0\nB 1.0.0 1.1.0 1.2.0\n! A [1.0.0]";
    assert_eq!(planned(forced, &[("A", "1.0.0"), ("B", "1.0.0")]).await, ["raise A 1.1.0", "raise B 1.1.0"]);
    let bound = "A 1.0.0 1.1.0\nB 1.0.0: A [1.0.0]\nB 1.1.0: A [1.1.0]\n! A [1.0.0]";
    assert_eq!(planned(bound, &[("A", "1.0.0"), ("B", "1.0.0")]).await, ["raise A 1.1.0", "raise B 1.1.0"]);
    let brings = "A 1.0.0\nA 1.1.0: C 1.0.0\nC 1.0.0 1.1.0\n! A [1.0.0]\n! C [1.0.0]";
    assert_eq!(planned(brings, &[("A", "1.0.0")]).await, ["raise A 1.1.0", "pin C 1.1.0"]);
}

#[tokio::test]
async fn the_exit_code_says_whether_findings_remain_in_the_files() {
    let site = Site::of(FAMILY).await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    assert_eq!(checkout.fix(&["--ignore", "c-0"]).await.code, 0);
    assert_eq!([checkout.fix(&[]).await.code, checkout.fix(&["--apply"]).await.code], [1, 0]);
    assert_eq!(checkout.fix(&[]).await.code, 2);
    checkout.restore();
    let clean = checkout.fix(&[]).await;
    assert_eq!((clean.code, clean.out.as_str()), (0, "No findings in 1 project.\n"));
    assert_eq!(site.app(&[reference("C", "[1.0.0, 1.1.0)")]).fix(&["--apply"]).await.code, 1);
}

#[tokio::test]
async fn no_major_leaves_what_needs_one_and_below_1_the_minor_is_the_major() {
    let site = Site::of(
        "A 0.1.0 0.2.0\nB 0.1.0 0.1.1\nP 1.0.0: C 1.0.0\nC 1.0.0 2.0.0\n! A [0.1.0]\n! B [0.1.0]\n! C [1.0.0]",
    )
    .await;
    let references = [reference("A", "0.1.0"), reference("B", "0.1.0"), reference("P", "1.0.0")];
    let plan = site.app(&references).apply(&["--no-major"]).await;
    assert_eq!(changes(&plan), ["raise B 0.1.1 in App/App.csproj"]);
    assert!(items(&plan["left"]).all(|left| text(&left["reason"]).contains("another major version")), "{plan:#}");
    let plan = site.app(&references).apply(&[]).await;
    assert_eq!(
        items(&plan["changes"]).map(|change| change["major"].clone()).collect::<Value>(),
        json!([true, false, true])
    );
}

#[tokio::test]
async fn no_major_also_holds_for_a_package_that_another_change_brings_in() {
    let site = Site::of("A 1.0.0\nA 1.1.0: C 1.0.0\nC 1.0.0 2.0.0\n! A [1.0.0]\n! C [1.0.0]").await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    assert_eq!(checkout.plan(&["--no-major"]).await["changes"], json!([]));
    assert_eq!(checkout.plan(&[]).await["changes"][1]["from"], "1.0.0");
}

#[tokio::test]
async fn the_project_below_is_fixed_first_and_those_above_follow() {
    let site = Site::of(FAMILY).await;
    let repository = |below: String, above: &[String]| {
        let above = [above, &[project_reference("Lib")]].concat();
        site.checkout([(LIB, project("netstandard2.0", &[below])), (APP, project("net8.0", &above))])
    };
    assert_eq!(
        changes(&repository(reference("Stuck", "1.0.0"), &[]).apply(&[]).await),
        ["pin C 1.1.0 in Lib/Lib.csproj"]
    );

    let clean_above = [reference("A", "1.0.1"), reference("C", "1.1.0")];
    let both = ["raise A 1.1.0 in App/App.csproj", "raise A 1.1.0 in Lib/Lib.csproj"];
    let plan = repository(reference("A", "1.0.0"), &clean_above).apply(&[]).await;
    assert_eq!((changes(&plan), &plan["changes"][0]["clears"]), (both.map(str::to_owned).into(), &json!([])));
    // A project that was not asked about must still restore afterwards.
    assert_eq!(changes(&repository(reference("A", "1.0.0"), &clean_above).apply(&["Lib"]).await), both);
}

#[tokio::test]
async fn a_pin_is_private_if_its_parents_are_and_only_for_the_frameworks_that_have_the_package() {
    let site = Site::of(&format!("{FAMILY}\nSplit 1.0.0 net8.0\nSplit 1.0.0 netstandard2.0: C 1.0.0")).await;
    let pin = async |frameworks, items: &[String]| {
        let checkout = site.checkout([(APP, project(frameworks, items))]);
        checkout.apply(&[]).await;
        checkout
            .read(APP)
            .lines()
            .find(|line| line.contains(r#""C""#))
            .unwrap()
            .trim()
            .replace(" <!-- Pinned to fix c-0 -->", "")
    };
    let plain = reference("C", "1.1.0");
    let private_parent = with(reference("Stuck", "1.0.0"), PRIVATE);
    assert_eq!(pin("net8.0", std::slice::from_ref(&private_parent)).await, with(plain.clone(), PRIVATE));
    assert_eq!(pin("netstandard2.0;net8.0", &[private_parent, reference("A", "[1.0.0]")]).await, plain);
    let condition = r#"Condition="'$(TargetFramework)' == 'netstandard2.0'""#;
    assert_eq!(pin("netstandard2.0;net8.0", &[reference("Split", "1.0.0")]).await, with(plain, condition));
}

#[tokio::test]
async fn a_central_version_moves_for_all_and_with_transitive_pinning_is_the_whole_pin() {
    let site = Site::of(FAMILY).await;
    for (pins_transitively, parent, versions, expected) in [
        (false, "A", &["A"][..], &["raise A 1.1.0 in Directory.Packages.props"][..]),
        (false, "Stuck", &["Stuck"], &["pin C 1.1.0 in App/App.csproj", "pin C 1.1.0 in Lib/Lib.csproj"]),
        (false, "Stuck", &["Stuck", "C"], &["pin C 1.1.0 in App/App.csproj", "pin C 1.1.0 in Lib/Lib.csproj"]),
        (true, "Stuck", &["Stuck"], &["pin C 1.1.0 in Directory.Packages.props"]),
        (true, "A", &["A", "C"], &["pin C 1.1.0 in Directory.Packages.props"]),
    ] {
        let versions: Vec<_> = versions.iter().map(|id| central_version(id, "1.0.0")).collect();
        let each = project("net8.0", &[reference(parent, "")]);
        let checkout =
            site.checkout([(CENTRAL, central(pins_transitively, &versions)), (APP, each.clone()), (LIB, each)]);
        assert_eq!(changes(&checkout.apply(&[]).await), expected);
    }
}

#[tokio::test]
async fn it_plans_after_the_policy_has_stopped_the_restore_and_for_a_version_that_is_only_downloaded() {
    let packages = Packages::parse(
        "A 1.0.0: C 1.0.0\nA 1.1.0: C 1.1.0\nA 1.2.0: C 1.2.0\nB 1.0.0: C 2.0.0\nC 1.0.0 1.1.0 1.2.0 2.0.0",
    );
    let site = Site::start(packages, &[("C", "1.0.0"), ("C", "1.1.0")], &[]).await;
    for references in [&["A"][..], &["A", "B"]] {
        let checkout = site.app(&references.iter().map(|id| reference(id, "1.0.0")).collect::<Vec<_>>());
        checkout.edit_assets(APP, |assets| {
            assets["targets"]["net8.0"] = json!({});
            assets["logs"] = json!([{ "code": "Undefined", "level": "Error", "message": "451 (Blocked by policy)" }]);
        });
        let plan = checkout.apply(&[]).await;
        assert_eq!(changes(&plan), ["raise A 1.2.0 in App/App.csproj"]);
        assert_eq!(
            plan["changes"][0]["clears"],
            json!([{ "id": "C", "version": "1.0.0", "advisories": [], "severity": null }])
        );
    }
    let locked = site.app(&[reference("A", "1.0.0"), reference("B", "1.0.0")]);
    locked.edit_assets(APP, |assets| {
        assets["project"]["restore"]["restoreLockProperties"] = json!({ "restorePackagesWithLockFile": "true" })
    });
    assert_eq!(locked.fix(&[]).await.code, 0);
    assert_eq!(site.rig.upstream.count(".nupkg") + site.rig.upstream.count(".nuspec"), 0);
}

#[tokio::test]
async fn what_the_framework_supplies_or_the_project_suppresses_is_no_finding() {
    let mut packages = Packages::parse(FAMILY);
    packages.pruned.insert("net10.0".into(), [("c".into(), "(,9.0.0]".into())].into());
    let site = Site::start(packages, &[], &[]).await;
    let suppress = r#"<NuGetAuditSuppress Include="https://advisories.example/c-0" />"#.to_owned();
    let checkout = site.checkout([
        (APP, project("net10.0", &[reference("A", "1.0.0")])),
        (LIB, project("net8.0", &[reference("A", "1.0.0"), suppress])),
    ]);
    assert_eq!(checkout.fix(&[]).await.out, "No findings in 2 projects.\n");
}

#[tokio::test]
async fn a_project_whose_graph_the_resolver_does_not_give_is_left_and_the_rest_is_fixed() {
    let site = Site::of(FAMILY).await;
    let each = project("net8.0", &[reference("A", "1.0.0")]);
    let checkout = site.checkout([(APP, each.clone()), (LIB, each)]);
    checkout.edit_assets(APP, |assets| assets["targets"]["net8.0"]["Extra/1.0.0"] = json!({ "type": "package" }));
    let plan = checkout.apply(&[]).await;
    assert_eq!(changes(&plan), ["raise A 1.1.0 in Lib/Lib.csproj"]);
    assert_eq!(
        reason(&plan),
        "the resolver does not give the graph that restore gave for net8.0: it lacks Extra 1.0.0"
    );
}

#[tokio::test]
async fn a_restore_that_fails_for_another_cause_never_looks_clean() {
    let site = Site::of(FAMILY).await;
    let checkout = site.app(&[reference("Absent", "1.0.0")]);
    checkout.edit_assets(APP, |assets| {
        assets["logs"] = json!([{ "code": "NU1101", "level": "Error", "message": "No Absent" }])
    });
    let ended = checkout.fix(&[]).await;
    assert!(
        ended.code == 2 && ended.errors.contains("NU1101") && ended.out.is_empty(),
        "{}{}",
        ended.out,
        ended.errors
    );
}

#[tokio::test]
async fn a_place_that_an_unrestored_project_shares_stays_until_that_is_excluded() {
    let site = Site::of(FAMILY).await;
    let each = project("net8.0", &[reference("C", "")]);
    let checkout =
        site.checkout([(CENTRAL, central(false, &[central_version("C", "1.0.0")])), (APP, each.clone()), (LIB, each)]);
    fs::remove_dir_all(checkout.path("Lib/obj")).unwrap();
    let plan = checkout.plan(&[]).await;
    assert!(changes(&plan).is_empty() && reason(&plan).contains("shared with Lib/Lib.csproj"), "{plan:#}");
    assert_eq!(checkout.plan(&["App"]).await["changes"], json!([]));
    assert_eq!(changes(&checkout.plan(&["--exclude", "Lib"]).await), ["raise C 1.1.0 in Directory.Packages.props"]);
}

#[tokio::test]
async fn it_says_which_other_projects_a_plan_was_not_checked_against() {
    let site = Site::of(FAMILY).await;
    let checkout = site.checkout([
        (LIB, project("net8.0", &[reference("C", "1.0.0")])),
        (APP, project("net8.0", &[project_reference("Lib")])),
    ]);
    fs::remove_dir_all(checkout.path("App/obj")).unwrap();
    let ended = checkout.fix(&["Lib"]).await;
    assert!(ended.code == 1 && ended.errors.contains("not checked against 1 other project"), "{}", ended.errors);
}

#[tokio::test]
async fn among_thousands_of_versions_the_first_that_helps_is_found() {
    let versions = |numbers: std::ops::Range<u32>| numbers.map(|patch| format!("1.0.{patch} ")).collect::<String>();
    let packages = format!(
        "Big {}: C 1.0.0\nBig {}: C 1.1.0\nC 1.0.0 1.1.0\n! C [1.0.0]",
        versions(0..1337),
        versions(1337..2000)
    );
    assert_eq!(planned(&packages, &[("Big", "1.0.0")]).await, ["raise Big 1.0.1337"]);
}
