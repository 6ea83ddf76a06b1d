//! The service index, and the links in every document.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    rig::*,
    upstream::{Feed, Release, Upstream},
};

/// Every string that is a URL and nothing else, without its fragment.
pub fn links_in(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) if text.starts_with("http") && !text.contains(' ') => {
            vec![text.split('#').next().unwrap().into()]
        }
        Value::Array(items) => items.iter().flat_map(links_in).collect(),
        Value::Object(fields) => fields.values().flat_map(links_in).collect(),
        _ => Vec::new(),
    }
}

fn address_of<'a>(index: &'a Value, kind: &str) -> Option<&'a str> {
    index["resources"].as_array().unwrap().iter().find(|resource| resource["@type"] == kind)?["@id"].as_str()
}

#[tokio::test]
async fn only_resources_that_work_are_listed() {
    let rig = Rig::start(&[]).await;
    let unknown = json!({ "@id": rig.upstream.origin(), "@type": "Future/9.0.0" });
    rig.upstream
        .once("/index.json", |reply| reply.edited(|index| index["resources"].as_array_mut().unwrap().push(unknown)));
    let index = rig.json("/v3/index.json").await;
    for resource in index["resources"].as_array().unwrap() {
        let (kind, url) = (resource["@type"].as_str().unwrap(), resource["@id"].as_str().unwrap());
        let url = match kind.split('/').next().unwrap() {
            "PackageBaseAddress" | "RegistrationsBaseUrl" => format!("{url}contoso.json/index.json"),
            "ReadmeUriTemplate" => url.replace("{lower_id}", "contoso.json").replace("{lower_version}", "2.0.0"),
            "SearchQueryService" | "SearchAutocompleteService" | "VulnerabilityInfo" | "Catalog" => url.to_owned(),
            "PackageDetailsUriTemplate" if url.starts_with(rig.upstream.origin()) => continue,
            _ => panic!("{kind} should not be listed"),
        };
        assert!(url.starts_with(&format!("{}/v3/", rig.base)), "{url}");
        rig.get(&url).await.ok();
    }
    for alias in [
        "RegistrationsBaseUrl/3.4.0",
        "RegistrationsBaseUrl/Versioned",
        "SearchQueryService/3.0.0-rc",
        "PackageDetailsUriTemplate/5.1.0",
    ] {
        assert!(address_of(&index, alias).is_some(), "{alias}");
    }
}

#[tokio::test]
async fn what_upstream_lacks_is_not_listed() {
    let rig = Rig::start(&[]).await;
    rig.upstream
        .once("/index.json", |reply| reply.edited(|index| index["resources"].as_array_mut().unwrap().truncate(1)));
    assert_eq!(rig.json("/v3/index.json").await["resources"].as_array().unwrap().len(), 1);
    rig.get("/v1/-/search?q=a").await.assert_problem(404, "upstream offers no search");
}

#[tokio::test]
async fn every_link_is_ours_and_answers_while_prose_stays() {
    let rig = Rig::start(&[]).await;
    let prose = format!("{0}/reg2/contoso.json/index.json is at {0}/flat/", rig.upstream.origin());
    rig.upstream.feed().publish(Release::new("Contoso.Prose", "1.0.0").described(&prose));
    let starts =
        ["/v1/contoso.paged/index-json", "/v1/-/search?q=contoso", "/v3/registration-semver1/contoso.web/index.json"];
    let (mut queue, mut seen) = (starts.map(str::to_owned).to_vec(), BTreeSet::new());
    while let Some(url) = queue.pop() {
        let answer = rig.get(&url).await.ok();
        if answer.header("content-type") == "application/json" {
            let links = links_in(&answer.json()).into_iter().filter(|link| !link.contains("advisories.example"));
            queue.extend(links.filter(|link| !link.ends_with('/') && seen.insert(link.clone())));
        }
    }
    assert!(seen.iter().all(|link| link.starts_with(&rig.base)));
    assert!(seen.len() > 800, "{}", seen.len());
    let index = rig.json("/v1/contoso.prose/index-json").await;
    assert_eq!(
        (&index["items"][0]["items"][0]["catalogEntry"]["description"], &index["futureField"]),
        (&json!(prose), &json!([1, 2]))
    );
    assert_eq!(rig.json("/v1/-/search?q=prose").await["data"][0]["description"], prose);
}

#[tokio::test]
async fn a_public_url_with_a_path_works_stripped_or_not() {
    let rig = Rig::start(&[("server.public_url", "https://h/nuget")]).await;
    for path in [
        "/v1/contoso.web/index-json",
        "/v3/search?q=web",
        "/v1/contoso.web/package-json",
        "/v3/vulnerabilities/index.json",
    ] {
        let document = rig.json(path).await;
        assert_eq!(rig.json(&format!("/nuget{path}")).await, document);
        let links = links_in(&document);
        assert!(!links.is_empty() && links.iter().all(|link| link.starts_with("https://h/nuget/v3/")), "{links:?}");
    }
    for path in ["/nuget", "/nuget/", "/nuget/docs/", "/nuget/openapi.json"] {
        rig.get(path).await.ok();
    }
}

#[tokio::test]
async fn forged_headers_never_shape_another_reply() {
    let rig = Rig::start(&[]).await;
    for path in [INDEX, "/v3/index.json", "/v1/contoso.json/package-json"] {
        let forged = rig.get_with(path, &[("host", "forged.example")]).await.ok();
        assert!(forged.text().contains("http://forged.example/v3/"));
        let honest =
            rig.get_with(path, &[("x-forwarded-host", "forged.example"), ("x-forwarded-proto", "https")]).await.ok();
        assert!(!honest.text().contains("forged") && honest.text().contains(&rig.base));
        assert_ne!(honest.header("etag"), forged.header("etag"));
    }
    rig.get_with(INDEX, &[("host", "a\"><b>")]).await.assert_problem(400, "Host");
}

#[tokio::test]
async fn forwarded_headers_count_from_a_trusted_proxy() {
    let rig = Rig::start(&[("server.trusted_proxies", "127.0.0.0/8")]).await;
    let headers = [("x-forwarded-host", "forged, h"), ("x-forwarded-proto", "https"), ("x-forwarded-prefix", "/n/")];
    assert_eq!(
        rig.get_with(INDEX, &headers).await.json()["@id"],
        "https://h/n/v3/registration/contoso.json/index.json"
    );
}

#[tokio::test]
async fn repository_signatures_are_offered_only_over_https() {
    let mut rig = Rig::start(&[]).await;
    assert!(!rig.get("/v3/index.json").await.ok().text().contains("RepositorySignatures"));

    rig.restart(&[("server.public_url", "https://h")]).await;
    let index = rig.json("/v3/index.json").await;
    let signatures =
        rig.json(address_of(&index, "RepositorySignatures/5.0.0").unwrap().strip_prefix("https://h").unwrap()).await;
    let certificate =
        signatures["signingCertificates"][0]["contentUrl"].as_str().unwrap().strip_prefix("https://h").unwrap();
    assert_eq!(rig.get(certificate).await.text(), "a certificate");
}

#[tokio::test]
async fn a_page_that_a_publish_renamed_is_still_served() {
    let rig = Rig::start(&[]).await;
    let old_name = rig.json("/v1/contoso.paged/index-json").await["items"][3]["@id"].as_str().unwrap().to_owned();
    rig.upstream.feed().publish(Release::new("Contoso.Paged", "2.0.0"));

    let page = rig.json(&old_name).await;
    let versions: Vec<_> =
        page["items"].as_array().unwrap().iter().map(|leaf| leaf["catalogEntry"]["version"].clone()).collect();
    assert_eq!(versions, (192..200).map(|minor| json!(format!("1.{minor}.0"))).collect::<Vec<_>>());
    assert_eq!(page["@id"], old_name);
    assert_eq!(rig.json("/v1/contoso.paged/index-json").await["items"][3]["upper"], "2.0.0");
}

#[tokio::test]
async fn an_inlined_page_is_served_from_its_index() {
    let rig = Rig::start(&[]).await;
    let page = rig.json("/v1/contoso.json/page/1.0/upper-json").await;
    assert_eq!(page["items"], rig.json(INDEX).await["items"][0]["items"]);
    assert_eq!(rig.json("/v1/contoso.json/page/1.0.0/upper-json?upper=2.1.0-BETA.1").await, page);
    rig.get("/v1/contoso.json/page/1.1.0/upper-json").await.assert_problem(404, "starts at 1.1.0");
    assert_eq!(rig.upstream.count("/reg2/"), 1);
}

#[tokio::test]
async fn search_parameters_are_forwarded_and_part_of_the_key() {
    let rig = Rig::start(&[]).await;
    let parameters = ["q=a%26b", "prerelease=true", "semVerLevel=2.0.0", "packageType=DotnetTool", "skip=1", "take=2"];
    for parameter in parameters {
        assert_eq!(rig.get(&format!("/v3/search?{parameter}")).await.ok().cache_status(), MISS);
        assert_eq!(rig.get(&format!("/v3/search?{parameter}")).await.cache_status(), HIT);
        assert_eq!(rig.upstream.count(parameter), 1, "{parameter}");
    }
    assert_eq!(rig.json("/v1/-/autocomplete?q=web").await["data"], json!(["Contoso.Web"]));
}

#[tokio::test]
async fn advisories_and_deprecation_come_through() {
    let rig = Rig::with_releases(Feed::samples().take(2), &[]).await;
    let entry = &rig.json(INDEX).await["items"][0]["items"][0]["catalogEntry"];
    assert_eq!(
        (&entry["vulnerabilities"][0]["severity"], &entry["deprecation"]["reasons"]),
        (&json!("2"), &json!(["Legacy"]))
    );
    let index = rig.json(address_of(&rig.json("/v3/index.json").await, "VulnerabilityInfo/6.7.0").unwrap()).await;
    let page = index[0]["@id"].as_str().unwrap();
    assert!(page.starts_with(&rig.base));
    assert_eq!(rig.json(page).await["contoso.json"][0]["versions"], "(, 1.0.0]");
}

#[tokio::test]
async fn a_push_or_delete_is_told_that_the_gateway_is_read_only() {
    let rig = Rig::start(&[]).await;
    for (method, path) in [
        (Method::PUT, "/api/v2/package"),
        (Method::PUT, "/v3/index.json"),
        (Method::DELETE, "/v3/flatcontainer/a/1.0.0"),
    ] {
        Answer::of(rig.request(method, path), &[]).await.assert_problem(405, "read-only");
    }
}

#[tokio::test]
async fn a_packages_files_cannot_act_as_web_pages() {
    let rig = Rig::start(&[]).await;
    for (file, media_type) in [
        ("icon", "image/png"),
        ("readme", "text/markdown"),
        ("license", "text/plain"),
        ("contoso.json.nuspec", "application/xml"),
    ] {
        let answer = rig.get(&format!("/v3/flatcontainer/contoso.json/2.0.0/{file}")).await.ok();
        assert!(answer.header("content-type").starts_with(media_type));
        assert!(answer.header("content-security-policy").starts_with("sandbox"));
    }
}

#[tokio::test]
async fn a_packages_link_is_rewritten_wherever_a_document_repeats_it() {
    let feed = Feed::of(Feed::samples().take(5));
    let rig = Rig::before(Upstream::start(feed).await, &[]).await;
    let link = format!("{}/flat/contoso.json/2.0.0/contoso.json.2.0.0.nupkg", rig.upstream.origin());
    for part in ["/reg2/", "/catalog0/data/"] {
        let nested = json!({ "packageContent": link });
        rig.upstream.on(part, move |_, reply| reply.edited(|document| document["sleet:catalogEntry"] = nested.clone()));
    }
    let leaf = rig.json("/v3/registration/contoso.json/2.0.0.json").await;
    for document in [rig.json(leaf["catalogEntry"].as_str().unwrap()).await, rig.json(INDEX).await, leaf] {
        let repeated = document["sleet:catalogEntry"]["packageContent"].as_str().unwrap();
        assert!(repeated.starts_with(&rig.base), "{repeated}");
        assert_eq!(rig.download(repeated).await, Some(Release::new("Contoso.Json", "2.0.0").nupkg()));
    }
}

#[tokio::test]
async fn a_page_is_found_through_an_index_from_before_the_feed_moved() {
    let rig = Rig::start(&[]).await;
    let index = rig.json("/v3/registration/contoso.paged/index.json").await;
    rig.upstream.feed().folder = "/moved".to_owned();
    rig.advance(3);
    // This brings the new service index, so the page's 404 is no longer a sign of a move.
    rig.get(VERSIONS).await.ok();
    assert_eq!(rig.json(index["items"][0]["@id"].as_str().unwrap()).await["count"], 64);
}

#[tokio::test]
async fn a_page_is_gathered_from_one_that_was_renamed_after_its_index_was_cached() {
    let rig = Rig::start(&[]).await;
    rig.get("/v3/registration/contoso.paged/index.json").await.ok();
    rig.upstream.feed().publish(Release::new("Contoso.Paged", "1.200.0"));
    assert_eq!(rig.json("/v3/registration/contoso.paged/page/1.195.0/1.196.0.json").await["count"], 2);
}

#[tokio::test]
async fn a_reply_whose_links_a_proxy_shapes_varies_by_that_proxys_headers() {
    let forwarded = "Accept-Encoding, X-Forwarded-Proto, X-Forwarded-Host, X-Forwarded-Prefix";
    let trusted = ("server.trusted_proxies", "127.0.0.1");
    let fixed = ("server.public_url", "https://gateway.example");
    for (settings, expected) in
        [(&[trusted][..], forwarded), (&[trusted, fixed], "Accept-Encoding"), (&[], "Accept-Encoding")]
    {
        let rig = Rig::start(settings).await;
        for path in ["/v3/index.json", INDEX, "/v1/contoso.json/package-json", "/v3/search?q=json"] {
            // The third request is one whose route is cached.
            for _ in 0..3 {
                let answer = rig.get(path).await.ok();
                assert_eq!(answer.header("vary"), expected, "{path}");
                let unchanged = rig.get_with(path, &[("if-none-match", answer.header("etag"))]).await;
                assert_eq!((unchanged.status, unchanged.header("vary")), (304, expected), "{path}");
            }
        }
        assert_eq!(rig.get(VERSIONS).await.header("vary"), "Accept-Encoding");
    }
}

#[tokio::test]
async fn an_audit_has_the_licence_link_that_package_json_has() {
    let rig = Rig::start(&[]).await;
    let links = [
        format!("{}/flat/contoso.json/1.0.0/license", rig.upstream.origin()),
        "https://licences.example/a b".to_owned(),
    ];
    rig.upstream.on("/reg2/contoso.json/", move |_, reply| {
        reply.edited(|index| {
            for (position, link) in links.iter().enumerate() {
                index["items"][0]["items"][position]["catalogEntry"]["licenseUrl"] = link.as_str().into();
            }
        })
    });
    let packages = ["1.0.0", "1.1.0", "2.0.0"].map(|version| json!({ "id": "Contoso.Json", "version": version }));
    let audit = rig.post("/v1/-/audit", json!({ "packages": packages }).to_string()).await.ok().json();
    let link = |position: usize| &audit["packages"][position]["licenseUrl"];
    assert_eq!(rig.get(link(0).as_str().unwrap()).await.ok().text(), "A licence.");
    assert_eq!([link(1), link(2)], [&json!("https://licences.example/a%20b"), &Value::Null]);
    assert_eq!(*link(0), rig.json("/v1/contoso.json/package-json?version=1.0.0").await["licenseUrl"]);
}
