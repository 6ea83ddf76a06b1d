//! Connections, and how replies are framed on them.

mod http_2;

use futures_util::future::join_all;

use crate::{
    rig::*,
    upstream::{Feed, Release, Reply, Upstream},
};

const README: &str = "/v1/contoso.json/2.0.0/readme";

/// One upstream in plain http at its address, and one behind TLS by its name.
async fn both_schemes() -> [Rig; 2] {
    let dir = tempfile::tempdir().unwrap();
    let secure = Upstream::listen_as("localhost", Feed::of(Feed::samples()), Some(tls::acceptor())).await;
    [Rig::start(&[]).await, Rig::before(secure, &[("upstream.ca_file", &tls::write_pem_files(dir.path())[0])]).await]
}

#[tokio::test]
async fn pooled_connections_that_a_nat_has_forgotten_fail_no_request() {
    let rig = Rig::start(&[]).await;
    let paths: Vec<_> = (0..24).map(|minor| format!("/v1/contoso.paged/1.{minor}.0/nupkg")).collect();
    let gate = rig.upstream.stall(".nupkg");
    tokio::join!(join_all(paths[..16].iter().map(|path| rig.get(path))), async {
        rig.upstream.reached(".nupkg", 16).await;
        gate.open();
    });
    let newest = rig.upstream.exchanges("").iter().map(|seen| seen.request.connection).max().unwrap();
    rig.upstream.on("", move |request, reply| if request.connection <= newest { Reply::raw("", true) } else { reply });
    for path in &paths[16..] {
        rig.get(path).await.ok();
    }
}

#[tokio::test]
async fn after_early_hints_each_package_gets_its_own_bytes() {
    for rig in both_schemes().await {
        rig.upstream.on("json.2.0.0.nupkg", |_, reply| reply.after_early_hints());
        let gate = rig.upstream.stall("json.2.0.0.nupkg");
        let (first, second) = tokio::join!(rig.get(NUPKG), async {
            rig.upstream.reached(".nupkg", 1).await;
            let second = rig.get("/v1/contoso.json/1.1.0/nupkg").await;
            gate.open();
            second
        });
        assert!(
            [first.body, second.body]
                == ["2.0.0", "1.1.0"].map(|version| Release::new("Contoso.Json", version).nupkg())
        );
    }
}

#[tokio::test]
async fn a_body_with_no_length_is_read_to_the_close() {
    for rig in both_schemes().await {
        rig.upstream.on("", |_, reply| reply.until_close());
        assert!(rig.get(README).await.ok().text().starts_with("# Contoso.Json"));
        assert_eq!(rig.get(NUPKG).await.ok().body, Release::new("Contoso.Json", "2.0.0").nupkg());
    }
}

#[tokio::test]
async fn a_connection_whose_framing_is_in_doubt_is_read_rightly_and_not_used_again() {
    for (reply, body) in [
        ("HTTP/1.1 200 -\r\ncontent-length: 2\r\n\r\nokHTTP/1.1 200 -\r\n", "ok"),
        ("HTTP/1.1 200 -\r\ncontent-length: 2\r\ncontent-length: 2\r\n\r\nok", "ok"),
        ("HTTP/1.1 200 -\r\ncontent-length: 9\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n", "ok"),
        ("HTTP/1.0 200 -\r\ncontent-length: 0\r\nconnection: keep-alive\r\n\r\n", ""),
    ] {
        let rig = Rig::start(&[]).await;
        rig.upstream.answer("/readme", Reply::raw(reply, false));
        assert_eq!(rig.get(README).await.ok().text(), body);
        rig.get(VERSIONS).await.ok();
        let connections = ["/readme", "json/index.json"].map(|part| rig.upstream.exchanges(part)[0].request.connection);
        assert_ne!(connections[0], connections[1], "{reply}");
    }
}

#[tokio::test]
async fn a_sound_connection_is_used_again() {
    let rig = Rig::start(&[]).await;
    for path in [VERSIONS, INDEX, NUPKG, README] {
        rig.get(path).await.ok();
    }
    assert!(rig.upstream.exchanges("").iter().all(|seen| seen.request.connection == 0));
}

/// glibc reads `HOSTALIASES` before it asks DNS about a name with no dot. On a pipe that nobody writes, it hangs there.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[tokio::test]
async fn stored_packages_are_served_while_name_lookups_hang() {
    let (upstream, dir) =
        (Upstream::listen_as("localhost", Feed::of(Feed::samples()), None).await, tempfile::tempdir().unwrap());
    let pipe = dir.path().join("aliases");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let environment = [
        ("HOSTALIASES", pipe.to_str().unwrap()),
        ("NUGET_GATEWAY__CACHE__MEMORY", "1KiB"),
        ("NUGET_GATEWAY__UPSTREAM__CONNECT_TIMEOUT", "1s"),
    ];
    let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
    gateway.get(NUPKG).await.ok();
    upstream.on("/hung", |request, _| {
        Reply::redirect(302, format!("http://{}/", request.target.split('/').nth(2).unwrap()))
    });
    let paths: Vec<_> = (0..24).map(|number| format!("/v1/hung{number}/versions-json")).collect();
    join_all(paths.iter().map(|path| gateway.get(path))).await[0].assert_problem(504, "connecting timed out");
    assert_eq!(gateway.get(NUPKG).await.ok().cache_status(), HIT);
}
