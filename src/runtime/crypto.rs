//! The cryptography behind TLS, in both directions.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds quickly")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The bucket's client and the health probe can use only the process's default.
pub fn install_default() {
    // It fails only if a provider is installed already.
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}
