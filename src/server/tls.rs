//! The certificate that both listeners show. Each handshake takes the current one, so a reload cuts no connection.

use std::{fmt, path::PathBuf, sync::Arc};

use rustls::{
    CertificateError,
    Error::InvalidCertificate,
    RootCertStore, ServerConfig,
    client::verify_server_cert_signed_by_trust_anchor,
    pki_types::{CertificateDer, PrivateKeyDer, UnixTime, pem::PemObject},
    server::{ClientHello, ParsedCertificate, ResolvesServerCert},
    sign::CertifiedKey,
};

use crate::{
    nuget::text,
    runtime::{
        crypto,
        reload::{FileContent, Loader, Reloading, read_file},
    },
    settings,
};

pub type Certificate = Reloading<CertificateLoader>;

pub struct CertificateLoader {
    chain: PathBuf,
    key: PathBuf,
}

#[derive(PartialEq)]
pub struct PemFiles {
    chain: FileContent,
    key: FileContent,
    /// It is here so that the passing of either date counts as a change.
    date_mistake: Option<&'static str>,
}

impl Loader for CertificateLoader {
    const NAME: &'static str = "the certificate";
    type Files = PemFiles;
    type Value = CertifiedKey;

    fn read(&self) -> PemFiles {
        let chain = read_file(&self.chain);
        let date_mistake = parse_chain(&chain).ok().and_then(|chain| date_mistake(&chain));
        PemFiles { chain, key: read_file(&self.key), date_mistake }
    }

    fn is_broken(certified: &CertifiedKey) -> bool {
        date_mistake(&certified.cert).is_some()
    }

    fn parse(&self, files: &PemFiles, previous: Option<&CertifiedKey>) -> Result<CertifiedKey, String> {
        let in_chain = |cause: String| format!("server.tls.cert: {}: {cause}", self.chain.display());
        let in_key = |cause: String| format!("server.tls.key: {}: {cause}", self.key.display());
        let (chain, key) = match (parse_chain(&files.chain).map_err(in_chain), parse_key(&files.key).map_err(in_key)) {
            (Ok(chain), Ok(key)) => (chain, key),
            (Err(mistake), Ok(_)) | (Ok(_), Err(mistake)) => return Err(mistake),
            (Err(first), Err(second)) => return Err(format!("{first}\n{second}")),
        };
        if let Some(mistake) = files.date_mistake {
            let mistake = in_chain(mistake.to_owned());
            if previous.is_some() {
                return Err(mistake);
            }
            tracing::warn!("{mistake}");
        }
        CertifiedKey::from_der(chain, key, &crypto::provider())
            .map_err(|error| format!("server.tls.cert and server.tls.key do not go together: {error}"))
    }
}

fn parse_chain(file: &FileContent) -> Result<Vec<CertificateDer<'static>>, String> {
    let pem = text::decode(file.as_ref()?);
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    let chain = chain.map_err(|_| "its PEM is broken or cut short")?;
    if chain.is_empty() { Err("it holds no PEM certificate".to_owned()) } else { Ok(chain) }
}

/// The parser's own error can quote a line of the key.
fn parse_key(file: &FileContent) -> Result<PrivateKeyDer<'static>, String> {
    let pem = text::decode(file.as_ref()?);
    PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| "it holds no whole, unencrypted PEM key".to_owned())
}

/// rustls checks the dates before it looks for an issuer, so none need be given.
fn date_mistake(chain: &[CertificateDer]) -> Option<&'static str> {
    use CertificateError::{Expired, ExpiredContext, NotValidYet, NotValidYetContext};
    let parsed = ParsedCertificate::try_from(chain.first()?).ok()?;
    match verify_server_cert_signed_by_trust_anchor(&parsed, &RootCertStore::empty(), &[], UnixTime::now(), &[]) {
        Err(InvalidCertificate(Expired | ExpiredContext { .. })) => Some("the certificate has expired"),
        Err(InvalidCertificate(NotValidYet | NotValidYetContext { .. })) => Some("the certificate is not valid yet"),
        _ => None,
    }
}

pub fn load_certificate(settings: &settings::Server) -> Result<Option<Arc<Certificate>>, String> {
    let Some(chain) = settings.tls_cert.clone() else { return Ok(None) };
    let Some(key) = settings.tls_key.clone() else { return Ok(None) };
    Reloading::load(CertificateLoader { chain, key }).map(Some)
}

pub fn server_config(certificate: Arc<Certificate>) -> Result<ServerConfig, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(crypto::provider()).with_safe_default_protocol_versions()?;
    Ok(builder.with_no_client_auth().with_cert_resolver(certificate))
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.current())
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(CertificateLoader::NAME)
    }
}
