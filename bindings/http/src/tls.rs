//! The server's certificate and key.

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::Arc;

use flecc_protocol::{Error, ErrorKind, Result};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{InconsistentKeys, ServerConfig};

/// What a server needs to speak TLS 1.2 and 1.3, on every route and the native endpoint.
#[derive(Clone)]
pub struct Tls(pub(crate) ServerConfig);

impl Tls {
    /// Reads a certificate, followed by any intermediate ones, and its unencrypted private key.
    /// One file may hold both.
    pub fn from_pem_files(certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Result<Self> {
        let (certificate, key) = (certificate.as_ref(), key.as_ref());
        // The parser's errors quote the file, which may hold the key.
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read("certificate", certificate)?).collect();
        let chain = (chain.ok().filter(|chain| !chain.is_empty()))
            .ok_or_else(|| unfit("certificate", certificate, &"it holds no certificate in PEM form"))?;
        let secret = PrivateKeyDer::from_pem_slice(&read("key", key)?)
            .map_err(|_| unfit("key", key, &"it holds no unencrypted private key in PEM form"))?;
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds in a fraction of the time")]
        let config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret));
        config.map(Self).map_err(|cause| match cause {
            rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                unfit("key", key, &format!("it is not the key of the first certificate in {}", certificate.display()))
            }
            rustls::Error::InvalidCertificate(_) => unfit("certificate", certificate, &cause),
            _ => unfit("key", key, &cause),
        })
    }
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
