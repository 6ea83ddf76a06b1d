//! `check-config --connect`.

use std::net::TcpListener;

use super::assert_names;
use crate::{
    rig::{tls, *},
    upstream::{Bucket, Dialect, Feed, Reply, Upstream},
};

const SECRET: &str = "hunter2-hunter2";

/// The exit code and standard error. Neither stream may hold `SECRET`.
async fn connect(upstream: &str, environment: Pairs<'_>) -> (i32, String) {
    let output = command(&["check-config", "--connect", "--upstream", upstream], environment).output().await.unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(!out.contains(SECRET) && !errors.contains(SECRET), "{out}{errors}");
    (output.status.code().unwrap(), errors)
}

async fn assert_fails(upstream: &str, environment: Pairs<'_>, parts: &[&str]) {
    let (code, errors) = connect(upstream, environment).await;
    assert_eq!(code, 1, "{errors}");
    assert_names(errors.lines().find(|line| line.starts_with("error: ")).unwrap(), parts);
}

fn samples() -> Feed {
    Feed::of(Feed::samples().take(5))
}

fn closed_port() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

#[tokio::test]
async fn every_kind_of_feed_passes_whether_or_not_it_has_packages_and_none_is_downloaded() {
    for dialect in Dialect::ALL {
        for feed in [samples(), Feed::empty()] {
            let upstream = Upstream::start(feed.speaking(dialect)).await;
            let (code, errors) = connect(&upstream.index_url(), &[]).await;
            assert_eq!((code, upstream.count(".nupkg")), (0, 0), "{dialect:?}: {errors}");
            assert_names(
                &errors,
                &["the settings are valid", &format!("ok: upstream ({}) works", upstream.index_url())],
            );
        }
    }
}

#[tokio::test]
async fn a_wrong_address_and_a_proxy_that_is_out_of_reach_are_named() {
    let upstream = Upstream::start(samples()).await;
    assert_fails(&format!("{}/v3?key={SECRET}", upstream.origin()), &[], &["upstream (", "no service index"]).await;
    assert_fails(&format!("http://{}/index.json", closed_port()), &[], &["no connection"]).await;

    let address = closed_port();
    let proxy = format!("http://me:{SECRET}@{address}");
    for scheme in ["http", "https"] {
        let environment = [("HTTP_PROXY", &*proxy), ("HTTPS_PROXY", &proxy)];
        let url = format!("{scheme}://{}/index.json", upstream.address);
        assert_fails(&url, &environment, &[&format!("through the proxy {address}")]).await;
    }
}

#[tokio::test]
async fn a_wrong_password_is_found_behind_a_service_index_that_is_open_to_all() {
    let (public, private) = (Upstream::start(samples()).await, Upstream::start(samples()).await);
    let is_open = |target: &str| target == "/index.json" || target.starts_with("/query");
    // Like some real feeds, it says that a package is absent before it looks at the password.
    private.on(
        "",
        move |request, reply| if is_open(&request.target) || reply.status == 404 { reply } else { Reply::status(401) },
    );
    let url = private.index_url();
    for packages in ["Contoso.*", ""] {
        let environment = [
            ("NUGET_GATEWAY__UPSTREAMS__CORP__URL", &*url),
            ("NUGET_GATEWAY__UPSTREAMS__CORP__PACKAGES", packages),
            ("NUGET_GATEWAY__UPSTREAMS__CORP__USERNAME", "builds"),
            ("NUGET_GATEWAY__UPSTREAMS__CORP__PASSWORD", SECRET),
        ];
        assert_fails(&public.index_url(), &environment, &["upstreams.corp", "401", "credentials"]).await;
    }
}

#[tokio::test]
async fn an_untrusted_certificate_is_named_with_its_cure() {
    let upstream = Upstream::listen(samples(), Some(tls::acceptor())).await;
    assert_fails(&upstream.index_url(), &[], &["certificate is not trusted", "ca_file"]).await;
}

#[tokio::test]
async fn a_feed_that_never_answers_fails_at_the_deadline() {
    let upstream = Upstream::start(samples()).await;
    upstream.stall("");
    assert_fails(&upstream.index_url(), &[("NUGET_GATEWAY__UPSTREAM__HEAD_TIMEOUT", "1h")], &["within 15 s"]).await;
}

#[tokio::test]
async fn the_bucket_is_written_read_and_left_empty() {
    let (upstream, bucket) = (Upstream::start(samples()).await, Bucket::start().await);
    let mut environment = bucket.settings().to_vec();
    environment[0].0 = "NUGET_GATEWAY__STORE__URL";
    environment.extend([("AWS_ACCESS_KEY_ID", SECRET), ("NUGET_GATEWAY__STORE__TIMEOUT", "1m")]);
    let (code, errors) = connect(&upstream.index_url(), &environment).await;
    assert!(code == 0 && errors.contains("ok: store.url (s3://bucket/prefix) works"), "{errors}");
    assert_eq!(bucket.count(), 0);
    for (method, permission) in [("PUT", "s3:PutObject"), ("POST", "s3:DeleteObject"), ("GET", "s3:GetObject")] {
        bucket.forbid(method);
        assert_fails(&upstream.index_url(), &environment, &["store.url", "the bucket cannot be", permission]).await;
        assert_eq!(bucket.count(), 0, "{method}");
    }
}

#[tokio::test]
async fn a_404_is_no_proof_that_a_feed_works() {
    let upstream = Upstream::start(samples()).await;
    upstream.answer("/flat/", Reply::status(404));
    assert_fails(&upstream.index_url(), &[], &["its version list is a 404"]).await;
    upstream.answer("/query", Reply::status(401));
    assert_fails(&upstream.index_url(), &[], &["401", "credentials"]).await;
}

#[tokio::test]
async fn a_store_folder_that_is_a_file_fails() {
    let (upstream, file) = (Upstream::start(samples()).await, tempfile::NamedTempFile::new().unwrap());
    let dir = [("NUGET_GATEWAY__STORE__DIR", file.path().to_str().unwrap())];
    assert_fails(&upstream.index_url(), &dir, &["store.dir", "is a file"]).await;
}
