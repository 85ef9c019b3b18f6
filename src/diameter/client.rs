//! One link to any Diameter server, for tools and tests.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::codec::{Application, Failure, MAX_MESSAGE_LEN, Message, ResultCode};
use super::endpoint::Endpoint;
use super::handshake::{self, ConnectError, Handshake};
use super::link::{Frame, Link, SendError, Service};
use super::local::LocalNode;
use super::peer::{LinkState, Stop};
use super::server::check_command;
use super::settings::Settings;

/// With this many of the server's requests unread, the next gets DIAMETER_TOO_BUSY.
const MAX_UNREAD_REQUESTS: usize = 8192;

#[derive(Clone, Debug)]
pub struct ClientSettings {
    pub origin_host: String,
    pub origin_realm: String,
    pub application: Application,
    /// Used for a `tls://` endpoint. `client_tls` makes one that accepts what a node accepts.
    pub tls: Option<Arc<rustls::ClientConfig>>,
    /// For connecting, and for each answer.
    pub timeout: Duration,
}

/// The link disconnects when the last clone is dropped.
#[derive(Clone, Debug)]
pub struct Client(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    local: Arc<LocalNode>,
    link: Arc<Link>,
    peer_realm: String,
    timeout: Duration,
    ended: CancellationToken,
}

impl Client {
    /// Also returns the server's requests, which end when the link does.
    pub async fn connect(
        endpoint: &Endpoint,
        settings: &ClientSettings,
    ) -> Result<(Self, mpsc::Receiver<Message>), ConnectError> {
        let local = Arc::new(LocalNode::new(&settings.origin_host, &settings.origin_realm));
        let opening = async {
            let connection = handshake::connect(endpoint, settings.tls.clone(), &endpoint.hosts[0]).await?;
            let mut handshake = Handshake::new(connection, local.clone(), vec![settings.application]);
            handshake.initiate().await.map(|peer| (handshake, peer))
        };
        let opened = timeout(settings.timeout, opening).await.map_err(|_| ConnectError::TimedOut(settings.timeout))?;
        let (handshake, peer) = opened?;

        let link = Link::new(peer.host.to_ascii_lowercase().into(), LinkState::Open, peer.common_applications);
        let mut limits = Settings { max_message_bytes: MAX_MESSAGE_LEN, ..Settings::default() };
        limits.message_timeout = limits.message_timeout.max(settings.timeout);
        let driver = handshake.into_driver(link.clone(), limits);
        let (requests, received) = mpsc::channel(MAX_UNREAD_REQUESTS);
        let (inbox, ended) = (Inbox { local: local.clone(), requests }, CancellationToken::new());
        let on_end = ended.clone().drop_guard();
        tokio::spawn(async move {
            let reason = driver.run(&inbox).await;
            tracing::debug!(%reason, "the Diameter link closed");
            drop((inbox, on_end));
        });
        Ok((Self(Arc::new(Shared { local, link, peer_realm: peer.realm, timeout: settings.timeout, ended })), received))
    }

    /// Fills in the identifiers; a retransmission keeps its End-to-End Identifier. Any number of requests may be under way.
    pub async fn request(&self, mut request: Message) -> Result<Message, SendError> {
        request.hop_by_hop = self.0.local.identifier();
        if request.flags & Message::RETRANSMITTED == 0 {
            request.end_to_end = request.hop_by_hop;
        }
        self.0.link.exchange(&request, Instant::now() + self.0.timeout).await
    }

    pub async fn answer(&self, answer: Message) {
        self.0.link.send(&answer);
        tokio::task::coop::consume_budget().await;
    }

    pub fn peer_host(&self) -> &str {
        &self.0.link.host
    }

    pub fn peer_realm(&self) -> &str {
        &self.0.peer_realm
    }

    pub fn session_id(&self) -> String {
        self.0.local.session_id()
    }

    /// Sends what is waiting, then a DPR, and returns when the link is gone.
    pub async fn close(&self) {
        self.0.link.stop(Stop::Shutdown);
        self.0.ended.cancelled().await;
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.link.stop(Stop::Shutdown);
    }
}

struct Inbox {
    local: Arc<LocalNode>,
    requests: mpsc::Sender<Message>,
}

impl Service for Inbox {
    fn serve(&self, link: &Arc<Link>, Frame { message, defect }: Frame, _: Instant) {
        if let Err(failure) = check_command(&link.applications, &message, defect) {
            link.send(&self.local.refusal(&message, &failure));
        } else if let Err(error) = self.requests.try_send(message) {
            let failure = Failure::new(ResultCode::TOO_BUSY, "this client takes no requests now");
            link.send(&self.local.refusal(&error.into_inner(), &failure));
        }
    }
}
