//! What NuGet's clients send to `/v3`, and what its replies mean to them.

use crate::{rig::*, upstream::Reply};

const LIST: &str = "/v3/flatcontainer/contoso.json/index.json";
const PACKAGE: &str = "/v3/flatcontainer/contoso.json/2.0.0/contoso.json.2.0.0.nupkg";

async fn as_nuget(rig: &Rig, path: &str) -> String {
    rig.raw(&format!("GET {path} HTTP/1.1\r\nHost: h\r\nX-NuGet-Session-Id: 1\r\nConnection: close\r\n\r\n")).await
}

#[tokio::test]
async fn a_fault_that_a_retry_may_cure_is_named_in_the_reason_phrase_and_is_no_warning() {
    for (reply, cause) in [
        (Reply::status(503), "upstream failed: it answered 503"),
        (Reply::status(429), "upstream is throttling"),
        (Reply::ok("PK and more").cut_at(0), "cut short"),
        (Reply::ok("<html>"), "upstream failed: it"),
    ] {
        let rig = Rig::start(&[]).await;
        rig.upstream.answer("/flat/", reply);
        for path in [LIST, PACKAGE] {
            let reply = as_nuget(&rig, path).await;
            let status = reply.lines().next().unwrap();
            assert!(
                status.starts_with("HTTP/1.1 50") && status.contains(cause) && !reply.contains("x-nuget-warning"),
                "{reply}"
            );
        }
    }
}

#[tokio::test]
async fn a_refusal_is_a_warning_only_where_it_ends_the_restore() {
    let rig = Rig::start(&[]).await;
    rig.get("/v3/index.json").await.ok();
    rig.upstream.answer("", Reply::status(403));
    assert!(as_nuget(&rig, LIST).await.contains("x-nuget-warning"));
    assert!(!as_nuget(&rig, "/v3/vulnerabilities/index.json").await.contains("x-nuget-warning"));
}

#[tokio::test]
async fn offline_only_an_id_of_which_nothing_is_stored_is_absent() {
    let mut rig = Rig::start(&[]).await;
    rig.get(PACKAGE).await.ok();
    rig.restart(&[("upstream.offline", "true")]).await;
    for path in [
        LIST,
        "/v3/registration/contoso.json/index.json",
        "/v3/registration-semver1/contoso.json/page/1.0.0/2.0.0.json",
        "/v3/flatcontainer/contoso.json/1.0.0/contoso.json.1.0.0.nupkg",
        "/v3/vulnerabilities/index.json",
        "/v3/vulnerabilities/00000000000000ff.json",
        "/v3/search?q=contoso",
    ] {
        let reply = as_nuget(&rig, path).await;
        assert!(reply.starts_with("HTTP/1.1 503 not cached") && !reply.contains("x-nuget-warning"), "{path}: {reply}");
    }
    rig.get("/v3/flatcontainer/another.sources/index.json").await.assert_problem(404, "offline");
}

#[tokio::test]
async fn a_search_for_one_id_outlives_a_restart() {
    let mut rig = Rig::start(&[]).await;
    let lookups = [
        "/v3/search?q=Contoso.Web&skip=0&take=1",
        "/v3/search?q=PackageId:contoso.web",
        "/v3/autocomplete?id=contoso.web",
    ];
    for settings in [&[("upstream.offline", "true")][..], &[]] {
        for path in lookups {
            assert!(rig.get(path).await.ok().text().contains("Contoso.Web"));
        }
        rig.advance(TTL);
        rig.restart(settings).await;
    }
}

#[tokio::test]
async fn stray_slashes_and_capitals_do_not_matter() {
    let rig = Rig::start(&[("server.public_url", "http://h/nuget")]).await;
    for (stray, plain) in [
        ("/v3/index.json/", "/v3/index.json"),
        ("/nuget/v3//index.json", "/v3/index.json"),
        ("/v3/flatcontainer//Contoso.Json/Index.json/", LIST),
        ("/v3//flatcontainer/contoso.json/2.0//Contoso.Json.2.0.NUPKG", PACKAGE),
        ("/v3/search/?q=web", "/v3/search?q=web"),
    ] {
        assert_eq!(rig.get(stray).await.ok().body, rig.get(plain).await.body, "{stray}");
    }
}

#[tokio::test]
async fn search_parameters_are_upstreams_to_judge() {
    let rig = Rig::start(&[]).await;
    for query in ["take=1200", "skip=3001", "take=-1&prerelease=yes&semVerLevel=two"] {
        rig.get(&format!("/v3/search?{query}")).await.ok();
        rig.get(&format!("/v3/autocomplete?{query}")).await.ok();
    }
    assert_eq!((rig.upstream.count("take=1200"), rig.upstream.count("skip=3001")), (2, 2));
}

#[tokio::test]
async fn a_name_that_only_another_source_can_hold_is_absent() {
    let rig = Rig::start(&[]).await;
    for path in [
        "flatcontainer/corp.notepad++/index.json",
        "registration/my%20lib/index.json",
        "flatcontainer/a/1.0-x_y/a.nuspec",
    ] {
        rig.get(&format!("/v3/{path}")).await.assert_problem(404, "not a valid");
    }
    assert_eq!(rig.json("/v3/autocomplete?id=a%2B%2B").await["totalHits"], 0);
    assert_eq!(rig.upstream.count(""), 0);
}
