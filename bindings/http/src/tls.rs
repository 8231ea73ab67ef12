//! The server's certificate and key, and whom a node trusts to be another.

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::Arc;

use flecc_protocol::{Error, ErrorKind, Result};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, InconsistentKeys, RootCertStore, ServerConfig};

/// What a server needs to speak TLS 1.2 and 1.3, on every route and the native endpoint.
#[derive(Clone)]
pub struct Tls {
    pub(crate) config: ServerConfig,
    /// What a node trusts besides the system's roots.
    roots: RootCertStore,
}

impl Tls {
    /// Reads a certificate, followed by any intermediate ones, and its unencrypted private key.
    /// One file may hold both.
    pub fn from_pem_files(certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Result<Self> {
        let (certificate, key) = (certificate.as_ref(), key.as_ref());
        let (chain, mut roots) = (certificates("certificate", certificate)?, RootCertStore::empty());
        roots.add_parsable_certificates(chain.clone());
        let secret = PrivateKeyDer::from_pem_slice(&read("key", key)?)
            .map_err(|_| unfit("key", key, &"it holds no unencrypted private key in PEM form"))?;
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret));
        config.map(|config| Self { config, roots }).map_err(|cause| match cause {
            rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                unfit("key", key, &format!("it is not the key of the first certificate in {}", certificate.display()))
            }
            rustls::Error::InvalidCertificate(_) => unfit("certificate", certificate, &cause),
            _ => unfit("key", key, &cause),
        })
    }

    /// Has a node trust the authorities in this PEM file when it connects to the other nodes. It always
    /// trusts the system's roots and its own chain, so nodes that share one certificate need none.
    #[doc(hidden)]
    pub fn trust_file(mut self, path: impl AsRef<Path>) -> Result<Self> {
        let (what, path) = ("CA file", path.as_ref());
        for root in certificates(what, path)? {
            self.roots.add(root).map_err(|cause| unfit(what, path, &cause))?;
        }
        Ok(self)
    }
}

/// How a node connects to the others. One without TLS of its own may still have peers with it.
pub(crate) fn for_peers(own: Option<&Tls>) -> Result<Arc<ClientConfig>> {
    let mut roots = own.map_or_else(RootCertStore::empty, |own| own.roots.clone());
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = (ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions())
        .map_err(|cause| Error::new(ErrorKind::Other, format!("cannot set up TLS: {cause}")))?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds in a fraction of the time")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn certificates(what: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    // The parser's errors quote the file, which may hold a key.
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(what, path)?).collect();
    found
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| unfit(what, path, &"it holds no certificate in PEM form"))
}

fn read(what: &str, path: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::read(path).map_err(|cause| unfit(what, path, &cause))?;
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

fn unfit(what: &str, path: &Path, cause: &dyn Display) -> Error {
    Error::new(ErrorKind::InvalidInput, format!("cannot use the TLS {what} {}: {cause}", path.display()))
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}
