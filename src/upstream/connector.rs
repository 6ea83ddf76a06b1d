//! How a connection reaches upstream: directly or through a proxy, and trusting whom.

use std::{
    io,
    rc::Rc,
    sync::{Arc, LazyLock},
    time::Duration,
};

use actix_tls::connect::{ConnectError, ConnectInfo, Connection};
use actix_web::{dev::fn_service, http::Uri, rt::net::TcpStream};
use hyper_util::client::proxy::matcher::Matcher;
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};
use tokio_rustls::TlsConnector;

use super::{
    dns::Resolver,
    framing::{Framing, Transport},
};
use crate::{
    runtime::{crypto, platform},
    settings,
};

const MAX_PROXY_REPLY: usize = 16 * 1024;

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

pub(super) struct Proxies(Matcher);

pub(super) struct Proxy {
    /// Host and port.
    pub address: String,
    pub authorization: Option<String>,
}

impl Proxies {
    pub fn new(settings: &settings::Proxies) -> Self {
        let url = |proxy: &Option<settings::Secret>| proxy.as_ref().map(|url| url.0.clone()).unwrap_or_default();
        Self(
            Matcher::builder()
                .http(url(&settings.http))
                .https(url(&settings.https))
                .no(settings.bypass.clone())
                .build(),
        )
    }

    pub fn for_url(&self, url: &str) -> Option<Proxy> {
        let proxy = self.0.intercept(&url.parse().ok()?)?;
        Some(Proxy {
            address: format!("{}:{}", proxy.uri().host()?, proxy.uri().port_u16().unwrap_or(80)),
            authorization: proxy.basic_auth().and_then(|value| value.to_str().ok()).map(str::to_owned),
        })
    }
}

/// Trusts the system's store and the certificates in `ca_file`.
pub(super) fn tls_config(settings: &settings::Upstream) -> Result<Arc<ClientConfig>, String> {
    let mut roots = SYSTEM_ROOTS.clone();
    if let Some(path) = &settings.ca_file {
        let mistake =
            |cause: &dyn std::fmt::Display| format!("{}.ca_file: {}: {cause}", settings.section(), path.display());
        let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let certificates = certificates.map_err(|error| mistake(&error))?;
        let (added, _ignored) = roots.add_parsable_certificates(certificates);
        if added == 0 {
            return Err(mistake(&"it holds no PEM certificate"));
        }
    }
    let builder = ClientConfig::builder_with_provider(crypto::provider()).with_safe_default_protocol_versions();
    Ok(Arc::new(builder.map_err(|error| error.to_string())?.with_root_certificates(roots).with_no_client_auth()))
}

pub(super) struct Connector {
    pub tls: Arc<ClientConfig>,
    pub proxies: Proxies,
    pub resolver: Arc<Resolver>,
    pub timeout: Duration,
}

impl Connector {
    /// A client with an empty pool. It takes every URL for plain http, since TLS ends below `Framing`.
    ///
    /// It speaks HTTP/1.1 only: awc shares a pooled HTTP/2 connection without checking that it is alive,
    /// so one dead connection would hang every request.
    pub fn client(self: Rc<Self>, is_secure: bool) -> awc::Client {
        let limit = self.timeout * 2;
        let connector = awc::Connector::new()
            .connector(fn_service(move |info: ConnectInfo<Uri>| {
                let connector = self.clone();
                async move {
                    let transport = connector.connect(info.hostname(), info.port(), is_secure).await;
                    Ok(Connection::new(info.request().clone(), Framing::new(transport.map_err(ConnectError::Io)?)))
                }
            }))
            .timeout(limit)
            .conn_keep_alive(Duration::from_secs(50))
            .conn_lifetime(Duration::from_secs(300))
            // Each service bounds its requests in flight; a shared limit here would let one starve another.
            .limit(u16::MAX.into());
        awc::Client::builder().connector(connector).disable_redirects().disable_timeout().no_default_headers().finish()
    }

    async fn connect(&self, host: &str, port: u16, is_secure: bool) -> io::Result<Box<dyn Transport>> {
        let target = format!("{host}:{port}");
        if !is_secure {
            return Ok(Box::new(self.open(&target).await?));
        }
        let stream = match self.proxies.for_url(&format!("https://{target}/")) {
            Some(proxy) => async { tunnel(self.open(&proxy.address).await?, &target, &proxy).await }
                .await
                .map_err(|error| io::Error::other(format!("through the proxy {}: {error}", proxy.address)))?,
            None => self.open(&target).await?,
        };
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(io::Error::other)?;
        Ok(Box::new(timeout(self.timeout, TlsConnector::from(self.tls.clone()).connect(name, stream)).await??))
    }

    async fn open(&self, target: &str) -> io::Result<TcpStream> {
        let stream = timeout(self.timeout, self.resolver.connect(target)).await??;
        stream.set_nodelay(true)?;
        // A NAT that has forgotten a connection may drop its packets, and the request would wait out the whole time-out.
        platform::give_up_sending_after(
            &stream,
            (self.timeout * 2).clamp(Duration::from_secs(5), Duration::from_secs(60)),
        )?;
        Ok(stream)
    }
}

async fn tunnel(mut stream: TcpStream, target: &str, proxy: &Proxy) -> io::Result<TcpStream> {
    let mut request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n");
    if let Some(authorization) = &proxy.authorization {
        request += &format!("Proxy-Authorization: {authorization}\r\n");
    }
    request += "\r\n";
    stream.write_all(request.as_bytes()).await?;
    // A byte at a time, so that nothing from inside the tunnel is consumed.
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        if head.len() == MAX_PROXY_REPLY {
            return Err(io::Error::other("its reply has no end"));
        }
        head.push(stream.read_u8().await?);
    }
    match String::from_utf8_lossy(&head).split_whitespace().nth(1).and_then(|status| status.parse::<u16>().ok()) {
        Some(200..=299) => Ok(stream),
        Some(status) => Err(io::Error::other(format!("it answered {status} to CONNECT"))),
        None => Err(io::Error::other("its reply is not HTTP")),
    }
}
