//! Mistakes that lie between settings, not in any one of them.

use std::collections::HashMap;

use url::Url;

use super::{Settings, Upstream};
use crate::nuget::links::is_web;

pub(super) fn conflicts(settings: &Settings) -> Vec<String> {
    let Settings { server, mcp, upstream, store, auth, .. } = settings;
    let mut mistakes = Vec::new();
    if server.tls_cert.is_some() != server.tls_key.is_some() {
        mistakes.push("server.tls.cert and server.tls.key: set both or neither".to_owned());
    }
    if mcp.enabled && mcp.listen == server.listen && mcp.listen.port() != 0 {
        mistakes.push("mcp.listen: it is the same address as server.listen".to_owned());
    }
    if store.url.is_some() && !store.enabled {
        mistakes.push("store.url: it needs the local store, but store.enabled is false".to_owned());
    }
    if (auth.protect_metrics || auth.protect_docs) && !auth.has_tokens() {
        mistakes.push(
            "auth.protect_metrics and auth.protect_docs: they need auth.tokens, tokens_file or tokens_dir".to_owned(),
        );
    }
    for (variable, proxy) in [("HTTP_PROXY", &upstream.proxies.http), ("HTTPS_PROXY", &upstream.proxies.https)] {
        if proxy.as_ref().is_some_and(|proxy| !is_http_proxy(&proxy.0)) {
            mistakes.push(format!("{variable}: write it like http://user:password@proxy:3128"));
        }
    }
    mistakes.extend(settings.all_upstreams().filter_map(credentials_mistake));
    mistakes.extend(repeated_patterns(&settings.upstreams));
    if store.url.is_some() {
        mistakes.extend(store.aws.iter().filter_map(|(name, value)| bucket_mistake(name, &value.0)));
    }
    mistakes
}

/// What is allowed, but is more often a slip.
pub(super) fn doubts(settings: &Settings) -> Vec<String> {
    let mut doubts = Vec::new();
    for upstream in &settings.upstreams {
        if upstream.packages.is_empty() && (upstream.password.is_some() || upstream.token.is_some()) {
            let section = upstream.section();
            doubts.push(format!("{section}: it has credentials but no `packages`, so it supplies only advisories"));
        }
    }
    if let Some(path) = settings.server.public_url.as_ref().map(|url| url.path_prefix())
        && ["/docs", "/packages", "/v1"].contains(&path)
    {
        doubts.push(format!(
            "server.public_url: {path} is also a route, so a proxy that strips it makes some paths ambiguous"
        ));
    }
    doubts
}

fn credentials_mistake(upstream: &Upstream) -> Option<String> {
    let section = upstream.section();
    let is_named = upstream.username.as_ref().is_some_and(|name| !name.is_empty());
    if (is_named || upstream.password.is_some()) && upstream.token.is_some() {
        return Some(format!("{section}.token: use either it or {section}.username, not both"));
    }
    let is_half_given = if upstream.password.is_some() { upstream.username.is_none() } else { is_named };
    is_half_given.then(|| format!("{section}.username and {section}.password: set both or neither"))
}

fn repeated_patterns(upstreams: &[Upstream]) -> Vec<String> {
    let mut owners = HashMap::new();
    let mut mistakes = Vec::new();
    for upstream in upstreams {
        let section = upstream.section();
        for pattern in &upstream.packages {
            if let Some(earlier) = owners.insert(pattern, section.clone()) {
                mistakes.push(format!("{section}.packages: {pattern} is already given in {earlier}.packages"));
            }
        }
    }
    mistakes
}

/// The bucket's client checks none of these, and panics on them when it signs a request.
fn bucket_mistake(name: &str, value: &str) -> Option<String> {
    let is_endpoint = || {
        let is_plain = |url: Url| is_web(&url) && url.query().is_none() && url.fragment().is_none();
        Url::parse(value).is_ok_and(is_plain) && value.parse::<http::Uri>().is_ok_and(|uri| uri.scheme().is_some())
    };
    let expected = match name.trim_start_matches("AWS_") {
        "ENDPOINT" | "ENDPOINT_URL" | "ENDPOINT_URL_S3" | "ENDPOINT_URL_STS" if !is_endpoint() => {
            "a URL such as https://s3.example.com"
        }
        "REGION" | "DEFAULT_REGION"
            if !value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) =>
        {
            "a region such as us-east-1"
        }
        "ACCESS_KEY_ID" | "SESSION_TOKEN" | "TOKEN" if !value.bytes().all(|byte| byte.is_ascii_graphic()) => {
            "ASCII text with no spaces"
        }
        _ => return None,
    };
    Some(format!("{name}: expected {expected}"))
}

/// The proxy matcher skips what it cannot read, and traffic would then go direct unnoticed.
fn is_http_proxy(text: &str) -> bool {
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    Url::parse(&url).is_ok_and(|url| url.scheme() == "http") && text.parse::<http::Uri>().is_ok()
}
