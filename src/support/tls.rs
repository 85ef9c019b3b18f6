//! rustls configurations from PEM files, for Diameter, LDAP and SOAP alike.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{VerifierBuilderError, WebPkiClientVerifier};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::file;

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot read {path}: {error}")]
    Unreadable { path: PathBuf, error: std::io::Error },
    #[error("{path} holds no {wanted} in PEM form")]
    NotPem { path: PathBuf, wanted: &'static str },
    #[error("{path} cannot be used: {error}")]
    Unusable { path: PathBuf, error: rustls::Error },
    #[error("TLS cannot be set up: {0}")]
    Provider(#[from] rustls::Error),
    #[error("the CA cannot verify clients: {0}")]
    Verifier(#[from] VerifierBuilderError),
}

/// A certificate chain and its private key.
#[derive(Clone, Copy, Debug)]
pub struct Identity<'a> {
    pub certificate: &'a Path,
    pub key: &'a Path,
}

/// With `client_ca`, every client must show a certificate that it signed.
pub fn server(own: Identity<'_>, client_ca: Option<&Path>) -> Result<Arc<ServerConfig>, TlsError> {
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = match client_ca {
        Some(ca) => builder.with_client_cert_verifier(
            WebPkiClientVerifier::builder_with_provider(roots(ca)?.into(), provider()).build()?,
        ),
        None => builder.with_no_client_auth(),
    };
    let config = builder.with_single_cert(certificates(own.certificate)?, private_key(own.key)?);
    config.map(Arc::new).map_err(unusable(own.key))
}

pub fn client(server_ca: &Path, own: Option<Identity<'_>>) -> Result<Arc<ClientConfig>, TlsError> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = builder.with_root_certificates(roots(server_ca)?);
    let Some(own) = own else { return Ok(Arc::new(builder.with_no_client_auth())) };
    let config = builder.with_client_auth_cert(certificates(own.certificate)?, private_key(own.key)?);
    config.map(Arc::new).map_err(unusable(own.key))
}

/// Trusts no server.
pub fn client_without_ca() -> Arc<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = builder.expect("ring supports the default versions");
    Arc::new(builder.with_root_certificates(RootCertStore::empty()).with_no_client_auth())
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

pub(crate) fn roots(path: &Path) -> Result<RootCertStore, TlsError> {
    let mut store = RootCertStore::empty();
    for certificate in certificates(path)? {
        store.add(certificate).map_err(unusable(path))?;
    }
    Ok(store)
}

pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let found = CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>();
    found
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(not_pem(path, "certificate"))
}

pub(crate) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, TlsError> {
    PrivateKeyDer::from_pem_slice(&read(path)?).map_err(not_pem(path, "private key"))
}

fn read(path: &Path) -> Result<Vec<u8>, TlsError> {
    file::read(path, file::MAX_SETTINGS_BYTES).map_err(|error| TlsError::Unreadable { path: path.to_owned(), error })
}

/// The parser's own message may quote the file, which may be a key.
fn not_pem(path: &Path, wanted: &'static str) -> impl FnOnce(pem::Error) -> TlsError {
    move |_| TlsError::NotPem { path: path.to_owned(), wanted }
}

pub(crate) fn unusable(path: &Path) -> impl FnOnce(rustls::Error) -> TlsError {
    move |error| TlsError::Unusable { path: path.to_owned(), error }
}
