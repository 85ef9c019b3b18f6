//! A Diameter end node: its listeners, its peers and the routes to them.

mod accept;
mod dial;
mod pending;
mod shared;
mod table;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::shared::Shared;
use self::table::Table;
pub use self::table::{PeerStatus, Route};
use super::codec::{Avp, Message, ResultCode, dictionary as base};
use super::endpoint::Endpoint;
use super::link::{Link, SendError};
use super::local::LocalNode;
use super::server::{Handler, Queues, Server};
use super::settings::{PeerSettings, Settings, SettingsError};
use super::transport::{Credentials, Listener, check_sctp_support};
use crate::support::tls::Identity;
use crate::support::tls::TlsError::{self, NotPem, Unreadable, Unusable};

/// A request that has lost its last link waits this long for a new one, as after a peer's restart.
const RECONNECT_GRACE: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("diameter.{key}: {error}")]
    Tls { key: &'static str, error: TlsError },
    #[error("diameter.listen: cannot listen on {endpoint}: {error}")]
    Listen { endpoint: Endpoint, error: io::Error },
    #[error("the peer {host} cannot be dialled at {endpoint}: {error}")]
    Dial { host: String, endpoint: Endpoint, error: io::Error },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub peers: Vec<PeerStatus>,
    pub in_flight: usize,
    pub queued: usize,
    /// Links, and connections that have yet to send their CER.
    pub connections: usize,
    /// The most that any peer is asked to drop, in an overload report of RFC 7683.
    pub reduction_percent: u32,
}

#[derive(Clone, Debug)]
pub struct Node(Arc<Shared>);

impl Node {
    /// Checks the settings and reads the certificates, but opens nothing.
    pub fn new(settings: Settings, peers: Vec<PeerSettings>) -> Result<Self, NodeError> {
        let mut table = Table::new(&settings);
        let credentials = prepare(&settings, &peers)?;
        table.configure(peers, credentials);
        Ok(Self(Arc::new(Shared {
            queues: Arc::new(Mutex::new(Queues::new(&settings))),
            local: Arc::new(LocalNode::new(&settings.origin_host, &settings.origin_realm)),
            settings,
            table: Mutex::new(table),
            table_changed: Notify::new(),
            pending: Mutex::default(),
            endpoints: Mutex::default(),
            tasks: TaskTracker::new(),
            draining: CancellationToken::new(),
            stopped: CancellationToken::new(),
        })))
    }

    /// Listens and dials, until `drain`. It takes one handler for each application, and at least one.
    pub async fn start(&self, handlers: Vec<Arc<dyn Handler>>) -> Result<(), NodeError> {
        assert!(!handlers.is_empty(), "a Diameter node needs an application");
        let (node, listen) = (&self.0, &self.0.settings.listen);
        node.local.reserve_state_id().await;
        let mut listeners = Vec::new();
        for endpoint in listen {
            // `[::]` takes IPv4 too, unless another listener has the same port.
            let same_port =
                listen.iter().filter(|other| other.port == endpoint.port && other.is_sctp() == endpoint.is_sctp());
            let bound = Listener::bind(endpoint, same_port.count() > 1).await;
            listeners.extend(bound.map_err(|error| NodeError::Listen { endpoint: endpoint.clone(), error })?);
        }
        let server = Arc::new(Server::new(handlers, node.local.clone(), node.settings.clone(), node.queues.clone()));
        for listener in listeners {
            node.endpoints.lock().push(listener.endpoint.clone());
            tracing::info!(endpoint = %listener.endpoint, "listening for Diameter");
            node.spawn(&node.draining, accept::listen(node.clone(), listener, server.clone()));
        }
        node.spawn(&node.draining, dial::supervise(node.clone(), server.clone()));
        tokio::spawn(node.stopped.clone().run_until_cancelled_owned(server.run_timers()));
        Ok(())
    }

    /// The listeners as they were bound. Empty before `start`.
    pub fn local_endpoints(&self) -> Vec<Endpoint> {
        self.0.endpoints.lock().clone()
    }

    /// Takes new peers and certificates, and disconnects the links that these would not admit.
    /// After an error nothing has changed.
    pub fn reload(&self, settings: &Settings, peers: Vec<PeerSettings>) -> Result<(), NodeError> {
        settings.validate()?;
        let Settings { tls_certificate, tls_key, tls_ca, .. } = settings.clone();
        let effective = Settings { tls_certificate, tls_key, tls_ca, ..self.0.settings.clone() };
        let credentials = prepare(&effective, &peers)?;
        if effective != *settings {
            tracing::warn!("of [diameter], a reload takes only the TLS files; the other changes need a restart");
        }
        self.0.update(|table| table.configure(peers, credentials));
        Ok(())
    }

    /// Stops accepting, disconnects every peer and finishes what is in flight. After `within`, it aborts the rest.
    pub async fn drain(&self, within: Duration) {
        let node = &self.0;
        node.update(Table::drain);
        node.draining.cancel();
        node.tasks.close();
        let finished = async {
            node.tasks.wait().await;
            // A write goes on even if its link is gone.
            while node.queues.lock().in_flight() > 0 {
                sleep(Duration::from_millis(5)).await;
            }
        };
        if timeout(within, finished).await.is_err() {
            tracing::warn!(?within, "Diameter links were cut off before they had drained");
        }
        node.stopped.cancel();
        node.tasks.wait().await;
    }

    pub fn session_id(&self) -> String {
        self.0.local.session_id()
    }

    /// Whether the host, or any relay, has an open link with this application.
    pub fn can_reach(&self, application: u32, host: &str) -> bool {
        self.0.table.lock().route(application, Route { host, relay: None }, &[]).is_some()
    }

    /// Fills in the identifiers and sends the request: directly, else through the route's relay, else through another.
    /// Only links with the request's application are used. If every relay refuses, the last one's answer is returned.
    /// Nothing of it is written to a socket after the deadline, or once this future is dropped.
    pub async fn request(
        &self,
        mut request: Message,
        route: Route<'_>,
        deadline: Instant,
    ) -> Result<Message, SendError> {
        request.end_to_end = self.0.local.identifier();
        let (mut tried, mut outcome) = (Vec::new(), Err(SendError::NoRoute));
        loop {
            let find = |table: &mut Table| table.route(request.application, route, &tried);
            let mut link = find(&mut self.0.table.lock());
            if link.is_none() && outcome == Err(SendError::LinkLost) {
                let reconnected = self.0.draining.run_until_cancelled(self.0.wait_for(find));
                link = timeout_at(deadline.min(Instant::now() + RECONNECT_GRACE), reconnected).await.ok().flatten();
            }
            let Some(link) = link else { return outcome };
            request.hop_by_hop = self.0.local.identifier();
            outcome = link.exchange(&request, deadline).await;
            match &outcome {
                Err(SendError::LinkLost) => request.flags |= Message::RETRANSMITTED,
                Ok(answer) if is_relay_error(answer, &link, route) => {
                    tried.extend(self.0.table.lock().links_of(&link.host));
                }
                // RFC 6733 §7.1.3. The host may have another way in: `sh watch` refuses what is not its own like this.
                Ok(answer)
                    if answer.result() == Some(ResultCode::TOO_BUSY) && link.host.eq_ignore_ascii_case(route.host) => {}
                _ => return outcome,
            }
            tried.push(link);
        }
    }

    /// The Load AVP of RFC 8583, for this host. A higher value means more room.
    pub fn load_report(&self) -> Avp {
        const HOST: u32 = 0;
        let room = (1.0 - self.0.queues.lock().utilization()) * f64::from(u16::MAX);
        let source = base::SOURCE_ID.text(&self.0.settings.origin_host);
        base::LOAD.group(&[base::LOAD_TYPE.u32(HOST), base::LOAD_VALUE.u64(room as u64), source])
    }

    pub fn status(&self) -> Status {
        let peers = self.0.table.lock().status();
        let connections = peers.iter().map(|peer| peer.links).sum::<usize>() + self.0.pending.lock().count();
        let queues = self.0.queues.lock();
        let reduction_percent = queues.reporter.highest_percent();
        Status { peers, in_flight: queues.in_flight(), queued: queues.queued(), connections, reduction_percent }
    }
}

/// Whether another relay might get the request through (RFC 6733 §7.1.3).
fn is_relay_error(answer: &Message, link: &Link, route: Route<'_>) -> bool {
    let is_target = |host: &str| host.eq_ignore_ascii_case(route.host);
    answer.result().is_some_and(ResultCode::is_protocol_error)
        && !is_target(&link.host)
        && !answer.text(&base::ORIGIN_HOST).is_some_and(is_target)
}

/// Does every step of a start or reload that can fail, and changes nothing.
fn prepare(settings: &Settings, peers: &[PeerSettings]) -> Result<Option<Credentials>, NodeError> {
    settings.validate()?;
    settings.validate_peers(peers)?;
    if let Some(endpoint) = settings.listen.iter().find(|endpoint| endpoint.is_sctp()) {
        check_sctp_support().map_err(|error| NodeError::Listen { endpoint: endpoint.clone(), error })?;
    }
    for peer in peers {
        if let Some(endpoint) = peer.connect.as_ref().filter(|endpoint| endpoint.is_sctp()) {
            let failed = |error| NodeError::Dial { host: peer.host.clone(), endpoint: endpoint.clone(), error };
            check_sctp_support().map_err(failed)?;
        }
    }
    let (Some(certificate), Some(key), Some(ca)) = (&settings.tls_certificate, &settings.tls_key, &settings.tls_ca)
    else {
        return Ok(None);
    };
    Credentials::load(ca, Identity { certificate, key }).map(Some).map_err(|error| {
        let (Unreadable { path, .. } | NotPem { path, .. } | Unusable { path, .. }) = &error else {
            return NodeError::Tls { key: "tls-ca", error };
        };
        let named = settings.tls_files().into_iter().find(|(_, file)| file.as_ref() == Some(path));
        NodeError::Tls { key: named.map_or("tls-ca", |(key, _)| key), error }
    })
}
