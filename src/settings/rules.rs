//! Mistakes that lie between settings, not in any one of them.

use std::collections::HashMap;

use url::Url;

use super::{Secret, Settings, Upstream};
use crate::nuget::links::is_web;

pub(super) fn conflicts(settings: &Settings) -> Vec<String> {
    let Settings { server, mcp, upstream, store, auth, .. } = settings;
    let is_bad_proxy = |proxy: &Option<Secret>| proxy.as_ref().is_some_and(|proxy| !is_http_proxy(&proxy.0));
    let rules = [
        (
            server.tls_cert.is_some() != server.tls_key.is_some(),
            "server.tls.cert and server.tls.key: set both or neither",
        ),
        (
            mcp.enabled && mcp.listen == server.listen && mcp.listen.port() != 0,
            "mcp.listen: it is the same address as server.listen",
        ),
        (store.url.is_some() && !store.enabled, "store.url: it needs the local store, but store.enabled is false"),
        (
            (auth.protect_metrics || auth.protect_docs) && auth.tokens.is_empty(),
            "auth.protect_metrics and auth.protect_docs: they need auth.tokens or auth.tokens_file",
        ),
        (is_bad_proxy(&upstream.proxies.http), "HTTP_PROXY: write it like http://user:password@proxy:3128"),
        (is_bad_proxy(&upstream.proxies.https), "HTTPS_PROXY: write it like http://user:password@proxy:3128"),
    ];
    rules
        .into_iter()
        .filter(|(is_broken, _)| *is_broken)
        .map(|(_, mistake)| mistake.to_owned())
        .chain(settings.all_upstreams().filter_map(credentials_mistake))
        .chain(repeated_patterns(&settings.upstreams))
        .chain(
            store.aws.iter().filter(|_| store.url.is_some()).filter_map(|(name, value)| bucket_mistake(name, &value.0)),
        )
        .collect()
}

fn credentials_mistake(upstream: &Upstream) -> Option<String> {
    let (section, is_named) = (upstream.section(), upstream.username.as_ref().is_some_and(|name| !name.is_empty()));
    if (is_named || upstream.password.is_some()) && upstream.token.is_some() {
        return Some(format!("{section}.token: use either it or {section}.username, not both"));
    }
    let is_half_given = if upstream.password.is_some() { upstream.username.is_none() } else { is_named };
    is_half_given.then(|| format!("{section}.username and {section}.password: set both or neither"))
}

fn repeated_patterns(upstreams: &[Upstream]) -> impl Iterator<Item = String> {
    let mut owners = HashMap::new();
    let claims = upstreams.iter().flat_map(|upstream| upstream.packages.iter().map(move |pattern| (pattern, upstream)));
    claims.filter_map(move |(pattern, upstream)| {
        let earlier: &Upstream = owners.insert(pattern, upstream)?;
        Some(format!("{}.packages: {pattern} is already given in {}.packages", upstream.section(), earlier.section()))
    })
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

/// The proxy matcher passes over what it cannot read, and traffic would then go direct unnoticed.
fn is_http_proxy(text: &str) -> bool {
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    Url::parse(&url).is_ok_and(|url| url.scheme() == "http") && text.parse::<http::Uri>().is_ok()
}
