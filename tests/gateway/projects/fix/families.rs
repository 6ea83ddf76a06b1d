//! A family of packages moves together.

use super::{judge::split_families, sdk::*, *};

/// `Json` is below `Design` and is fixed in 8.0.2. `Cache` is below them all, and is fixed in 8.0.10.
fn orm() -> String {
    let release = |(version, json, cache)| {
        format!(
            "Acme.Orm {version}: Cache {cache}
            Acme.Orm.Relational {version}: Acme.Orm {version}
            Acme.Orm.Design {version}: Acme.Orm.Relational {version}; Json {json}
            Acme.Orm.Sqlite {version}: Acme.Orm.Relational {version}
            Logger.Sink {version}: Acme.Orm {version}
            Unrelated {version}\n"
        )
    };
    let releases = [
        ("8.0.0", "1.0.0", "1.0.0"),
        ("8.0.2", "1.0.1", "1.0.0"),
        ("8.0.10", "1.0.1", "1.0.1"),
        ("8.0.11", "1.0.1", "1.0.1"),
        ("9.0.0", "1.0.1", "1.0.1"),
    ];
    releases.map(release).concat() + "Json 1.0.0 1.0.1\nCache 1.0.0 1.0.1\n! Json [1.0.0]\n! Cache [1.0.0]\n"
}

fn at_8(ids: &[&str]) -> Vec<String> {
    ids.iter().map(|id| reference(id, "8.0.0")).collect()
}

fn raised(plan: &Value) -> Vec<String> {
    items(&plan["changes"]).map(|change| format!("{} {}", text(&change["id"]), text(&change["to"]))).collect()
}

#[test]
fn the_judge_sees_a_split_family() {
    let packages = Packages::parse(&orm());
    let [before, after] = ["8.0.0", "8.0.2"].map(|design| {
        let items = [vec![reference("Acme.Orm.Design", design)], at_8(&["Acme.Orm.Sqlite", "Unrelated"])].concat();
        Restore::of(&[(APP.to_owned(), project("net8.0", &items))].into(), &packages)
    });
    assert_eq!(
        Vec::from_iter(split_families(&packages, &before, &after)),
        [["acme.orm.sqlite", APP, "8.0.0", "8.0.2"]]
    );
}

#[tokio::test]
async fn a_family_ends_at_the_lowest_version_that_clears_all_its_findings() {
    let site = Site::of(&orm()).await;
    let plan = site.app(&at_8(&["Acme.Orm", "Acme.Orm.Design", "Acme.Orm.Sqlite", "Unrelated"])).apply(&[]).await;
    assert_eq!(raised(&plan), ["Acme.Orm 8.0.10", "Acme.Orm.Design 8.0.10", "Acme.Orm.Sqlite 8.0.10"]);
    assert_eq!((&plan["changes"][2]["movesWithFamily"], items(&plan["warnings"]).count()), (&true.into(), 0));
}

#[tokio::test]
async fn it_moves_in_every_project_that_is_planned_for() {
    let site = Site::of(&orm().replace("! Cache [1.0.0]", "")).await;
    let checkout = || {
        site.checkout([
            (APP, project("net8.0", &at_8(&["Acme.Orm.Design"]))),
            (LIB, project("net8.0", &at_8(&["Acme.Orm.Sqlite"]))),
        ])
    };
    assert_eq!(raised(&checkout().apply(&[]).await), ["Acme.Orm.Design 8.0.2", "Acme.Orm.Sqlite 8.0.2"]);
    assert_eq!(raised(&checkout().apply(&["App"]).await), ["Acme.Orm.Design 8.0.2"]);
}

#[tokio::test]
async fn a_member_that_cannot_follow_is_left_with_a_warning() {
    let site = Site::start(Packages::parse(&orm()), &[("Logger.Sink", "8.0.10")], &[]).await;
    let references = [at_8(&["Acme.Orm.Design", "Logger.Sink"]), vec![reference("Acme.Orm.Sqlite", "[8.0.0]")]];
    let checkout = site.app(&references.concat());
    let errors = checkout.fix(&[]).await.errors;
    for warning in [
        "Acme.Orm.Sqlite is left at 8.0.0, while Acme.Orm.Design of its family goes to 8.0.10: raising it is not possible: its version has brackets",
        "Logger.Sink is left at 8.0.0, while Acme.Orm.Design of its family goes to 8.0.10: that version of it is unlisted or blocked (in App/App.csproj)",
    ] {
        assert!(errors.contains(warning), "{errors}");
    }
    assert_eq!(raised(&checkout.apply(&[]).await), ["Acme.Orm.Design 8.0.10"]);
}

#[tokio::test]
async fn only_members_whose_ids_start_alike_follow_to_another_major_version() {
    let site = Site::of(&format!("{}! Acme.Orm.Design (, 9.0.0)", orm())).await;
    let plan = site.app(&at_8(&["Acme.Orm.Design", "Acme.Orm.Sqlite", "Logger.Sink"])).apply(&[]).await;
    assert_eq!(raised(&plan), ["Acme.Orm.Design 9.0.0", "Acme.Orm.Sqlite 9.0.0"]);
}

#[tokio::test]
async fn a_pin_that_the_move_makes_needless_is_dropped() {
    let site = Site::of(
        "Acme.A 1.0.0: Acme.Core 1.0.0
        Acme.A 2.0.0: Acme.Core 2.0.0
        Acme.A.Extra 1.0.0: Acme.Core 1.0.0; Zip 1.0.0
        Acme.A.Extra 2.0.0: Acme.Core 2.0.0; Zip 1.0.1
        Acme.Core 1.0.0 2.0.0
        Zip 1.0.0 1.0.1
        ! Acme.A [1.0.0]
        ! Zip [1.0.0]",
    )
    .await;
    let plan = site.app(&[reference("Acme.A", "1.0.0"), reference("Acme.A.Extra", "1.0.0")]).apply(&[]).await;
    assert_eq!(raised(&plan), ["Acme.A 2.0.0", "Acme.A.Extra 2.0.0"]);
    assert_eq!(plan["changes"][1]["clears"][0]["id"], "Zip");
}
