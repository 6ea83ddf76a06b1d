//! A program can tell every kind of error from the others by its `code`.

use crate::{policy::under, rig::*, upstream::Reply};

const RULES: &str = "[[deny]]\npackages = ['Contoso.Web']\nreason = 'Abandoned'";

#[tokio::test]
async fn each_kind_of_error_has_its_own_code_and_the_openapi_document_lists_it() {
    let (mut rig, _file) = under(RULES, &[("upstream.head_timeout", "300ms")]).await;
    rig.get("/v3/index.json").await.ok();
    rig.upstream.answer("/flat/broken/", Reply::status(500));
    rig.upstream.answer("/flat/throttled/", Reply::status(503).with("retry-after", 30));
    rig.upstream.stall("/flat/silent/");
    let mut seen = Vec::new();
    for (path, status, code) in [
        ("/v1/contoso.json/resolve-json?range=twelve", 400, "bad_input"),
        ("/v1/contoso.json/pakage-json", 404, "no_such_route"),
        ("/v1/absent/package-json", 404, "package_not_found"),
        ("/v1/absent/package-json?version=1.0", 404, "package_not_found"),
        ("/v1/absent/versions-json", 404, "package_not_found"),
        ("/v1/absent/policy-json", 404, "package_not_found"),
        ("/v1/absent/resolve-json?range=1.*", 404, "package_not_found"),
        ("/v1/absent/graph-json?framework=net8.0&version=1.0", 404, "package_not_found"),
        ("/v3/registration/absent/index.json", 404, "package_not_found"),
        ("/v1/contoso.json/package-json?version=9.0", 404, "version_not_found"),
        ("/v1/contoso.json/graph-json?framework=net8.0&version=9.0", 404, "version_not_found"),
        ("/v1/contoso.json/resolve-json?range=[9.0,)", 404, "no_match"),
        ("/v1/contoso.json/9.0/nupkg", 404, "not_found"),
        ("/v1/contoso.web/package-json", 404, "blocked"),
        ("/v1/contoso.web/1.0/nupkg", 451, "blocked"),
        ("/v1/-/audit", 405, "wrong_method"),
        ("/v1/broken/versions-json", 502, "upstream_failed"),
        ("/v1/throttled/versions-json", 503, "busy"),
        ("/v1/silent/versions-json", 504, "upstream_timeout"),
    ] {
        assert_eq!(rig.get(path).await.failure(), (status, code.to_owned()), "{path}");
        seen.push(code);
    }
    rig.restart(&[("upstream.offline", "true"), ("auth.tokens", "a-long-enough-token")]).await;
    assert_eq!(rig.get(VERSIONS).await.failure(), (401, "unauthorized".to_owned()));
    let token = [("authorization", "Bearer a-long-enough-token")];
    assert_eq!(rig.get_with("/v1/other/versions-json", &token).await.failure(), (404, "not_cached".to_owned()));

    let schema = rig.json("/openapi.json").await["components"]["schemas"]["Problem"]["properties"]["code"].take();
    assert!(schema["type"] == "string" && schema.get("enum").is_none(), "{schema}");
    assert!(seen.iter().all(|code| schema["description"].as_str().unwrap().contains(&format!("`{code}`"))));
}

#[tokio::test]
async fn a_query_name_that_is_nearly_right_is_refused_and_other_unknown_names_are_ignored() {
    let rig = Rig::start(&[]).await;
    for (path, meant) in [
        ("/v1/contoso.json/package-json?verison=1.0.0", "version"),
        ("/v1/contoso.json/package-json?pre_release=true", "prerelease"),
        ("/v1/contoso.json/policy-json?versions=1.0.0", "version"),
        ("/v1/contoso.json/resolve-json?range=1.*&rnage=2.*", "range"),
        ("/v1/contoso.json/page/1.0.0/upper-json?uper=2.0.0", "upper"),
        ("/v1/contoso.json/graph-json?framwork=net8.0", "framework"),
        ("/v1/-/search?q=json&tak=1", "take"),
        ("/v1/-/catalog/events?ids=Contoso.*", "id"),
    ] {
        rig.get(path).await.assert_problem(400, &format!("did you mean `{meant}`"));
    }
    rig.post("/v1/-/fix?no-major=true", "{}").await.assert_problem(400, "did you mean `noMajor`");
    for query in ["VERSION=1.0.0", "_=1&t=2&v=3", "session=1&api-version=2&utm_source=x"] {
        rig.get(&format!("/v1/contoso.json/package-json?{query}")).await.ok();
    }
    // NuGet's own search ignores what it does not know.
    rig.get("/v3/search?q=json&tak=1").await.ok();
}
