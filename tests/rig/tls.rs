//! A company's own CA, made afresh for each run, and a certificate for loopback under it.

use std::{
    fs,
    ops::RangeInclusive,
    path::Path,
    sync::{Arc, LazyLock},
};

use rcgen::{BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ClientConfig, RootCertStore, ServerConfig, crypto::CryptoProvider, pki_types::PrivateKeyDer};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client::TlsStream};

struct Authority {
    ca: CertifiedIssuer<'static, KeyPair>,
    server: Certificate,
    key: KeyPair,
}

static AUTHORITY: LazyLock<Authority> = LazyLock::new(|| {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "Test CA");
    let ca = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let server =
        CertificateParams::new(["127.0.0.1", "localhost"].map(str::to_owned)).unwrap().signed_by(&key, &ca).unwrap();
    Authority { ca, server, key }
});

#[expect(deprecated, reason = "it is the provider that the gateway is built with")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn client_config() -> ClientConfig {
    let mut roots = RootCertStore::empty();
    roots.add(AUTHORITY.ca.der().clone()).unwrap();
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    config
}

pub fn acceptor() -> TlsAcceptor {
    let (chain, key) =
        (vec![AUTHORITY.server.der().clone()], PrivateKeyDer::try_from(AUTHORITY.key.serialize_der()).unwrap());
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    Arc::new(builder.with_no_client_auth().with_single_cert(chain, key).unwrap()).into()
}

pub struct Renewal {
    pub cert: String,
    pub key: String,
    pub der: Vec<u8>,
}

/// Another certificate for loopback under the same CA, with a key of its own.
pub fn renewal(years: RangeInclusive<i32>) -> Renewal {
    let key = KeyPair::generate().unwrap();
    let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.not_before = rcgen::date_time_ymd(*years.start(), 1, 1);
    params.not_after = rcgen::date_time_ymd(*years.end(), 12, 31);
    let cert = params.signed_by(&key, &AUTHORITY.ca).unwrap();
    Renewal { cert: cert.pem(), key: key.serialize_pem(), der: cert.der().to_vec() }
}

/// A new connection with a full handshake.
pub async fn connect(stream: TcpStream) -> TlsStream<TcpStream> {
    TlsConnector::from(Arc::new(client_config())).connect("127.0.0.1".try_into().unwrap(), stream).await.unwrap()
}

/// Returns the paths of the CA, the server's certificate and its key.
pub fn write_pem_files(dir: &Path) -> [String; 3] {
    [("ca", AUTHORITY.ca.pem()), ("cert", AUTHORITY.server.pem()), ("key", AUTHORITY.key.serialize_pem())].map(
        |(name, pem)| {
            let path = dir.join(format!("{name}.pem"));
            fs::write(&path, pem).unwrap();
            path.to_str().unwrap().to_owned()
        },
    )
}
