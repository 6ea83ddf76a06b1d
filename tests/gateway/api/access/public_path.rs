//! Behind a proxy that serves the gateway under a path.

use crate::rig::*;

const ORIGIN: (&str, &str) = ("origin", "https://app.example");

#[tokio::test]
async fn every_route_answers_under_any_public_path_whether_the_proxy_strips_it_or_not() {
    let api = [VERSIONS, NUPKG, "/v3/index.json", "/v3/flatcontainer/contoso.json/index.json", "/openapi.json"];
    let others = ["/", "/packages", "/packages/contoso.json", "/docs/swagger-ui.css", "/health/ready", "/metrics"];
    let mut rig = Rig::start(&[]).await;
    let mut media_types = Vec::new();
    for path in api.iter().chain(&others) {
        media_types.push(rig.get(path).await.ok().header("content-type").to_owned());
    }
    for prefix in ["/nuget", "/v1", "/v3", "/v3/nuget", "/a/v1/b", "/docs", "/packages", "/health", "/metrics"] {
        let public_url = format!("https://h{prefix}");
        rig.restart(&[("server.public_url", &public_url), ("server.allowed_origins", ORIGIN.1)]).await;
        for (path, media_type) in api.iter().chain(&others).zip(&media_types) {
            for sent in [path.to_string(), format!("{prefix}{path}")] {
                let answer = rig.get_with(&sent, &[ORIGIN]).await;
                assert_eq!((answer.status, answer.header("content-type")), (200, &**media_type), "{sent} at {prefix}");
                let is_shared = answer.header("access-control-allow-origin") == ORIGIN.1;
                assert_eq!(is_shared, api.contains(path), "{sent} at {prefix}");
            }
        }
    }
}
