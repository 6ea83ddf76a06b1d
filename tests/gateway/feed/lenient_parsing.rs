//! What feeds write: whatever NuGet's client accepts is accepted.

use std::io::Write;

use flate2::{
    Compression,
    write::{DeflateEncoder, ZlibEncoder},
};
use serde_json::json;

use crate::{
    rig::*,
    upstream::{Release, Reply},
};

const BOM: &[u8] = b"\xEF\xBB\xBF";

#[tokio::test]
async fn no_json_reply_starts_with_a_byte_order_mark() {
    for is_gzipped in [false, true] {
        let rig = Rig::start(&[]).await;
        rig.upstream.on("", move |_, reply| {
            let marked = Reply::ok([BOM, &reply.plain_body()].concat());
            if is_gzipped { marked.gzipped() } else { marked }
        });
        let page = rig.json("/v3/vulnerabilities/index.json").await[0]["@id"].as_str().unwrap().to_owned();
        for path in ["/v3/index.json", VERSIONS, INDEX, "/v3/search?q=web", "/v3/autocomplete?q=web", &page] {
            assert!(rig.get(path).await.ok().body.starts_with(b"{"), "{path}");
            assert!(rig.get_with(path, &[("accept-encoding", "gzip")]).await.inflated().starts_with(b"{"), "{path}");
        }
    }
}

#[tokio::test]
async fn version_lists_are_read_as_nugets_client_reads_them() {
    let utf16: Vec<u8> = "\u{FEFF}{\"versions\":[\"1.0.0\"]}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (body, versions) in [
        (&b"{}"[..], json!([])),
        (br#"{"versions": null}"#, json!([])),
        (br#"{"versions": ["1.0.0", null,], /* made by hand */ }"#, json!(["1.0.0"])),
        (br#"{"versions": [], "versions": ["1.0.0"]}"#, json!(["1.0.0"])),
        (&utf16, json!(["1.0.0"])),
    ] {
        let rig = Rig::start(&[]).await;
        rig.upstream.answer("/flat/", Reply::ok(body.to_vec()));
        assert_eq!(rig.json("/v3/flatcontainer/a/index.json").await["versions"], versions);
    }
}

#[tokio::test]
async fn nulls_in_registrations_searches_and_advisories_spoil_nothing() {
    let rig = Rig::start(&[]).await;
    rig.upstream.on("/reg2/contoso.web", |_, reply| {
        reply.edited(|index| {
            index["items"][0]["items"][0]["catalogEntry"]["dependencyGroups"] =
                json!([null, { "dependencies": [{ "id": null }] }])
        })
    });
    rig.upstream.answer("q=none", Reply::ok(r#"{"totalHits": 0, "data": null}"#));
    rig.upstream.answer(
        "base.json",
        Reply::ok(r#"{"a": [{"url": "https://a.example", "severity": "3", "versions": "1.0"}], "b": null}"#),
    );
    assert_eq!(rig.json("/v1/contoso.web/package-json").await["version"], "1.0.0");
    assert_eq!(rig.json("/v3/search?q=none").await["data"], json!([]));
    let audit = rig.post("/v1/-/audit", r#"{"packages": [{"id": "a", "version": "1.0"}]}"#).await.ok().json();
    assert_eq!(audit["packages"][0]["vulnerabilities"][0]["severity"], "3");
}

#[tokio::test]
async fn statuses_mean_what_they_mean_to_nugets_client() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/empty/", Reply::status(204));
    rig.upstream.on("/contoso.json/", |_, mut reply| {
        reply.status = 203;
        reply
    });
    assert_eq!(rig.get("/v3/flatcontainer/empty/index.json").await.status, 404);
    rig.get(VERSIONS).await.ok();
    assert_eq!(rig.get(NUPKG).await.ok().body, Release::new("Contoso.Json", "2.0.0").nupkg());
}

#[tokio::test]
async fn documents_and_packages_may_come_in_gzip_or_deflate() {
    fn zlib(reply: Reply) -> Reply {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&reply.body).unwrap();
        reply.with_body(encoder.finish().unwrap()).with("content-encoding", "deflate")
    }
    fn raw(reply: Reply) -> Reply {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&reply.body).unwrap();
        reply.with_body(encoder.finish().unwrap()).with("content-encoding", "deflate")
    }
    let release = Release::new("Contoso.Json", "2.0.0").sized(600_000);
    for code in [Reply::gzipped, zlib, raw] {
        let rig = Rig::with_releases([release.clone()], &[]).await;
        rig.upstream.on("/flat/", move |_, reply| code(reply));
        assert_eq!(rig.json(VERSIONS).await["versions"], json!(["2.0.0"]));
        assert!(rig.download(NUPKG).await == Some(release.nupkg()));
    }
}

#[tokio::test]
async fn a_feed_may_offer_only_advisories_or_none_at_all() {
    let rig = Rig::start(&[]).await;
    rig.upstream.once("/index.json", |reply| reply.edited(|index| index["resources"] = json!([index["resources"][5]])));
    rig.upstream.answer("/advisories/index.json", Reply::ok("[]"));
    assert_eq!(rig.json("/v3/index.json").await["resources"][0]["@type"], "VulnerabilityInfo/6.7.0");
    assert_eq!(rig.json("/v3/vulnerabilities/index.json").await, json!([]));
    rig.post("/v1/-/audit", r#"{"packages": [{"id": "a", "version": "1.0"}]}"#).await.assert_problem(502, "no pages");
}

#[tokio::test]
async fn a_zip_that_clients_accept_is_served_if_it_comes_the_same_twice() {
    let sound = Release::new("Contoso.Json", "2.0.0").nupkg().to_vec();
    let mut wrong_crc = sound.clone();
    wrong_crc[1000] ^= 1;
    for (package, downloads) in [(wrong_crc, 2), ([&sound[..], b"\r\n"].concat(), 1)] {
        let rig = Rig::start(&[]).await;
        rig.upstream.answer("/catalog0/", Reply::status(404));
        rig.upstream.answer(".nupkg", Reply::ok(package.clone()));
        assert!(rig.get(NUPKG).await.ok().body == package);
        assert_eq!((rig.get(NUPKG).await.cache_status(), rig.upstream.count(".nupkg")), (HIT, downloads));
    }
}

#[tokio::test]
async fn a_readme_may_be_a_web_page_unless_it_is_labelled_as_one() {
    let (rig, page) = (Rig::start(&[]).await, "<!DOCTYPE html><html></html>");
    rig.upstream.answer("2.0.0/readme", Reply::ok(page));
    rig.upstream.answer("1.0.0/readme", Reply::ok(page).with("content-type", "text/html"));
    let readme = rig.get("/v1/contoso.json/2.0.0/readme").await.ok();
    assert_eq!((readme.text().as_str(), readme.header("content-type")), (page, "text/markdown; charset=utf-8"));
    rig.get("/v1/contoso.json/1.0.0/readme").await.assert_problem(502, "web page");
}

#[tokio::test]
async fn upstreams_own_warning_reaches_the_caller() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer(".nupkg", Reply::status(403).with("x-nuget-warning", "Quarantined: ask security"));
    let refused = rig.get_with(NUPKG, &[("x-nuget-session-id", "1")]).await;
    assert!(refused.header("x-nuget-warning").contains("Quarantined: ask security"));
}

#[tokio::test]
async fn upstream_gets_as_long_to_answer_as_nuget_gives_it() {
    let defaults = nuget_gateway::Settings::from_pairs([]).unwrap().to_string();
    assert!(defaults.contains(r#"upstream.head_timeout = "100s""#));
}

#[tokio::test]
async fn a_get_has_no_content_length() {
    let rig = Rig::start(&[]).await;
    rig.get(NUPKG).await.ok();
    assert!(rig.upstream.exchanges("").iter().all(|seen| seen.request.header("content-length").is_none()));
}

#[tokio::test]
async fn a_later_type_of_registration_and_a_catalog_leaf_with_no_version_are_passed_on() {
    let rig = Rig::start(&[]).await;
    let origin = rig.upstream.origin().to_owned();
    rig.upstream.on("/index.json", move |request, reply| {
        let later = [("RegistrationsBaseUrl/7.12.0", "reg2"), ("RegistrationsBaseUrl/9.0.0", "elsewhere/")];
        let later = later.map(|(kind, path)| json!({ "@id": format!("{origin}/{path}"), "@type": kind }));
        match request.target.as_str() {
            "/index.json" => reply.edited(|index| index["resources"].as_array_mut().unwrap().extend(later)),
            _ => reply,
        }
    });
    let index = rig.json("/v3/index.json").await;
    let address =
        |kind: &str| index["resources"].as_array().unwrap().iter().find(|it| it["@type"] == kind).map(|it| &it["@id"]);
    assert_eq!(address("RegistrationsBaseUrl/7.12.0"), address("RegistrationsBaseUrl/3.6.0"));
    assert_eq!(address("RegistrationsBaseUrl/9.0.0"), None);

    let leaf = json!({ "id": "Contoso.Json", "sponsorshipUrls": ["https://sponsors.example/contoso"] });
    rig.upstream.answer("/data/", Reply::json(&leaf));
    assert_eq!(rig.json("/v3/catalog/data/2026.12.01.00.00.00/contoso.json.json").await, leaf);
}
