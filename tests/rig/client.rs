use std::io::Read;

use bytes::Bytes;
use reqwest::{Method, RequestBuilder, header::HeaderMap};
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::{Pairs, eventually, tls};

#[derive(Clone)]
pub struct Client {
    pub base: String,
    http: reqwest::Client,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Client {
    pub fn new(base: &str) -> Self {
        Self::built_by(reqwest::Client::builder(), base)
    }

    /// A client of the same gateway that speaks HTTP/2, even without TLS.
    pub fn over_http_2(&self) -> Self {
        Self::built_by(reqwest::Client::builder().http2_prior_knowledge(), &self.base)
    }

    fn built_by(builder: reqwest::ClientBuilder, base: &str) -> Self {
        let builder = builder.no_proxy().tls_backend_preconfigured(tls::client_config());
        Self { base: base.to_owned(), http: builder.redirect(reqwest::redirect::Policy::none()).build().unwrap() }
    }

    /// `target` is a path, or one of the gateway's own links.
    pub fn request(&self, method: Method, target: &str) -> RequestBuilder {
        let url = if target.starts_with('/') { format!("{}{target}", self.base) } else { target.to_owned() };
        assert!(url.split("://").nth(1).unwrap().starts_with("127.0.0.1:"), "not on loopback: {url}");
        self.http.request(method, url)
    }

    /// Returns with the head, so that the body can be read at the test's pace.
    pub async fn begin(&self, target: &str) -> reqwest::Response {
        self.request(Method::GET, target).send().await.unwrap()
    }

    pub async fn get(&self, target: &str) -> Answer {
        self.get_with(target, &[]).await
    }

    pub async fn get_with(&self, target: &str, headers: Pairs<'_>) -> Answer {
        Answer::of(self.request(Method::GET, target), headers).await
    }

    pub async fn json(&self, target: &str) -> Value {
        self.get(target).await.ok().json()
    }

    pub async fn post(&self, target: &str, body: impl Into<Bytes>) -> Answer {
        Answer::of(self.request(Method::POST, target).body(body.into()), &[]).await
    }

    /// The body, if it came whole and with status 200.
    pub async fn download(&self, target: &str) -> Option<Bytes> {
        self.request(Method::GET, target).send().await.ok()?.error_for_status().ok()?.bytes().await.ok()
    }

    pub async fn connect(&self) -> std::io::Result<TcpStream> {
        TcpStream::connect(self.base.split("://").nth(1).unwrap()).await
    }

    /// For what a well-behaved client would not send. Returns all that comes before the connection closes.
    pub async fn raw(&self, request: &str) -> String {
        let (mut stream, mut reply) = (self.connect().await.unwrap(), Vec::new());
        stream.write_all(request.as_bytes()).await.unwrap();
        let _ = stream.read_to_end(&mut reply).await;
        String::from_utf8_lossy(&reply).into()
    }

    /// The sum of the series that hold every one of `labels`.
    pub async fn metric(&self, name: &str, labels: &[&str]) -> f64 {
        let (text, name) = (self.get("/metrics").await.ok().text(), format!("nuget_gateway_{name}"));
        let is_wanted = |line: &&str| {
            line.split(['{', ' ']).next() == Some(&name)
                && labels.iter().all(|label| line.contains(&format!("\"{label}\"")))
        };
        text.lines().filter(is_wanted).map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    pub async fn metric_reaches(&self, name: &str, labels: &[&str], value: f64) {
        eventually(name, async || self.metric(name, labels).await >= value).await;
    }
}

impl Answer {
    pub async fn of(request: RequestBuilder, headers: Pairs<'_>) -> Self {
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = request.send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.bytes().await.unwrap(),
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, 200, "{}", self.text());
        self
    }

    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn cache_status(&self) -> &str {
        self.header("cache-status")
    }

    pub fn is_stale(&self) -> bool {
        self.cache_status().ends_with("detail=stale")
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn inflated(&self) -> Vec<u8> {
        let mut plain = Vec::new();
        flate2::read::GzDecoder::new(&self.body[..]).read_to_end(&mut plain).unwrap();
        plain
    }

    /// The status, and the `code` of its problem.
    #[track_caller]
    pub fn failure(&self) -> (u16, String) {
        (self.status, self.json()["code"].as_str().unwrap_or_default().to_owned())
    }

    #[track_caller]
    pub fn assert_problem(&self, status: u16, cause: &str) {
        assert_eq!((self.status, self.header("content-type")), (status, "application/problem+json"), "{}", self.text());
        let problem = self.json();
        assert_eq!(problem["status"], status);
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{cause:?} is not in {problem}");
    }
}
