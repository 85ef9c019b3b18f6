//! Mutual TLS for Diameter. The handshake proves that a certificate is trusted; the CER or CEA that follows says
//! which name it must hold.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, OtherError, RootCertStore,
    ServerConfig, SignatureScheme,
};
use webpki::{EndEntityCert, KeyUsage};

use crate::support::tls::{self, Identity, TlsError};

/// The DER of the object identifier 2.5.4.3.
const COMMON_NAME: &[u8] = &[0x55, 0x04, 0x03];

#[derive(Clone, Debug)]
pub struct Credentials {
    pub server: Arc<ServerConfig>,
    pub client: Arc<ClientConfig>,
    verifier: Arc<Verifier>,
}

impl Credentials {
    pub fn load(ca: &Path, own: Identity<'_>) -> Result<Self, TlsError> {
        let verifier = Verifier::load(ca)?;
        let server = ServerConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier.clone())
            .with_single_cert(tls::certificates(own.certificate)?, tls::private_key(own.key)?)
            .map_err(tls::unusable(own.key))?;
        Ok(Self { server: Arc::new(server), client: client_tls(ca, Some(own))?, verifier })
    }

    /// Whether a handshake with this chain would succeed now.
    pub fn trusts(&self, chain: &[CertificateDer<'_>], dialled: bool) -> bool {
        let usage = if dialled { KeyUsage::server_auth() } else { KeyUsage::client_auth() };
        chain
            .split_first()
            .is_some_and(|(own, issuers)| self.verifier.verify(own, issuers, UnixTime::now(), usage).is_ok())
    }
}

/// Only for Diameter: it does not check the server's name, which is compared with the CEA's Origin-Host later.
pub fn client_tls(ca: &Path, own: Option<Identity<'_>>) -> Result<Arc<ClientConfig>, TlsError> {
    let mut config = Arc::unwrap_or_clone(tls::client(ca, own)?);
    config.dangerous().set_certificate_verifier(Verifier::load(ca)?);
    Ok(Arc::new(config))
}

/// Whether a certificate is for `host`: by a DNS name, or if it has none, by its common name.
/// A wildcard matches nothing, since it would let one peer pass for another.
pub fn certificate_names(certificate: &CertificateDer<'_>, host: &str) -> bool {
    let Ok(certificate) = EndEntityCert::try_from(certificate) else { return false };
    let mut dns_names = certificate.valid_dns_names().peekable();
    if dns_names.peek().is_some() {
        return dns_names.any(|name| name.eq_ignore_ascii_case(host));
    }
    // RFC 5280 §4.1.2.4: a name is a sequence of sets of (type, value).
    der_values(certificate.subject()).flat_map(der_values).any(|attribute| {
        let mut parts = der_values(attribute);
        parts.next() == Some(COMMON_NAME) && parts.next().is_some_and(|name| name.eq_ignore_ascii_case(host.as_bytes()))
    })
}

/// The contents of consecutive DER values.
fn der_values(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = match bytes {
            [_, length @ 0..=0x7f, rest @ ..] | [_, 0x81, length, rest @ ..] => (usize::from(*length), rest),
            [_, 0x82, high, low, rest @ ..] => (usize::from(u16::from_be_bytes([*high, *low])), rest),
            _ => return None,
        };
        bytes = rest;
        bytes.split_off(..length)
    })
}

#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    listed: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    fn load(ca: &Path) -> Result<Arc<Self>, TlsError> {
        let algorithms = tls::provider().signature_verification_algorithms;
        Ok(Arc::new(Self { roots: tls::roots(ca)?, listed: tls::certificates(ca)?, algorithms }))
    }

    fn verify(
        &self,
        certificate: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        now: UnixTime,
        usage: KeyUsage,
    ) -> Result<(), Error> {
        let verified = EndEntityCert::try_from(certificate).and_then(|parsed| {
            parsed.verify_for_usage(self.algorithms.all, &self.roots.roots, issuers, now, usage, None, None).map(drop)
        });
        let error = match verified {
            Ok(()) => return Ok(()),
            // `openssl req -x509` marks its self-signed certificates as authorities, and freeDiameter peers use
            // them as they are. webpki has checked the dates before it returns this error.
            Err(webpki::Error::CaUsedAsEndEntity) if self.listed.contains(certificate) => return Ok(()),
            Err(webpki::Error::UnknownIssuer | webpki::Error::CaUsedAsEndEntity) => CertificateError::UnknownIssuer,
            Err(webpki::Error::CertExpired { .. }) => CertificateError::Expired,
            Err(other) => CertificateError::Other(OtherError(Arc::new(other))),
        };
        Err(error.into())
    }
}

/// The part that the two verifier traits have in common.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        _dialled: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(certificate, issuers, now, KeyUsage::server_auth()).map(|()| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify(certificate, issuers, now, KeyUsage::client_auth()).map(|()| ClientCertVerified::assertion())
    }

    verify_signatures!();
}
