//! An established connection, and the TLS handshake on it.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::tls::certificate_names;

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub type Stream = Box<dyn Duplex>;

pub struct Connection {
    pub stream: Stream,
    /// For Host-IP-Address. Only SCTP has several.
    pub local_addresses: Vec<IpAddr>,
    pub remote: Remote,
}

/// What the transport knows of the other side.
#[derive(Clone, Debug)]
pub struct Remote {
    pub address: SocketAddr,
    pub dialled: bool,
    /// The verified chain. Empty without TLS.
    pub certificates: Vec<CertificateDer<'static>>,
}

impl Remote {
    pub fn is_tls(&self) -> bool {
        !self.certificates.is_empty()
    }

    pub fn has_certificate_of_other_host(&self, host: &str) -> bool {
        self.certificates.first().is_some_and(|certificate| !certificate_names(certificate, host))
    }
}

impl Connection {
    pub async fn secure_as_client(mut self, config: Arc<ClientConfig>, name: &str) -> io::Result<Self> {
        let name = ServerName::try_from(name.to_owned()).unwrap_or(self.remote.address.ip().into());
        let stream = TlsConnector::from(config).connect(name, self.stream).await?;
        self.remote.certificates = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        Ok(Self { stream: Box::new(stream), ..self })
    }

    pub async fn secure_as_server(mut self, config: Arc<ServerConfig>) -> io::Result<Self> {
        let stream = TlsAcceptor::from(config).accept(self.stream).await?;
        self.remote.certificates = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        Ok(Self { stream: Box::new(stream), ..self })
    }
}
