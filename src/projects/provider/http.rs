//! The HTTP client with which the commands call a gateway. They send it only ids and versions.

use std::{
    cell::{Cell, OnceCell},
    sync::Arc,
    time::Duration,
};

use futures_util::future::try_join_all;
use reqwest::{Client, Method, Response, StatusCode, header::HeaderValue, redirect};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{Parse, Provider};
use crate::{
    error::{Code, Error, Missing, Result},
    nuget::{
        LinkId, PackageId, Resource, Version, View,
        documents::{
            self,
            advisories::{Advisories, PageLinks},
        },
        links,
    },
};

const NOT_A_GATEWAY: &str = "the answer is not a gateway's";

/// A client of one gateway, which may be of another release.
pub struct GatewayClient {
    http: Client,
    base: String,
    token: Option<String>,
    is_in_this_process: bool,
    is_stale: Cell<bool>,
    /// The public URL that the gateway's links begin with, once a document has shown it.
    public_url: OnceCell<String>,
}

/// The part of the policy's verdict that every release gives.
#[derive(Deserialize)]
pub struct RemoteVerdict {
    allowed: bool,
    rule: Option<String>,
    reason: Option<String>,
}

impl RemoteVerdict {
    pub fn is_denial(&self) -> bool {
        self.rule.as_deref() == Some("deny")
    }

    /// The policy's reason, if it blocks the version.
    pub fn refusal(&self) -> Option<&str> {
        (!self.allowed).then(|| self.reason.as_deref().unwrap_or_default())
    }
}

/// A request that the gateway did not answer with success.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    /// The status, if a usable answer came.
    pub status: Option<StatusCode>,
    /// The kind of problem, if the answer names it. Gateways of early releases and proxies do not.
    pub code: Option<Code>,
    /// Whether the answer has `Cache-Status`. An early gateway's 404 has that only if it passes on upstream's.
    has_cache_status: bool,
    pub cause: String,
}

impl Failure {
    pub fn unanswered(cause: impl ToString) -> Self {
        Self { status: None, code: None, has_cache_status: false, cause: cause.to_string() }
    }

    /// Whether the gateway itself says that upstream has no such thing. A proxy, or a gateway that is offline or lacks
    /// the route, answers 404 too.
    fn is_absence(&self) -> bool {
        let names_absence = |code| matches!(code, Code::PackageNotFound | Code::VersionNotFound | Code::NotFound);
        self.status == Some(StatusCode::NOT_FOUND) && self.code.map_or(self.has_cache_status, names_absence)
    }

    /// Whether the gateway answered that there is no such thing, or that the policy blocks it.
    pub fn is_final(&self) -> bool {
        matches!(self.status, Some(StatusCode::NOT_FOUND | StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS))
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let mut root: &dyn std::error::Error = &error;
        while let Some(source) = root.source() {
            root = source;
        }
        Self::unanswered(format!("no whole answer came from the gateway: {root}"))
    }
}

impl GatewayClient {
    pub fn new(url: &str, token: Option<String>, is_in_this_process: bool) -> reqwest::Result<Self> {
        let mut client = Client::builder()
            .redirect(redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(600));
        if url.starts_with("http:") {
            // A machine with no trust store can still use plain http.
            client = client.tls_certs_only([]);
        }
        if is_in_this_process {
            client = client.no_proxy();
        }
        // People have the source's address at hand, in nuget.config.
        let base = url.trim_end_matches("/v3/index.json").trim_end_matches('/').to_owned();
        let http = client.build()?;
        Ok(Self { http, base, token, is_in_this_process, is_stale: Cell::new(false), public_url: OnceCell::new() })
    }

    /// Reads the body of a reply, and notes whether it is stale.
    async fn body(&self, request: impl Future<Output = Result<Response, Failure>>) -> Result<bytes::Bytes> {
        let response = request.await.map_err(error_of)?;
        let status = response.headers().get("cache-status").and_then(|value| value.to_str().ok());
        if status.is_some_and(|status| status.contains("detail=stale")) {
            self.is_stale.set(true);
        }
        response.bytes().await.map_err(|error| error_of(error.into()))
    }

    async fn advisory_document<T: View>(&self, resource: Resource) -> Result<T> {
        let document = self.body(self.get(&resource)).await?;
        T::read(&document).map_err(|reason| Error::malformed(&resource, reason))
    }

    /// Reads the advisory index, and the pages that it lists.
    async fn listed_advisories(&self) -> Result<Vec<Arc<Advisories>>> {
        let PageLinks(links) = self.advisory_document(Resource::AdvisoryIndex).await?;
        let mut pages = Vec::new();
        for link in &links {
            let (public_url, page) = split_link(link).ok_or_else(|| Error::Upstream(NOT_A_GATEWAY.to_owned()))?;
            self.public_url.get_or_init(|| public_url.to_owned());
            pages.push(page);
        }
        pages.retain(|page| *page != Resource::AdvisoryPage(LinkId::RECALLS));
        if pages.is_empty() {
            return Err(without_advisories("upstream's vulnerability index lists no pages"));
        }
        let pages = try_join_all(pages.into_iter().map(|page| self.advisory_document::<Advisories>(page))).await?;
        Ok(pages.into_iter().map(Arc::new).collect())
    }

    /// Gets a verdict from an audit, which says in fields what an early gateway's 404 says only in words.
    async fn refusal_in_audit(&self, id: &PackageId, version: &Version) -> Result<Option<String>> {
        #[derive(Deserialize)]
        struct Audit {
            packages: [Audited; 1],
        }
        #[derive(Deserialize)]
        struct Audited {
            found: bool,
            incomplete: Option<String>,
            policy: Option<RemoteVerdict>,
        }

        let no_verdict =
            |cause| Error::Upstream(format!("the policy's verdict on {id} {version} is unavailable: {cause}"));
        let request = json!({ "packages": [{ "id": id.as_str(), "version": version.to_string() }] });
        let Audit { packages: [package] } =
            self.post("/v1/-/audit", &request).await.map_err(|failure| no_verdict(failure.cause))?;
        match package {
            Audited { policy: Some(verdict), .. } => Ok(verdict.refusal().map(str::to_owned)),
            Audited { incomplete: Some(cause), .. } => Err(no_verdict(cause)),
            Audited { found: false, .. } => Err(Error::no_such_version(id, version)),
            Audited { found: true, .. } => Err(no_verdict(NOT_A_GATEWAY.to_owned())),
        }
    }

    /// The public URL that the gateway's links begin with, if its service index shows it.
    pub async fn public_url(&self) -> Option<&str> {
        if self.public_url.get().is_none() {
            let index: Value =
                serde_json::from_slice(&self.body(self.get(&Resource::ServiceIndex)).await.ok()?).ok()?;
            let mut links = index["resources"].as_array()?.iter().filter_map(|resource| resource["@id"].as_str());
            let (public_url, _) = links.find_map(split_link)?;
            self.public_url.get_or_init(|| public_url.to_owned());
        }
        self.public_url.get().map(String::as_str)
    }

    /// Gets a resource of the NuGet source.
    pub async fn get(&self, resource: &Resource) -> Result<Response, Failure> {
        self.send(Method::GET, &format!("/v3/{}", resource.path()), None).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T, Failure> {
        let body = serde_json::to_vec(body).map_err(Failure::unanswered)?;
        let reply = self.send(Method::POST, path, Some(body)).await?.bytes().await?;
        serde_json::from_slice(&reply).map_err(|_| Failure::unanswered(NOT_A_GATEWAY))
    }

    /// Sends a request for a path from the gateway's root. Any status but success is a failure.
    async fn send(&self, method: Method, path: &str, json: Option<Vec<u8>>) -> Result<Response, Failure> {
        let mut request = self.http.request(method, format!("{}{path}", self.base));
        // A command is not a restore: it would rather wait for a slow upstream than go by a stale copy.
        request = request.header("cache-control", "max-stale=0");
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        if let Some(json) = json {
            request = request.header("content-type", "application/json").body(json);
        }
        let response = request.send().await?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let has_cache_status = response.headers().get_all("cache-status").iter().any(is_gateways_status);
        let Problem { code, detail: mut cause } = Problem::read(status, &response.bytes().await?);
        // The pages of a gateway in this process are gone by the time that anyone reads of them.
        if self.is_in_this_process
            && let Some(link) = cause.rfind(&format!("; see {}/", self.base))
        {
            cause.truncate(link);
        }
        Err(Failure { status: Some(status), code, has_cache_status, cause })
    }
}

/// The part of a problem reply that a command reads.
#[derive(Deserialize)]
struct Problem {
    code: Option<Code>,
    detail: String,
}

impl Problem {
    fn read(status: StatusCode, body: &[u8]) -> Self {
        if status == StatusCode::UNAUTHORIZED {
            let detail = "the gateway needs a valid token; set NUGET_GATEWAY_TOKEN".to_owned();
            return Self { code: Some(Code::Unauthorized), detail };
        }
        serde_json::from_slice(body)
            .unwrap_or_else(|_| Self { code: None, detail: format!("the gateway answered {status}") })
    }
}

impl Provider for GatewayClient {
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>> {
        match self.body(self.get(resource)).await {
            Ok(document) => {
                let public_url = self.public_url.get().map_or("", String::as_str);
                let document = links::with_recalls_marked(&document, public_url);
                parse(&document).map(Some).map_err(|reason| Error::malformed(resource, reason))
            }
            Err(Error::NotFound(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>> {
        let path = format!("/v1/{id}/policy-json?version={}", version.to_lower());
        let answer = match self.send(Method::GET, &path, None).await {
            Err(Failure { status: Some(StatusCode::NOT_FOUND), code: None, .. }) => {
                return self.refusal_in_audit(id, version).await;
            }
            sent => self.body(async { sent }).await?,
        };
        let verdict: RemoteVerdict =
            documents::object(&answer).map_err(|_| Error::Upstream(NOT_A_GATEWAY.to_owned()))?;
        Ok(verdict.refusal().map(str::to_owned))
    }

    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>> {
        let mut pages = self.listed_advisories().await;
        // A missing page makes the gateway revalidate its index, which may now list the pages of a new edition.
        if matches!(pages, Err(Error::NotFound(_))) {
            pages = self.listed_advisories().await;
        }
        pages.map_err(|error| match error {
            Error::NotFound(_) | Error::Offline(_) => without_advisories(&error.to_string()),
            other => other,
        })
    }

    fn is_stale(&self) -> bool {
        self.is_stale.get()
    }
}

fn without_advisories(cause: &str) -> Error {
    Error::Upstream(format!("advisories are unavailable: {cause}"))
}

/// Whether a `Cache-Status` has the gateway's own entry. A cache in front of it adds another.
fn is_gateways_status(value: &HeaderValue) -> bool {
    value.to_str().is_ok_and(|value| value.split(',').any(|entry| entry.trim().starts_with(env!("CARGO_PKG_NAME"))))
}

fn error_of(failure: Failure) -> Error {
    match failure.status {
        _ if failure.is_absence() => Error::not_found(Missing::Other, failure.cause),
        Some(StatusCode::NOT_FOUND) if failure.code == Some(Code::NotCached) => Error::Offline(failure.cause),
        _ => Error::Upstream(failure.cause),
    }
}

/// Splits a link into the gateway's public URL and a resource. The link itself is never followed, so the token goes
/// nowhere else.
pub fn split_link(link: &str) -> Option<(&str, Resource)> {
    link.match_indices("/v3/")
        .find_map(|(at, start)| Some((&link[..at], Resource::from_path(&link[at + start.len()..]).ok()??)))
}
