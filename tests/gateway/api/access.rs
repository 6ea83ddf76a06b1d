//! TLS and tokens, towards callers.

mod download_log;
mod public_path;
mod rotation;

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{
    rig::*,
    upstream::{Feed, Upstream},
};

#[tokio::test]
async fn both_listeners_speak_tls_and_http_2() {
    let dir = tempfile::tempdir().unwrap();
    let [_, cert, key] = tls::write_pem_files(dir.path());
    let rig = Rig::start(&[("server.tls.cert", &cert), ("server.tls.key", &key)]).await;
    for url in [format!("{}/health/live", rig.base), rig.mcp_url()] {
        assert!(url.starts_with("https://"));
        assert_eq!(rig.begin(&url).await.version(), reqwest::Version::HTTP_2);
    }
    assert!(rig.get("/v3/index.json").await.text().contains(&format!("{}/v3/repository-signatures/", rig.base)));
    assert!(rig.download(NUPKG).await.is_some());
    assert!(!rig.get("/").await.text().contains("allowInsecureConnections"));
}

#[tokio::test]
async fn tokens_guard_every_interface_and_leave_operations_open() {
    let rig = Rig::start(&[("auth.tokens", "first, sec:ond")]).await;
    let basic = |pair: &str| format!("Basic {}", BASE64_STANDARD.encode(pair));
    for path in
        [VERSIONS, NUPKG, "/v3/index.json", "/v3/flatcontainer/contoso.json/index.json", "/v1/-/catalog/events", "/"]
    {
        for right in ["Bearer first", "bearer sec:ond", &basic("anyone:sec:ond"), &basic(":first")] {
            assert!(
                rig.get_with(path, &[("authorization", right)]).await.ok().header("cache-control").contains("private")
                    || path.ends_with("events")
            );
        }
        for wrong in
            ["", "Bearer", "Bearer firs", "Bearer first2", "first", &basic("first:"), &basic("first"), "Basic !"]
        {
            let refused = rig.get_with(path, &[("authorization", wrong)]).await;
            refused.assert_problem(401, "token");
            assert!(refused.header("www-authenticate").starts_with("Basic"));
        }
    }
    for url in ["/v1/-/audit", &rig.mcp_url(), rig.mcp_url().trim_end_matches("mcp")] {
        rig.post(url, "{}").await.assert_problem(401, "token");
    }
    for path in ["/health/live", "/health/ready", "/metrics", "/docs/", "/openapi.json"] {
        rig.get(path).await.ok();
    }
}

#[tokio::test]
async fn tokens_can_come_from_a_file_and_guard_metrics_and_docs() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{FEFF}# builds\r\nfirst\r\n\r\n").unwrap();
    let file = file.path().to_str().unwrap();
    let rig =
        Rig::start(&[("auth.tokens_file", file), ("auth.protect_metrics", "true"), ("auth.protect_docs", "true")])
            .await;
    for path in ["/metrics", "/docs/", "/openapi.json"] {
        assert_eq!(rig.get(path).await.status, 401);
        rig.get_with(path, &[("authorization", "Bearer first")]).await.ok();
    }
    rig.get("/health/ready").await.ok();
}

#[tokio::test]
async fn listening_beyond_loopback_with_no_tokens_is_a_warning() {
    let upstream = Upstream::start(Feed::empty()).await;
    let arguments = ["--upstream", &upstream.index_url(), "--listen", "0.0.0.0:0", "--mcp-listen", "127.0.0.1:0"];
    Process::spawn(command(&arguments, &[("NUGET_GATEWAY__STORE__ENABLED", "false")]))
        .await
        .logged("no auth.tokens")
        .await;
}

#[tokio::test]
async fn links_to_icons_and_readmes_open_those_and_nothing_else() {
    let rig = Rig::start(&[("auth.tokens", "first, second")]).await;
    let with_token = async |path| rig.get_with(path, &[("authorization", "Bearer second")]).await.ok().json();
    let (index, services) = (with_token(INDEX).await, with_token("/v3/index.json").await);
    let icon = index["items"][0]["items"][2]["catalogEntry"]["iconUrl"].as_str().unwrap();
    assert_eq!(with_token("/v1/contoso.json/package-json").await["iconUrl"], icon);
    let mut templates = services["resources"].as_array().unwrap().iter().map(|it| it["@id"].as_str().unwrap());
    let readme = templates.find(|url| url.contains("/readme")).unwrap();
    for link in [icon, &readme.replace("{lower_id}", "contoso.json").replace("{lower_version}", "2.0.0")].repeat(3) {
        rig.get(link).await.ok();
    }
    let (address, key) = icon.split_once('?').unwrap();
    let others = ["contoso.json.2.0.0.nupkg", "contoso.json.nuspec", "license"]
        .map(|file| icon.replace("/icon", &format!("/{file}")));
    for url in others.into_iter().chain([address.to_owned(), format!("{icon}x"), format!("{INDEX}?{key}")]) {
        assert_eq!(rig.get(&url).await.status, 401, "{url}");
    }
}

#[tokio::test]
async fn browsers_at_the_listed_origins_may_call() {
    let app = "https://app.example";
    let rig = Rig::start(&[("auth.tokens", "t"), ("server.allowed_origins", app), ("mcp.allowed_origins", app)]).await;
    for (origin, allowed) in [(app, app), ("https://foreign.example", "")] {
        for url in [&rig.mcp_url(), "/v1/-/audit"] {
            let asked = [
                ("origin", origin),
                ("access-control-request-method", "POST"),
                ("access-control-request-headers", "authorization"),
            ];
            let preflight = Answer::of(rig.request(reqwest::Method::OPTIONS, url), &asked).await;
            assert_eq!(
                (preflight.status == 204, preflight.header("access-control-allow-origin")),
                (origin == app, allowed)
            );
            assert_eq!(preflight.header("access-control-allow-headers") == "authorization", origin == app);
        }
        let headers = [("origin", origin), ("authorization", "Bearer t")];
        for _ in 0..4 {
            assert_eq!(rig.get_with(VERSIONS, &headers).await.ok().header("access-control-allow-origin"), allowed);
        }
        assert_eq!(
            crate::api::mcp::send(&rig, "tools/list", serde_json::json!({}), &headers)
                .await
                .header("access-control-allow-origin"),
            allowed
        );
    }
}

/// Dependabot's proxy works this way.
#[tokio::test]
async fn every_link_begins_with_an_address_in_the_service_index() {
    let rig = Rig::start(&[("auth.tokens", "a-long-enough-token")]).await;
    let token = [("authorization", "Bearer a-long-enough-token")];
    let index = rig.get_with("/v3/index.json", &token).await.ok().json();
    let known = index["resources"].as_array().unwrap().iter().map(|resource| resource["@id"].as_str().unwrap());
    let known: Vec<&str> = known.collect();
    let get = async |link: &str| {
        let is_known = known.iter().any(|address| link.starts_with(address));
        rig.get_with(link, if is_known { &token } else { &[] }).await.ok().json()
    };
    let advisories = get(&format!("{}/v3/vulnerabilities/index.json", rig.base)).await;
    assert!(get(advisories[0]["@id"].as_str().unwrap()).await["contoso.json"].is_array());
    let catalog = get(&format!("{}/v3/catalog/index.json", rig.base)).await;
    assert!(get(catalog["items"][0]["@id"].as_str().unwrap()).await["items"].is_array());
}
