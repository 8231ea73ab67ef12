//! Whom a client trusts to be its directory.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use flecc_protocol::{Error, ErrorKind, Result};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio_rustls::TlsConnector;

/// Certificates that the application trusts.
pub(crate) enum Roots {
    Pem(Vec<u8>),
    File(PathBuf),
}

impl Roots {
    fn add_to(&self, store: &mut RootCertStore) -> Result<()> {
        let (source, pem) = match self {
            Self::Pem(pem) => ("the PEM text".into(), Ok(pem.clone())),
            Self::File(path) => (path.display().to_string(), std::fs::read(path)),
        };
        let unfit =
            |cause: &dyn Display| Error::new(ErrorKind::InvalidInput, format!("cannot trust {source}: {cause}"));
        let pem = pem.map_err(|cause| unfit(&cause))?;
        let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem);
        match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
            Ok(found) if !found.is_empty() => {
                found.into_iter().try_for_each(|root| store.add(root)).map_err(|cause| unfit(&cause))
            }
            _ => Err(unfit(&"it holds no certificate in PEM form")),
        }
    }
}

pub(super) fn connector(extra_roots: &[Roots]) -> Result<TlsConnector> {
    let mut store = RootCertStore::empty();
    extra_roots.iter().try_for_each(|roots| roots.add_to(&mut store))?;
    // A system without a store of its own can still use the extra roots.
    store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds in a fraction of the time")]
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|cause| Error::new(ErrorKind::Other, format!("cannot set up TLS: {cause}")))?;
    Ok(Arc::new(builder.with_root_certificates(store).with_no_client_auth()).into())
}
