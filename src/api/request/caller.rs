//! A request that has been let in, and the public URL that its links start with.

use std::{
    borrow::Cow,
    future::{Ready, ready},
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use actix_web::{
    FromRequest, HttpRequest,
    dev::Payload,
    http::header::{HOST, X_FORWARDED_FOR},
    web::Data,
};
use percent_encoding::percent_decode_str;

use super::{auth::Identity, params::Params};
use crate::{
    api::State,
    error::{Error, Result},
    nuget::{FileKind, Invalid, Resource, links::Site},
    source::Source,
};

/// Handlers reach the source through this, so none of them can skip the token check.
pub struct Caller {
    pub request: HttpRequest,
    pub state: Data<State>,
    /// With no trailing slash.
    pub base: String,
    pub identity: Identity,
    source: Source,
}

impl Caller {
    pub fn admit(request: &HttpRequest) -> Result<Self> {
        Self::admit_for(request, None)
    }

    /// An icon or a readme also opens to the key in its link.
    pub fn admit_for(request: &HttpRequest, resource: Option<&Resource>) -> Result<Self> {
        let state = request.app_data::<Data<State>>().ok_or_else(|| Error::internal("the server has no state"))?;
        let is_linked_file = matches!(resource, Some(Resource::File(FileKind::Icon | FileKind::Readme, ..)));
        let by_key = if is_linked_file { state.tokens.check_file_key(request.query_string()) } else { None };
        let identity = match by_key {
            Some(identity) => identity,
            None => state.tokens.check(request)?,
        };
        Ok(Self {
            base: public_base(request, state)?,
            identity,
            source: state.source.renewed(),
            request: request.clone(),
            state: state.clone(),
        })
    }

    /// A copy for a body that outlives its handler.
    pub fn to_keep(&self) -> Self {
        Self {
            request: self.request.clone(),
            state: self.state.clone(),
            base: self.base.clone(),
            identity: self.identity.clone(),
            source: self.source.renewed(),
        }
    }

    pub fn site(&self) -> Site<'_> {
        Site { base: &self.base, file_query: self.identity.file_query() }
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The router leaves `%2F` and a few others encoded, so that they stay inside their segment.
    pub fn segment(&self, name: &str) -> Cow<'_, str> {
        percent_decode_str(self.request.match_info().query(name)).decode_utf8_lossy()
    }

    pub fn path<T: FromStr<Err = Invalid>>(&self, name: &str) -> Result<T> {
        Ok(self.segment(name).parse()?)
    }

    pub fn query(&self) -> Params<'_> {
        Params(self.request.query_string())
    }
}

impl FromRequest for Caller {
    type Error = Error;
    type Future = Ready<Result<Self>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::admit(request))
    }
}

/// The caller's address: the peer's, or behind trusted proxies the one that they report.
pub fn address(request: &HttpRequest, state: &State) -> Option<IpAddr> {
    let mut address = request.peer_addr()?.ip();
    // Each proxy appends its own peer. What comes before the first untrusted one is the caller's own word.
    let mut hops =
        request.headers().get_all(X_FORWARDED_FOR).rev().flat_map(|hops| hops.as_bytes().rsplit(|byte| *byte == b','));
    while is_trusted_proxy(state, address)
        && let Some(hop) = hops.next().and_then(forwarded_address)
    {
        address = hop;
    }
    Some(address.to_canonical())
}

/// Some proxies add the port.
fn forwarded_address(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().or_else(|_| hop.parse().map(|address: SocketAddr| address.ip())).ok()
}

fn is_trusted_proxy(state: &State, address: IpAddr) -> bool {
    state.settings.server.trusted_proxies.iter().any(|network| network.0.contains(&address.to_canonical()))
}

fn public_base(request: &HttpRequest, state: &State) -> Result<String> {
    let server = &state.settings.server;
    if let Some(url) = &server.public_url {
        return Ok(url.base().to_owned());
    }
    let is_from_proxy = request.peer_addr().is_some_and(|peer| is_trusted_proxy(state, peer.ip()));
    // Of several values, the last is the one that the trusted proxy wrote.
    let forwarded = |name: &str| {
        if !is_from_proxy {
            return None;
        }
        request.headers().get_all(name).last()?.to_str().ok()?.rsplit(',').next().map(str::trim)
    };
    let scheme = forwarded("x-forwarded-proto").filter(|scheme| matches!(*scheme, "http" | "https"));
    let prefix = forwarded("x-forwarded-prefix").unwrap_or_default().trim_end_matches('/');
    if !(prefix.is_empty() || prefix.starts_with('/') && is_made_of(prefix, b"/-._~")) {
        return Err(Error::BadInput("the X-Forwarded-Prefix header is not a plain path".to_owned()));
    }
    let host = match forwarded("x-forwarded-host").or_else(|| requested_host(request)) {
        Some(host) if is_made_of(host, b"-._:[]") => Cow::Borrowed(host),
        Some(_) => return Err(Error::BadInput("the Host header is not a host name and port".to_owned())),
        None => state.address.to_string().into(),
    };
    Ok([scheme.unwrap_or(state.scheme()), "://", &host, prefix].concat())
}

/// HTTP/2 carries it in the URI.
pub fn requested_host(request: &HttpRequest) -> Option<&str> {
    let header = request.headers().get(HOST).map(|host| host.to_str().unwrap_or_default());
    header.or_else(|| request.uri().authority().map(|authority| authority.as_str()))
}

fn is_made_of(text: &str, punctuation: &[u8]) -> bool {
    (1..=260).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || punctuation.contains(&byte))
}
