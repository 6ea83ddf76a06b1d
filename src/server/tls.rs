//! The certificate that both listeners show.

use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::{runtime::crypto, settings};

pub fn tls_config(settings: &settings::Server) -> Result<Option<ServerConfig>, String> {
    let (Some(cert), Some(key)) = (&settings.tls_cert, &settings.tls_key) else { return Ok(None) };
    let chain = CertificateDer::pem_file_iter(cert).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.map_err(|error| format!("server.tls.cert: {}: {error}", cert.display()));
    let key = PrivateKeyDer::from_pem_file(key).map_err(|error| format!("server.tls.key: {}: {error}", key.display()));
    let config = match (chain, key) {
        (Ok(chain), Ok(key)) => ServerConfig::builder_with_provider(crypto::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key)),
        (chain, key) => return Err(chain.err().into_iter().chain(key.err()).collect::<Vec<_>>().join("\n")),
    };
    config.map(Some).map_err(|error| format!("server.tls.cert and server.tls.key do not go together: {error}"))
}
