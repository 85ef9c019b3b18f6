//! The capabilities exchange on a new connection, up to the point where it becomes a link.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use tokio::io::AsyncWriteExt;
use tokio::time::Instant;

use super::capabilities;
use super::codec::dictionary::{self as base, command};
use super::codec::{Application, Avp, Failure, Message, ResultCode};
use super::endpoint::Endpoint;
use super::link::{Driver, Frame, Link, ReadError, Reader, close_gracefully};
use super::local::LocalNode;
use super::peer::{LinkState, Peer};
use super::settings::Settings;
use super::transport::{self, Connection};

/// Bounds the memory that an unidentified peer can take.
const MAX_HANDSHAKE_BYTES: usize = 64 << 10;

/// Why a connection did not become a link.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("cannot connect to {endpoint}: {error}")]
    Unreachable { endpoint: Endpoint, error: io::Error },
    #[error("tls:// needs a CA, a certificate and its key")]
    NoCredentials,
    #[error("the TLS handshake failed: {0}")]
    Tls(io::Error),
    #[error("the capabilities exchange failed: {0}")]
    Interrupted(#[from] ReadError),
    #[error("the capabilities exchange was not done within {0:?}")]
    TimedOut(Duration),
    #[error("command {0} came before the capabilities exchange")]
    UnexpectedCommand(u32),
    #[error("the CEA is malformed: {}", .0.reason)]
    Malformed(Failure),
    #[error("the peer refused the link with {result}: {reason:?}")]
    Refused { result: ResultCode, reason: String },
    #[error("the peer does not serve application {0}")]
    NoCommonApplication(String),
    #[error("the peer calls itself {0}, and its certificate does not")]
    WrongCertificate(String),
    #[error("the peer calls itself {0}, which is not its configured host")]
    WrongHost(String),
    #[error("{host:?} was refused with {failure}")]
    NotAdmitted { host: String, failure: Failure },
}

pub(super) struct Handshake {
    pub connection: Connection,
    /// What our CER or CEA advertises.
    pub applications: Vec<Application>,
    reader: Reader,
    local: Arc<LocalNode>,
}

/// What the peer said in a successful CEA.
pub(super) struct Accepted {
    pub host: String,
    pub realm: String,
    pub common_applications: Vec<Application>,
}

/// `name` is the server name for TLS.
pub(super) async fn connect(
    endpoint: &Endpoint,
    tls: Option<Arc<ClientConfig>>,
    name: &str,
) -> Result<Connection, ConnectError> {
    let tls = endpoint.is_tls().then(|| tls.ok_or(ConnectError::NoCredentials)).transpose()?;
    let unreachable = |error| ConnectError::Unreachable { endpoint: endpoint.clone(), error };
    let connection = transport::dial(endpoint).await.map_err(unreachable)?;
    let Some(config) = tls else { return Ok(connection) };
    connection.secure_as_client(config, name).await.map_err(ConnectError::Tls)
}

impl Handshake {
    pub fn new(connection: Connection, local: Arc<LocalNode>, applications: Vec<Application>) -> Self {
        Self { connection, applications, reader: Reader::default(), local }
    }

    /// Sends the CER and checks the CEA.
    pub async fn initiate(&mut self) -> Result<Accepted, ConnectError> {
        self.write(&self.local.request(command::CAPABILITIES_EXCHANGE, self.capabilities())).await?;
        let Frame { message: cea, defect } = self.read_capabilities(false).await?;
        let result = cea.result().ok_or_else(|| Failure::missing(&base::RESULT_CODE));
        let result = defect.map_or(result, Err).map_err(ConnectError::Malformed)?;
        if !result.is_success() {
            let reason = cea.text(&base::ERROR_MESSAGE).unwrap_or("no reason given").chars().take(200).collect();
            return Err(ConnectError::Refused { result, reason });
        }
        let (host, realm) = capabilities::origin(&cea).map_err(ConnectError::Malformed)?;
        if self.connection.remote.has_certificate_of_other_host(host) {
            return Err(ConnectError::WrongCertificate(host.to_owned()));
        }
        let common_applications = capabilities::common_applications(&self.applications, &cea);
        if common_applications.is_empty() {
            return Err(ConnectError::NoCommonApplication(capabilities::list_ids(&self.applications)));
        }
        Ok(Accepted { host: host.to_owned(), realm: realm.to_owned(), common_applications })
    }

    pub fn capabilities(&self) -> Vec<Avp> {
        capabilities::describe(&self.local, &self.connection.local_addresses, &self.applications)
    }

    pub async fn refuse(mut self, cer: &Message, failure: Failure) -> ConnectError {
        let mut avps = if failure.result.is_protocol_error() { Vec::new() } else { self.capabilities() };
        avps.extend(failure.detail_avps());
        if self.write(&self.local.answer(cer, failure.result, avps)).await.is_ok() {
            close_gracefully(&mut self.connection.stream).await;
        }
        let host = cer.text(&base::ORIGIN_HOST).unwrap_or_default().chars().take(255).collect();
        ConnectError::NotAdmitted { host, failure }
    }

    pub fn into_driver(self, link: Arc<Link>, settings: Settings) -> Driver {
        let now = Instant::now();
        let mut peer =
            Peer::open(self.local.clone(), link.host.clone(), self.capabilities(), settings.watchdog_interval, now);
        if link.state() == LinkState::Reopening {
            peer.reopen(now);
        }
        Driver::new(link, peer, self.connection.stream, self.reader, settings)
    }

    /// Reads a CER, or else a CEA. RFC 6733 §5.6: any other message ends the connection.
    pub async fn read_capabilities(&mut self, is_request: bool) -> Result<Frame, ConnectError> {
        let frame = self.reader.read(&mut self.connection.stream, MAX_HANDSHAKE_BYTES).await?;
        match frame.message.command {
            command::CAPABILITIES_EXCHANGE if frame.message.is_request() == is_request => Ok(frame),
            other => Err(ConnectError::UnexpectedCommand(other)),
        }
    }

    async fn write(&mut self, message: &Message) -> Result<(), ReadError> {
        self.connection.stream.write_all(&message.encode()).await?;
        Ok(self.connection.stream.flush().await?)
    }
}
