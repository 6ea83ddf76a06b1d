//! How a plan says why: its table, the advisories in its JSON, and the comments of its pins.

use serde_json::json;

use super::{plans::FAMILY, sdk::*, *};
use crate::upstream::Reply;

#[tokio::test]
async fn the_table_says_where_what_and_why() {
    let packages = "
        Moq 4.1.0 4.2.0: Http 4.3.0
        Moq 4.3.0 4.4.0
        xunit 2.4.1: Http 4.3.0
        xunit 2.7.0 2.8.0
        Jobs 1.0.0: Json 11.0.1
        Json 11.0.1 13.0.1
        Http 4.3.0 4.3.4
        Old 1.0.0
        ! Http (, 4.3.4)
        ! Json (, 13.0.1)
        ! Old [1.0.0]";
    let site = Site::of(packages).await;
    let checkout = site.app(
        &[("xunit", "2.4.1"), ("Moq", "4.1.0"), ("Jobs", "1.0.0"), ("Old", "1.0.0")].map(|(a, b)| reference(a, b)),
    );
    let ended = checkout.fix(&[]).await;
    let expected = "\
CHANGE                             SEVERITY  CLEARS               WHERE
xunit 2.4.1 -> 2.7.0               high      Http 4.3.0: http-0   App/App.csproj:6
Moq 4.1.0 -> 4.3.0                 high      Http 4.3.0: http-0   App/App.csproj:7
pin Json 13.0.1 (a major upgrade)  high      Json 11.0.1: json-0  App/App.csproj

LEFT              SEVERITY  IN              REASON
Old 1.0.0: old-0  high      App/App.csproj  no higher version is listed, allowed and free of advisories

3 changes clear 2 of 3 findings. Make them with --apply, then restore and test.
";
    let warning = "warning: Json 13.0.1 is pinned to a higher major version, since no smaller fix was found; \
        test it with Jobs 1.0.0 (built for 11.0.1)\n";
    assert_eq!((ended.code, ended.out.as_str(), ended.errors.as_str()), (1, expected, warning));
    assert_eq!(checkout.now(), checkout.files);
}

#[tokio::test]
async fn each_change_and_each_reason_is_given_once_however_many_projects_it_concerns() {
    let site = Site::of("A 1.0.0 1.0.1\nOld 1.0.0\nOlder 1.0.0").await;
    let advisory = |name: &str, severity: u8| json!({ "url": format!("https://advisories.example/{name}"), "severity": severity, "versions": "[1.0.0]" });
    let page = json!({
        "a": [advisory("GHSA-1", 0), advisory("GHSA-2", 3), advisory("GHSA-3", 1)],
        "old": [advisory("GHSA-4", 1)],
        "older": [advisory("GHSA-5", 0)],
    });
    site.rig.upstream.answer("/advisories/base.json", Reply::json(&page));
    let each = project("net8.0", &["A", "Old", "Older"].map(|id| reference(id, "1.0.0")));
    let checkout = site.checkout((0..7).map(|number| (format!("P{number}/P{number}.csproj"), each.clone())));
    let out = checkout.fix(&[]).await.out;
    let changes = "\
CHANGE            SEVERITY  CLEARS            WHERE
A 1.0.0 -> 1.0.1  critical  A 1.0.0           P0/P0.csproj:6
                              GHSA-1, GHSA-2  P1/P1.csproj:6
                              GHSA-3          P2/P2.csproj:6
                                              P3/P3.csproj:6
                                              and 3 more
";
    assert!(out.starts_with(changes), "{out}");
    assert_eq!(["no higher version", "Old 1.0.0: GHSA-4", "Older 1.0.0"].map(|it| out.matches(it).count()), [1; 3]);

    let cleared = &checkout.plan(&["--ignore", "GHSA-2"]).await["changes"][0]["clears"][0];
    assert_eq!((items(&cleared["advisories"]).count(), text(&cleared["severity"])), (2, "moderate"));
}

#[tokio::test]
async fn a_new_pin_gets_a_comment_that_names_its_advisory() {
    let site = Site::of(&format!("{FAMILY}\nBrings 1.0.0\nBrings 1.0.1: C 1.0.0\n! Brings [1.0.0]")).await;
    let comment = "/> <!-- Pinned to fix c-0 -->\n";
    for parent in ["Stuck", "Brings"] {
        let checkout = site.app(&[reference(parent, "1.0.0")]);
        checkout.apply(&[]).await;
        assert!(checkout.read(APP).contains(comment), "{}", checkout.read(APP));
    }
    let versions = central(true, &[central_version("Stuck", "1.0.0")]);
    let checkout = site.checkout([(CENTRAL, versions), (APP, project("net8.0", &[reference("Stuck", "")]))]);
    checkout.apply(&[]).await;
    assert!(checkout.read(CENTRAL).contains(comment), "{}", checkout.read(CENTRAL));
}

#[tokio::test]
async fn a_pin_that_keeps_out_what_a_raise_brings_has_that_advisory_in_its_row() {
    let site = Site::of(&format!("{FAMILY}\nBrings 1.0.0\nBrings 1.0.1: C 1.0.0\n! Brings [1.0.0]")).await;
    site.app(&[reference("Brings", "1.0.0")]).fix(&[]).await.prints("high      keeps out C 1.0.0: c-0");
}

#[tokio::test]
async fn the_name_of_an_advisory_cannot_end_its_comment() {
    let mut packages = Packages::parse(FAMILY);
    packages.advisories.get_mut("c").unwrap()[0].1 = "https://advisories.example/a--><b>é-".to_owned();
    let site = Site::start(packages, &[], &[]).await;
    let checkout = site.app(&[reference("Stuck", "1.0.0")]);
    checkout.apply(&[]).await;
    assert!(checkout.read(APP).contains("<!-- Pinned to fix a-___b__- -->\n"), "{}", checkout.read(APP));
}

#[tokio::test]
async fn a_pin_below_the_major_version_from_before_the_plan_is_not_called_an_upgrade() {
    let packages = "
        A 1.0.0: C 3.0.0
        A 1.1.0: C 1.0.0
        C 1.0.0 1.0.1 3.0.0
        ! A [1.0.0]
        ! C [1.0.0]
        ! C [3.0.0]";
    let site = Site::of(packages).await;
    site.app(&[reference("A", "1.0.0")]).fix(&[]).await.prints("pin C 1.0.1 (a major downgrade)");
}
