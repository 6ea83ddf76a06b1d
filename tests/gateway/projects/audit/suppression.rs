//! Advisories that a project or `--ignore` suppresses.

use serde_json::json;

use crate::{policy::under, projects::checkout::*, rig::*};

#[tokio::test]
async fn a_suppressed_advisory_does_not_fail_that_project_and_stays_in_the_json() {
    let rig = Rig::start(&[]).await;
    let checkout = Checkout::new(&rig);
    let mut suppressing = assets("App", WEB, VULNERABLE);
    suppressing["project"]["restore"]["restoreAuditProperties"] = json!({ "suppressedAdvisories": { ADVISORY: null } });
    checkout.restored_with("App", WEB, &[], |assets| *assets = suppressing.clone());
    checkout.write_json("App/packages.lock.json", &lock(WEB, VULNERABLE));
    checkout.write_json("App/bin/Debug/App.deps.json", &deps("App", WEB, VULNERABLE));
    checkout.audit(&["--strict"]).await.exits(0).prints("1 of 1 project checked, 1 advisory suppressed.\n");
    assert_eq!(checkout.sarif().await["results"], json!([]));

    let report = checkout.audit(&["--format", "json"]).await.json();
    let over_rest = rig.post("/v1/-/audit", suppressing.to_string()).await.ok().json();
    for (packages, summary) in
        [(&report["files"][0]["packages"], &report["summary"]), (&over_rest["packages"], &over_rest["summary"])]
    {
        assert_eq!((&packages[1]["vulnerabilities"][0]["suppressed"], &summary["high"]), (&json!(true), &json!(0)));
    }

    let audit = checkout.restored("Web", WEB, VULNERABLE).audit(&[]).await.exits(1);
    assert_eq!(audit.rows(), ["high | Contoso.Json 1.0.0 | Contoso.Web | Web/Web.csproj:4"]);
}

#[tokio::test]
async fn ignore_takes_an_address_or_its_last_part_and_does_not_lift_the_policy() {
    let (rig, _file) = under(&deny("Contoso.Json", "1.1.0"), &[]).await;
    let checkout = Checkout::new(&rig);
    checkout.restored("App", WEB, VULNERABLE);
    for advisory in [ADVISORY, "1", "HTTPS://advisories.example/1/"] {
        checkout.audit(&["--ignore", advisory]).await.exits(0).tells_nothing();
    }
    checkout.audit(&["--ignore", "11", "--ignore", ""]).await.exits(1).tells("--ignore 11: no package here has that");
    checkout.restored("App", "Contoso.Json/1.1.0", &["Contoso.Json/1.1.0"]);
    checkout.audit(&["--ignore", "contoso.json", "--ignore", "Not wanted"]).await.exits(1);
}
