//! Credentials, proxies and CAs, towards upstream.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncWriteExt, BufReader, copy_bidirectional},
    net::{TcpListener, TcpStream},
};

use crate::{
    rig::*,
    upstream::{Feed, Reply, Request, Upstream},
};

async fn secure_upstream() -> Upstream {
    Upstream::listen(Feed::of(Feed::samples()), Some(tls::acceptor())).await
}

fn basic(pair: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(pair))
}

/// A CONNECT proxy for `user:pa ss` that leads to one server only. Returns its address and what it was asked.
async fn tunnel_to(upstream: &Upstream) -> (String, Arc<Mutex<Vec<Request>>>) {
    let (listener, seen) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::<Mutex<Vec<_>>>::default());
    let (address, target, log) = (listener.local_addr().unwrap().to_string(), upstream.address, seen.clone());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let mut stream = BufReader::new(stream);
            let request = Request::read(&mut stream).await.unwrap();
            let is_allowed = request.header("proxy-authorization") == Some(&basic("user:pa ss"));
            log.lock().push(request);
            stream
                .write_all(if is_allowed { b"HTTP/1.1 200 OK\r\n\r\n" } else { b"HTTP/1.1 407 No\r\n\r\n" })
                .await
                .unwrap();
            if is_allowed {
                tokio::spawn(
                    async move { copy_bidirectional(&mut stream, &mut TcpStream::connect(target).await?).await },
                );
            }
        }
    });
    (address, seen)
}

#[tokio::test]
async fn credentials_go_to_upstreams_origin_only_and_show_nowhere() {
    let with_basic =
        [("NUGET_GATEWAY__UPSTREAM__USERNAME", "builds"), ("NUGET_GATEWAY__UPSTREAM__PASSWORD", "hunter2")];
    let with_bearer =
        [("NUGET_GATEWAY__UPSTREAM__TOKEN", "hunter2"), ("NUGET_GATEWAY__UPSTREAM__SEND_API_KEY", "true")];
    for (credentials, expected, api_key) in
        [(with_basic, basic("builds:hunter2"), None), (with_bearer, "Bearer hunter2".into(), Some("hunter3"))]
    {
        let (upstream, elsewhere) =
            (Upstream::start(Feed::of(Feed::samples())).await, Upstream::start(Feed::of(Feed::samples())).await);
        let (search, storage) = (format!("{}/query", elsewhere.origin()), elsewhere.origin().to_owned());
        upstream.once("/index.json", |reply| reply.edited(|index| index["resources"][3]["@id"] = search.into()));
        upstream
            .on(".nupkg", move |request, _| Reply::redirect(302, format!("{storage}{}?sig=hunter4", request.target)));
        upstream.answer("/reg2/", Reply::status(401));
        let environment =
            [&credentials[..], &[("NUGET_API_KEY", "hunter3"), ("NUGET_GATEWAY__LOG__LEVEL", "trace")]].concat();
        let dir = tempfile::tempdir().unwrap();
        let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
        for path in [VERSIONS, NUPKG, "/v1/-/search"] {
            gateway
                .get_with(path, &[("authorization", "Bearer mine"), ("x-nuget-apikey", "mine"), ("cookie", "mine")])
                .await
                .ok();
        }
        let refused = gateway.get(INDEX).await;
        refused.assert_problem(502, "credentials");

        let sent = |server: &Upstream| server.exchanges("").into_iter().map(|seen| seen.request).collect::<Vec<_>>();
        for request in sent(&upstream) {
            let headers = ["authorization", "x-nuget-apikey", "cookie"].map(|name| request.header(name));
            assert_eq!(headers, [Some(expected.as_str()), api_key, None]);
        }
        assert_eq!(
            sent(&elsewhere)
                .iter()
                .map(|it| it.header("authorization").or(it.header("x-nuget-apikey")))
                .collect::<Vec<_>>(),
            [None, None]
        );

        gateway.logged("a request failed").await;
        let printed = command(&["check-config"], &environment).output().await.unwrap().stdout;
        let mut shown =
            vec![gateway.log(), refused.text(), gateway.get("/metrics").await.text(), gateway.get("/").await.text()];
        shown.extend(
            files_under(dir.path())
                .iter()
                .map(|path| std::fs::read(path).unwrap())
                .chain([printed])
                .map(|bytes| String::from_utf8_lossy(&bytes).into()),
        );
        assert!(shown.iter().all(|text| !text.contains("hunter") && !text.contains(&expected)));
    }
}

#[tokio::test]
async fn https_goes_through_the_proxy_unless_no_proxy_names_the_host() {
    let (upstream, dir) = (secure_upstream().await, tempfile::tempdir().unwrap());
    let ((proxy, seen), [ca, ..]) = (tunnel_to(&upstream).await, tls::write_pem_files(dir.path()));
    let through = async |password: &str, bypass: &str| {
        let url = format!("http://user:{password}@{proxy}");
        let environment = [
            ("HTTPS_PROXY", &*url),
            ("no_proxy", bypass),
            ("SSL_CERT_FILE", &ca),
            ("NUGET_GATEWAY__STORE__ENABLED", "false"),
        ];
        let answer = Process::start(&upstream.index_url(), dir.path(), &environment).await.get(NUPKG).await;
        (answer, std::mem::take(&mut *seen.lock()))
    };
    let (answer, asked) = through("pa%20ss", "other.example").await;
    assert_eq!((answer.status, &asked[0].target), (200, &upstream.address.to_string()));
    assert!(upstream.exchanges("").iter().all(|seen| seen.request.header("proxy-authorization").is_none()));

    let (answer, asked) = through("pa%20ss", "other.example,127.0.0.1").await;
    assert_eq!((answer.status, asked.len()), (200, 0));

    let (answer, _) = through("hunter2", "").await;
    answer.assert_problem(502, "407");
    assert!(!answer.text().contains("hunter2"));
}

#[tokio::test]
async fn plain_http_asks_the_proxy_for_the_whole_url() {
    let (upstream, proxy) = (Upstream::start(Feed::of(Feed::samples())).await, Upstream::start(Feed::empty()).await);
    proxy.answer(&upstream.index_url(), upstream.plain_reply("/index.json"));
    let (url, dir) = (format!("http://user:pass@{}", proxy.address), tempfile::tempdir().unwrap());
    Process::start(&upstream.index_url(), dir.path(), &[("HTTP_PROXY", &url)]).await.get("/v3/index.json").await.ok();
    let request = &proxy.exchanges("")[0].request;
    assert_eq!(
        (&request.target, request.header("proxy-authorization")),
        (&upstream.index_url(), Some(&*basic("user:pass")))
    );
    assert_eq!((request.header("host"), upstream.count("")), (Some(&*upstream.address.to_string()), 0));
}

#[tokio::test]
async fn a_companys_ca_needs_the_ca_file_or_the_system_store() {
    let (upstream, dir) = (secure_upstream().await, tempfile::tempdir().unwrap());
    let [ca, ..] = tls::write_pem_files(dir.path());
    let versions = async |environment: Pairs<'_>| {
        Process::start(&upstream.index_url(), tempfile::tempdir().unwrap().path(), environment)
            .await
            .get(VERSIONS)
            .await
    };
    versions(&[]).await.assert_problem(502, "upstream.ca_file");
    versions(&[("NUGET_GATEWAY__UPSTREAM__CA_FILE", &ca)]).await.ok();
    versions(&[("SSL_CERT_FILE", &ca)]).await.ok();
}

#[tokio::test]
async fn a_redirect_from_https_to_http_is_refused() {
    let (plain, dir) = (Upstream::start(Feed::empty()).await, tempfile::tempdir().unwrap());
    let rig = Rig::before(secure_upstream().await, &[("upstream.ca_file", &tls::write_pem_files(dir.path())[0])]).await;
    rig.upstream.answer("/flat/", Reply::redirect(302, plain.index_url()));
    rig.get(VERSIONS).await.assert_problem(502, "https to http");
    assert_eq!(plain.count(""), 0);
}

#[tokio::test]
async fn an_empty_user_name_is_sent_and_credentials_reach_the_origins_named() {
    let storage = Upstream::start(Feed::of(Feed::samples())).await;
    let origin = storage.origin().to_owned();
    let rig =
        Rig::start(&[("upstream.username", ""), ("upstream.password", "p"), ("upstream.credential_origins", &origin)])
            .await;
    rig.upstream.on(".nupkg", move |request, _| Reply::redirect(302, format!("{origin}{}", request.target)));
    rig.get(NUPKG).await.ok();
    for server in [&rig.upstream, &storage] {
        assert_eq!(server.exchanges(".nupkg")[0].request.header("authorization"), Some(&*basic(":p")));
    }
}
