//! Every way to ask, and how a reply is read.

use std::fmt;

use bytes::Bytes;
use fastrand::Rng;
use reqwest::{Method, header::HeaderMap};
use serde_json::{Value, json};

use super::settings::{CALLER_TOKEN, Package, one_of};
use crate::rig::{Answer, Client};

/// What a route answers with, which decides what may be expected of it.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Package,
    Versions,
    Registration,
    /// A document or a file about one version, whatever the policy says.
    Release,
    /// Whether one version is allowed.
    Verdict,
    /// The latest version that is allowed.
    Latest,
    /// Every version of an id, with its verdict.
    Releases,
    /// What a restore would make of one version.
    Resolution,
    Audit,
    /// The index of advisories, and then its pages.
    Advisories,
    Search(Finds),
    ServiceIndex,
    /// Not every feed offers it.
    Optional,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Finds {
    /// The id, for which only its owner is asked.
    TheIdAlone,
    TheId,
    IdsWith(&'static str),
    /// Whatever the feed makes of the text.
    Unknown,
}

/// A request is a verb and a target, and perhaps a body. `RANGE` is a GET of all bytes, `MCP` calls a tool, and
/// `BATCH` asks for one entry of a batch. `NO-CACHE` and `ONLY-IF-CACHED` are a GET with that `Cache-Control`.
type Route = (Kind, &'static str);

const ROUTES: &[Route] = &[
    (Kind::Package, "GET /v3/flatcontainer/{lower}/{version}/{lower}.{version}.nupkg"),
    (Kind::Package, "GET /v1/{id}/{version}/nupkg"),
    (Kind::Package, "RANGE /v1/{lower}/{version}/nupkg"),
    (Kind::Package, "NO-CACHE /v1/{id}/{version}/nupkg"),
    (Kind::Package, "ONLY-IF-CACHED /v1/{id}/{version}/nupkg"),
    (Kind::Versions, "GET /v3/flatcontainer/{lower}/index.json"),
    (Kind::Versions, "GET /v1/{id}/versions-json"),
    (Kind::Versions, r#"MCP enumerate-package-versions {"lowerId": "{id}"}"#),
    (Kind::Versions, "NO-CACHE /v1/{id}/versions-json"),
    (Kind::Versions, "ONLY-IF-CACHED /v1/{id}/versions-json"),
    (Kind::Registration, "GET /v3/registration/{lower}/index.json"),
    (Kind::Registration, "GET /v3/registration-semver1/{lower}/index.json"),
    (Kind::Registration, "GET /v1/{id}/index-json"),
    (Kind::Release, "GET /v3/registration/{lower}/{version}.json"),
    (Kind::Release, "GET /v3/registration/{lower}/page/{version}/{version}.json"),
    (Kind::Release, "GET /v3/flatcontainer/{lower}/{version}/{lower}.nuspec"),
    (Kind::Release, "GET /v1/{id}/package-json?version={version}"),
    (Kind::Release, r#"MCP get-package {"lowerId": "{id}", "version": "{version}"}"#),
    (Kind::Release, r#"MCP get-package-manifest {"lowerId": "{id}", "version": "{version}"}"#),
    (Kind::Release, r#"BATCH /v1/-/packages {"purl": "pkg:nuget/{id}@{version}"}"#),
    (Kind::Release, "ONLY-IF-CACHED /v1/{id}/package-json?version={version}"),
    (Kind::Releases, "GET /v1/{id}/releases-json"),
    (Kind::Releases, "NO-CACHE /v1/{id}/releases-json"),
    (Kind::Releases, r#"MCP list-package-releases {"lowerId": "{id}"}"#),
    (Kind::Verdict, "GET /v1/{id}/policy-json?version={version}"),
    (Kind::Verdict, r#"MCP check-package {"lowerId": "{id}", "version": "{version}"}"#),
    (Kind::Latest, "GET /v1/{id}/package-json?prerelease=true"),
    (Kind::Latest, r#"MCP get-package {"lowerId": "{id}"}"#),
    (Kind::Latest, r#"BATCH /v1/-/packages {"id": "{id}"}"#),
    (Kind::Latest, "NO-CACHE /v1/{id}/package-json"),
    (Kind::Resolution, "GET /v1/{id}/resolve-json?range=%5B{version}%5D"),
    (Kind::Resolution, "GET /v1/{id}/graph-json?framework=net8.0&version={version}"),
    (Kind::Resolution, "GET /packages/{id}/{version}"),
    (Kind::Audit, r#"POST /v1/-/audit {"packages": [{"id": "{id}", "version": "{version}"}]}"#),
    (Kind::Audit, r#"MCP audit-packages {"packages": [{"id": "{id}", "version": "{version}"}]}"#),
    (Kind::Advisories, "GET /v3/vulnerabilities/index.json"),
    (Kind::Search(Finds::IdsWith("")), "GET /v3/search?prerelease=true"),
    (Kind::Search(Finds::IdsWith("")), "GET /v3/search?take=1"),
    (Kind::Search(Finds::IdsWith("Acme")), "GET /v1/-/search?q=acme"),
    (Kind::Search(Finds::IdsWith("Acme.Pay")), r#"MCP search-packages {"q": "Acme.Pay"}"#),
    (Kind::Search(Finds::TheId), "GET /v3/search?q={id}"),
    (Kind::Search(Finds::TheIdAlone), "GET /v3/search?q=packageid:{id}"),
    (Kind::Search(Finds::Unknown), "GET /v3/search?q=%E2%80%9C{id}%E2%80%9D"),
    (Kind::ServiceIndex, "GET /v3/index.json"),
    (Kind::Optional, "GET /v1/{id}/{version}/readme"),
    (Kind::Optional, "GET /v3/autocomplete?q={id}"),
    (Kind::Optional, "GET /v3/autocomplete?id={id}"),
    (Kind::Optional, "GET /v1/-/catalog/events?after=2000-01-01T00:00:00Z"),
];

#[derive(Clone, Copy)]
pub struct Question {
    pub kind: Kind,
    pub package: Package,
    request: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Served,
    Absent,
    Blocked,
    /// Any other status, or a reply that did not come whole.
    Failed,
    /// A tool's error does not say whether something is absent or has failed.
    ToolError,
}

pub struct Reply {
    pub outcome: Outcome,
    /// For a tool, its body is the result. For advisories, it is the list of all pages.
    pub answer: Answer,
}

/// Someone who shows a token, which a gateway without tokens ignores.
#[derive(Clone)]
pub struct Caller {
    pub client: Client,
    pub mcp_url: String,
}

impl Question {
    pub fn by_any_route(random: &mut Rng, package: Package) -> Self {
        let (kind, request) = one_of(random, ROUTES);
        Self { kind, package, request }
    }

    pub fn of_kind(random: &mut Rng, kind: Kind, package: Package) -> Self {
        let routes: Vec<Route> = ROUTES.iter().copied().filter(|route| route.0 == kind).collect();
        Self { kind, package, request: one_of(random, &routes).1 }
    }

    /// By the route that NuGet's client takes.
    pub fn as_nuget(kind: Kind, package: Package) -> Self {
        let (_, request) = ROUTES.iter().find(|route| route.0 == kind).unwrap();
        Self { kind, package, request }
    }

    /// By the first route whose request has this text in it.
    pub fn by_route(part: &str, package: Package) -> Self {
        let (kind, request) = *ROUTES.iter().find(|route| route.1.contains(part)).unwrap();
        Self { kind, package, request }
    }

    pub fn is_no_cache(&self) -> bool {
        self.request.starts_with("NO-CACHE")
    }

    pub fn is_only_if_cached(&self) -> bool {
        self.request.starts_with("ONLY-IF-CACHED")
    }

    pub fn is_under_v3(&self) -> bool {
        self.request.contains(" /v3/")
    }

    pub fn page_size(&self) -> usize {
        if self.request.contains("take=1") { 1 } else { 20 }
    }
}

impl Caller {
    pub async fn ask(&self, question: &Question) -> Reply {
        let request = question.to_string();
        match request.splitn(3, ' ').collect::<Vec<_>>()[..] {
            ["GET", index] if question.kind == Kind::Advisories => self.advisories(index).await,
            ["GET", path] => self.get(path).await,
            ["RANGE", path] => Reply::to(self.client.request(Method::GET, path).header("range", "bytes=0-")).await,
            ["POST", path, body] => Reply::to(self.client.request(Method::POST, path).body(body.to_owned())).await,
            [directive @ ("NO-CACHE" | "ONLY-IF-CACHED"), path] => {
                Reply::to(self.client.request(Method::GET, path).header("cache-control", directive)).await
            }
            ["BATCH", path, entry] => self.batch(path, entry).await,
            ["MCP", tool, arguments] => self.call(tool, serde_json::from_str(arguments).unwrap()).await,
            _ => unreachable!("{request}"),
        }
    }

    pub async fn get(&self, target: &str) -> Reply {
        Reply::to(self.client.request(Method::GET, target)).await
    }

    async fn advisories(&self, index: &str) -> Reply {
        let mut reply = self.get(index).await;
        if reply.outcome != Outcome::Served {
            return reply;
        }
        let mut pages = Vec::new();
        for link in reply.json().as_array().into_iter().flatten() {
            let page = self.get(link["@id"].as_str().unwrap()).await;
            if page.outcome != Outcome::Served {
                return page;
            }
            pages.push(page.json());
        }
        reply.answer.body = Value::from(pages).to_string().into();
        reply
    }

    /// The entry's own result stands for the reply.
    async fn batch(&self, path: &str, entry: &str) -> Reply {
        let mut reply =
            Reply::to(self.client.request(Method::POST, path).body(format!(r#"{{"packages": [{entry}]}}"#))).await;
        let result = reply.json()["results"][0].take();
        if let Some(status) = result["problem"]["status"].as_u64() {
            reply.answer.status = status as u16;
        }
        reply.answer.body = result.get("package").unwrap_or(&result["problem"]).to_string().into();
        Reply::of(reply.answer)
    }

    async fn call(&self, tool: &str, arguments: Value) -> Reply {
        let params = json!({ "name": tool, "arguments": arguments });
        let request = (self.client.request(Method::POST, &self.mcp_url))
            .header("content-type", "application/json")
            .header("accept", "application/json, text/event-stream")
            .header("mcp-protocol-version", "2025-11-25")
            .body(json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params }).to_string());
        let mut reply = Reply::to(request).await;
        let result = reply.json()["result"].take();
        match result["isError"].as_bool() {
            Some(false) => reply.answer.body = result["structuredContent"].to_string().into(),
            Some(true) => reply.outcome = Outcome::ToolError,
            None => reply.outcome = Outcome::Failed,
        }
        reply
    }
}

impl Reply {
    async fn to(request: reqwest::RequestBuilder) -> Self {
        let whole = async {
            let response = request.bearer_auth(CALLER_TOKEN).send().await?;
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            Ok(Answer { status, headers, body: response.bytes().await? })
        };
        let lost = |error: reqwest::Error| Answer {
            status: 0,
            headers: HeaderMap::new(),
            body: Bytes::from(format!("{error:?}")),
        };
        Self::of(whole.await.unwrap_or_else(lost))
    }

    fn of(answer: Answer) -> Self {
        let outcome = match answer.status {
            200 | 206 => Outcome::Served,
            404 => Outcome::Absent,
            451 => Outcome::Blocked,
            _ => Outcome::Failed,
        };
        Self { outcome, answer }
    }

    /// Null if the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.answer.body).unwrap_or_default()
    }
}

impl fmt::Display for Question {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Package { id, version } = self.package;
        let request = self.request.replace("{id}", id).replace("{lower}", &id.to_lowercase());
        f.write_str(&request.replace("{version}", version))
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Answer { status, body, .. } = &self.answer;
        let text = if body.starts_with(b"PK") { "a package".to_owned() } else { self.answer.text() };
        write!(f, "{status} ({}) {text:.700}", self.answer.cache_status())
    }
}
