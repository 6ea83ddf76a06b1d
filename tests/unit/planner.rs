//! Each rule of the planner, on a feed in memory.

#[path = "memory_provider.rs"]
mod memory_provider;

use super::{
    Options, Plan,
    attempt::Failure,
    versions::{Strides, first_that},
};
use crate::projects::fix::{self, ChangeKind, build};
use memory_provider::MemoryProvider;

/// Plans for a project that references these ids at 1.0.0.
async fn whole_plan(feed: &str, ids: &[&str], allows_major: bool) -> Plan {
    let references: Vec<_> = ids.iter().map(|id| (*id, "1.0.0")).collect();
    let model = build::of_references("net8.0", &references).unwrap();
    fix::plan(&MemoryProvider::parse(feed), model, Options { allows_major }, drop).await.unwrap()
}

/// As `whole_plan`, but gives a line for each change and for each thing that is left.
async fn plan(feed: &str, ids: &[&str], allows_major: bool) -> Vec<String> {
    let plan = whole_plan(feed, ids, allows_major).await;
    let changes = plan.changes.iter().map(|change| match change.kind {
        ChangeKind::Raise => format!("raise {} {}", change.id, change.to),
        ChangeKind::Pin => format!("pin {} {}", change.id, change.to),
    });
    let left = plan.left.iter().map(|left| format!("left {}: {}", left.id, left.reason));
    changes.chain(left).chain(plan.unchecked.iter().map(|unchecked| unchecked.reason.clone())).collect()
}

const C: &str = "C 1.0.0 1.1.0 1.2.0\n! C (, 1.1.0)\n";

#[tokio::test]
async fn a_direct_finding_gets_the_lowest_version_that_is_clean_listed_and_allowed() {
    let feed = "A 1.0.0 1.0.1\nA 1.1.0 unlisted\nA 1.2.0 blocked\nA 1.3.0-rc 1.3.0 1.4.0\n! A (, 1.1.0)";
    assert_eq!(plan(feed, &["A"], true).await, ["raise A 1.3.0"]);
}

#[tokio::test]
async fn a_parent_is_upgraded_if_that_is_no_major_step_and_otherwise_the_package_is_pinned() {
    let minor = format!("{C}A 1.0.0 1.0.1: C 1.0.0\nA 1.1.0 1.2.0: C 1.1.0");
    assert_eq!(plan(&minor, &["A"], true).await, ["raise A 1.1.0"]);
    let major = format!("{C}A 1.0.0: C 1.0.0\nA 2.0.0: C 1.1.0");
    assert_eq!(plan(&major, &["A"], true).await, ["pin C 1.1.0"]);
}

const ONLY_IN_NEXT_MAJOR: &str = "C 1.0.0 2.0.0\n! C [1.0.0]\n";

#[tokio::test]
async fn a_pin_to_a_higher_major_version_comes_after_a_major_upgrade_of_the_parent() {
    let stuck = format!("{ONLY_IN_NEXT_MAJOR}A 1.0.0 2.0.0: C 1.0.0");
    assert_eq!(plan(&stuck, &["A"], true).await, ["pin C 2.0.0"]);
    assert_eq!(plan(&format!("{stuck}\nA 3.0.0: C 2.0.0"), &["A"], true).await, ["raise A 3.0.0"]);
}

#[tokio::test]
async fn a_pin_to_a_higher_major_version_comes_before_taking_several_packages_to_one() {
    let forces = format!("{ONLY_IN_NEXT_MAJOR}A 1.0.0: C 1.0.0\nA 2.0.0: C 2.0.0; B 2.0.0\nB 1.0.0 2.0.0");
    assert_eq!(plan(&forces, &["A", "B"], true).await, ["pin C 2.0.0"]);
    let family = format!("{ONLY_IN_NEXT_MAJOR}Orm 1.0.0 2.0.0\nOrm.Sql 1.0.0: C 1.0.0\nOrm.Sql 2.0.0: C 2.0.0");
    assert_eq!(plan(&family, &["Orm", "Orm.Sql"], true).await, ["pin C 2.0.0"]);
    let bounded = forces.replace("A 1.0.0: C 1.0.0", "A 1.0.0: C [1.0.0]");
    assert_eq!(plan(&bounded, &["A", "B"], true).await, ["raise A 2.0.0", "raise B 2.0.0"]);
}

#[tokio::test]
async fn no_pin_goes_past_the_major_version_that_a_package_is_tied_to() {
    let left = |above: &str| {
        [format!("left C: pinning C at 2.0.0 may break {above} 1.0.0, which is tied to a lower major version")]
    };
    let released_together = format!("{ONLY_IN_NEXT_MAJOR}C.Extras 1.0.0: C 1.0.0");
    assert_eq!(plan(&released_together, &["C.Extras"], true).await, left("C.Extras"));
    let bounded_later = format!("{ONLY_IN_NEXT_MAJOR}A 1.0.0: C 1.0.0\nA 2.0.0: C [1.0.0, 2.0.0)");
    assert_eq!(plan(&bounded_later, &["A"], true).await, left("A"));
    let numbered_apart = "C 5.0.0 6.0.0\n! C [5.0.0]\nC.Extras 1.0.0: C 5.0.0";
    assert_eq!(plan(numbered_apart, &["C.Extras"], true).await, ["pin C 6.0.0"]);
}

const ORM: &str = "Orm 1.0.0 2.0.0\nOrm.Design 1.0.0: Orm 1.0.0\n";

#[tokio::test]
async fn no_pin_takes_a_dependency_past_the_major_version_that_a_package_is_tied_to() {
    let feed = format!("{ORM}C 1.0.0: Orm 1.0.0\nC 2.0.0: Orm 2.0.0\n! C [1.0.0]\nA 1.0.0: C 1.0.0");
    assert_eq!(plan(&feed, &["A"], true).await, ["pin C 2.0.0"]);
    assert_eq!(
        plan(&feed, &["A", "Orm.Design"], true).await,
        ["left C: pinning C at 2.0.0 may break Orm.Design 1.0.0, which is tied to a lower major version"]
    );
}

#[tokio::test]
async fn an_upgrade_that_takes_a_dependency_past_a_tied_package_is_warned_of() {
    let feed = format!("{ORM}Driver 1.0.0: Orm 1.0.0\nDriver 2.0.0: Orm 2.0.0\n! Driver [1.0.0]\nA 1.0.0: Orm 1.0.0");
    assert_eq!(whole_plan(&feed, &["Driver", "A"], true).await.warnings, [""; 0]);
    assert_eq!(
        whole_plan(&feed, &["Driver", "Orm.Design"], true).await.warnings,
        ["the plan brings in Orm 2.0.0, while packages that were released with the older major version stay: \
          Orm.Design 1.0.0; test them together, or raise those too"]
    );
}

#[tokio::test]
async fn parents_are_upgraded_together_when_each_has_to_drop_the_package() {
    let feed = "C 1.0.0\n! C [1.0.0]\nA 1.0.0: C 1.0.0\nA 1.1.0\nB 1.0.0: C 1.0.0\nB 1.1.0";
    assert_eq!(plan(feed, &["A", "B"], true).await, ["raise A 1.1.0", "raise B 1.1.0"]);
}

#[tokio::test]
async fn a_downgrade_forces_the_least_upgrade_that_ends_it() {
    let feed = "A 1.0.0\nA 1.1.0: B 1.2.0\nB 1.0.0 1.1.0 1.2.0 1.3.0\n! A [1.0.0]";
    assert_eq!(plan(feed, &["A", "B"], true).await, ["raise A 1.1.0", "raise B 1.2.0"]);
}

#[tokio::test]
async fn a_finding_that_an_upgrade_brings_in_is_repaired_or_else_is_the_reason() {
    let feed = "A 1.0.0\nA 1.1.0: C 1.0.0\n! A [1.0.0]\n";
    assert_eq!(plan(&format!("{feed}{C}"), &["A"], true).await, ["pin C 1.1.0", "raise A 1.1.0"]);
    assert_eq!(
        plan(&format!("{feed}C 1.0.0 blocked"), &["A"], true).await,
        ["left A: raising A to 1.1.0 brings in C 1.0.0, which the policy blocks"]
    );
}

#[tokio::test]
async fn a_change_that_a_later_one_makes_needless_is_dropped() {
    let feed = format!("{C}D 1.0.0\n! D [1.0.0]\nA 1.0.0: C 1.0.0; D 1.0.0\nA 2.0.0: C 1.1.0");
    assert_eq!(plan(&feed, &["A"], true).await, ["raise A 2.0.0"]);
}

#[tokio::test]
async fn a_major_upgrade_is_left_where_it_is_not_allowed() {
    let feed = "A 1.0.0 2.0.0\n! A [1.0.0]";
    assert_eq!(plan(feed, &["A"], false).await, ["left A: it needs another major version, 2.0.0"]);
}

#[tokio::test]
async fn nothing_is_changed_for_a_graph_that_cannot_be_resolved() {
    let lines = plan("A 1.0.0 1.1.0: Absent 1.0.0\n! A [1.0.0]", &["A"], true).await;
    assert!(lines.len() == 2 && lines[0].starts_with("left A") && lines[1].contains("NU1101"), "{lines:?}");
}

#[tokio::test]
async fn a_version_with_critical_bugs_is_chosen_only_if_no_later_one_in_its_major_version_will_do() {
    let feed = |rest: &str| format!("A 1.0.0\nA 1.0.1 CriticalBugs\n{rest}\n! A [1.0.0]");
    assert_eq!(plan(&feed("A 1.0.2 Legacy\nA 1.0.3"), &["A"], true).await, ["raise A 1.0.2"]);
    assert_eq!(plan(&feed("A 1.0.2: Absent 1.0.0\nA 2.0.0"), &["A"], true).await, ["raise A 1.0.1"]);
    let pinned = feed("A 1.0.2\nB 1.0.0: A 1.0.0");
    assert_eq!(plan(&pinned, &["B"], true).await, ["pin A 1.0.2"]);
    let forced = "A 1.0.0\nA 1.0.1 CriticalBugs\nA 1.0.2\nB 1.0.0\nB 1.1.0: A 1.0.1\n! B [1.0.0]";
    assert_eq!(plan(forced, &["A", "B"], true).await, ["raise A 1.0.2", "raise B 1.1.0"]);
}

#[tokio::test]
async fn a_parent_is_raised_past_a_dependency_with_critical_bugs_if_it_can_be() {
    let feed = "C 1.0.0\nC 1.1.0 CriticalBugs\nC 1.2.0\n! C [1.0.0]\nA 1.0.0: C 1.0.0\nA 1.1.0 1.1.1: C 1.1.0";
    assert_eq!(plan(&format!("{feed}\nA 1.2.0 1.3.0: C 1.2.0"), &["A"], true).await, ["raise A 1.2.0"]);
    assert_eq!(plan(&format!("{feed}\nA 2.0.0: C 1.2.0"), &["A"], true).await, ["raise A 1.1.0"]);
}

#[test]
fn the_first_version_that_helps_is_found_in_few_tests() {
    for first in [0, 1, 63, 64, 65, 500, 1999, 2000] {
        let mut tests = 0;
        let found = first_that(2000, |position, _| {
            tests += 1;
            Ok(position >= first)
        });
        assert_eq!(found.unwrap(), (first < 2000).then_some(first));
        assert!(tests <= 64 + 32 + 6, "{tests} tests for {first}");
    }
}

#[test]
fn strides_grow_after_many_failures_and_end_on_the_last_version() {
    let mut strides = Strides::default();
    let next = |position: &usize| Some(strides.after(*position, 100, &Failure::Major)).filter(|next| *next < 100);
    let tried: Vec<_> = std::iter::successors(Some(0), next).collect();
    assert_eq!(tried[15..], [15, 16, 18, 22, 30, 46, 78, 99]);
}
