use serde_json::json;

use crate::{rig::*, upstream::Reply};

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
    let advisory = json!({ "advisoryUrl": "https://advisories.example/1", "severity": "2", "versions": "(, 1.0.0]" });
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
async fn case_49_a_lock_file_of_version_3_is_audited() {
    let locked = json!({ "Contoso.Json": { "type": "Direct", "resolved": "1.0.0" } });
    let lock = json!({ "version": 3, "server/linux-x64": { "framework": "net10.0", "dependencies": locked } });
    let audit = Rig::start(&[]).await.post(AUDIT, lock.to_string()).await.ok().json();
    assert_eq!(audit["packages"][0]["vulnerabilities"][0]["severity"], "2");
}
