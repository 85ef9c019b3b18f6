//! A Diameter end node: its listeners, its peers and the routes to them.

mod accept;
mod dial;
mod lobby;
mod table;

use std::io;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::lobby::Lobby;
use self::table::Table;
use super::dictionary as base;
use super::endpoint::{Endpoint, Scheme};
use super::handshake::Handshake;
use super::link::{Limits, Link, LinkEnd, SendError, Service};
use super::local::{Application, Local};
use super::message::Message;
use super::result::ResultCode;
use super::server::{Budgets, Handler, Server};
use super::settings::{PeerSettings, Settings, SettingsError};
use super::transport::{Credentials, Listener, check_sctp_support};
use crate::support::locks::Unpoisoned;
use crate::support::tls::{Identity, TlsError};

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
    #[error("the Diameter node was started twice")]
    AlreadyStarted,
}

/// Where a request is to go.
#[derive(Clone, Copy, Debug)]
pub struct Route<'a> {
    pub host: &'a str,
    /// The relay to try first, if the host has no link of its own.
    pub relay: Option<&'a str>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub peers: Vec<PeerStatus>,
    pub in_flight: usize,
    pub queued: usize,
    /// Links, and connections that have yet to send their CER.
    pub connections: usize,
    /// What peers that support RFC 7683 are asked to hold back.
    pub reduction_percent: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerStatus {
    pub host: String,
    pub relay: bool,
    /// Of its best link: `open`, `reopening`, `suspect` or `closing`. Without one, `connecting` or `closed`.
    pub state: String,
    pub links: usize,
    /// The far end of each link.
    pub addresses: Vec<String>,
    /// Why its last link ended or its last dial failed, until a new link opens.
    pub last_error: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Node(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    settings: Settings,
    local: Arc<Local>,
    table: Mutex<Table>,
    table_changed: Notify,
    lobby: Mutex<Lobby>,
    budgets: Arc<Mutex<Budgets>>,
    endpoints: OnceLock<Vec<Endpoint>>,
    /// Listeners, diallers and links.
    tasks: TaskTracker,
    draining: CancellationToken,
    stopped: CancellationToken,
}

impl Node {
    /// Checks the settings and reads the certificates, but opens nothing.
    pub fn new(settings: Settings, peers: Vec<PeerSettings>, application: Application) -> Result<Self, NodeError> {
        let mut table = Table::new(&settings);
        let credentials = prepare(&settings, &peers)?;
        table.configure(peers, credentials);
        let local = Arc::new(Local::new(&settings.origin_host, &settings.origin_realm, application));
        Ok(Self(Arc::new(Shared {
            budgets: Arc::new(Mutex::new(Budgets::new(&settings, &local))),
            settings,
            local,
            table: Mutex::new(table),
            table_changed: Notify::new(),
            lobby: Mutex::default(),
            endpoints: OnceLock::new(),
            tasks: TaskTracker::new(),
            draining: CancellationToken::new(),
            stopped: CancellationToken::new(),
        })))
    }

    /// Listens and dials, until `drain`.
    pub async fn start<H: Handler>(&self, handler: Arc<H>) -> Result<(), NodeError> {
        let (node, listen) = (&self.0, &self.0.settings.listen);
        node.local.claim_state_id().await;
        let mut listeners = Vec::new();
        for endpoint in listen {
            // `[::]` takes IPv4 too, unless another listener wants the same port.
            let is_sctp = |endpoint: &Endpoint| endpoint.scheme == Scheme::Sctp;
            let rivals =
                listen.iter().filter(|other| other.port == endpoint.port && is_sctp(other) == is_sctp(endpoint));
            let bound = Listener::bind(endpoint, rivals.count() > 1).await;
            listeners.extend(bound.map_err(|error| NodeError::Listen { endpoint: endpoint.clone(), error })?);
        }
        let endpoints = listeners.iter().map(|listener| listener.endpoint.clone()).collect();
        node.endpoints.set(endpoints).map_err(|_| NodeError::AlreadyStarted)?;

        let server = Server::new(handler, node.local.clone(), &node.settings, node.budgets.clone());
        for listener in listeners {
            tracing::info!(endpoint = %listener.endpoint, "listening for Diameter");
            node.spawn(&node.draining, accept::listen(node.clone(), listener, server.clone()));
        }
        node.spawn(&node.draining, dial::supervise(node.clone(), server.clone()));
        tokio::spawn(node.stopped.clone().run_until_cancelled_owned(server.keep_time()));
        Ok(())
    }

    /// The listeners as they were bound. Empty before `start`.
    pub fn local_endpoints(&self) -> Vec<Endpoint> {
        self.0.endpoints.get().cloned().unwrap_or_default()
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

    /// Stops accepting, disconnects every peer and finishes what is in flight. After `within`, it cuts the rest off.
    pub async fn drain(&self, within: Duration) {
        let node = &self.0;
        node.update(Table::drain);
        node.draining.cancel();
        node.tasks.close();
        let finished = async {
            node.tasks.wait().await;
            // A write goes on even if its link is gone.
            while node.budgets.locked().load().running > 0 {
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

    /// Whether the host, or any relay, has an open link.
    pub fn can_reach(&self, host: &str) -> bool {
        self.0.table.locked().route(Route { host, relay: None }, &[]).is_some()
    }

    /// Fills in the identifiers and sends the request: directly, else through the route's relay, else through another.
    /// If every relay declines, the result is the last one's answer.
    ///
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
            let grace = if matches!(outcome, Err(SendError::LinkLost)) { RECONNECT_GRACE } else { Duration::ZERO };
            let Some(link) = self.0.next_link(route, &tried, grace, deadline).await else { return outcome };
            request.hop_by_hop = self.0.local.identifier();
            outcome = link.exchange(&request, deadline).await;
            match &outcome {
                Err(SendError::LinkLost) => request.flags |= Message::RETRANSMITTED,
                Ok(answer) if declined_on_the_way(answer, &link, route) => {
                    tried.extend(self.0.table.locked().links_of(&link.host));
                }
                _ => return outcome,
            }
            tried.push(link);
        }
    }

    pub fn status(&self) -> Status {
        let peers = self.0.table.locked().status();
        let connections = peers.iter().map(|peer| peer.links).sum::<usize>() + self.0.lobby.locked().len();
        let budgets = self.0.budgets.locked();
        let (load, reduction_percent) = (budgets.load(), budgets.reduction_percent());
        Status { peers, in_flight: load.running, queued: load.queued, connections, reduction_percent }
    }
}

/// Whether another relay might get the request through (RFC 6733 §7.1.3).
fn declined_on_the_way(answer: &Message, link: &Link, route: Route<'_>) -> bool {
    let is_target = |host: &str| host.eq_ignore_ascii_case(route.host);
    answer.result().is_some_and(ResultCode::is_protocol_error)
        && !is_target(&link.host)
        && !answer.text(&base::ORIGIN_HOST).is_some_and(is_target)
}

/// Everything that can fail in taking these settings and peers.
fn prepare(settings: &Settings, peers: &[PeerSettings]) -> Result<Option<Credentials>, NodeError> {
    settings.validate()?;
    settings.validate_peers(peers)?;
    if let Some(endpoint) = settings.listen.iter().find(|endpoint| endpoint.scheme == Scheme::Sctp) {
        check_sctp_support().map_err(|error| NodeError::Listen { endpoint: endpoint.clone(), error })?;
    }
    for peer in peers {
        if let Some(endpoint) = peer.connect.as_ref().filter(|endpoint| endpoint.scheme == Scheme::Sctp) {
            let failed = |error| NodeError::Dial { host: peer.host.clone(), endpoint: endpoint.clone(), error };
            check_sctp_support().map_err(failed)?;
        }
    }
    let (Some(certificate), Some(key), Some(ca)) = (&settings.tls_certificate, &settings.tls_key, &settings.tls_ca)
    else {
        return Ok(None);
    };
    Credentials::load(ca, Identity { certificate, key }).map(Some).map_err(|error| {
        let key = match &error {
            TlsError::Unreadable { path, .. } | TlsError::NotPem { path, .. } | TlsError::Unusable { path, .. } => {
                let files = [("tls-key", key), ("tls-certificate", certificate)];
                files.into_iter().find(|(_, file)| *file == path).map_or("tls-ca", |(key, _)| key)
            }
            _ => "tls-ca",
        };
        NodeError::Tls { key, error }
    })
}

impl Shared {
    fn spawn(&self, until: &CancellationToken, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(until.clone().run_until_cancelled_owned(task));
    }

    fn update<T>(&self, change: impl FnOnce(&mut Table) -> T) -> T {
        let result = change(&mut self.table.locked());
        self.table_changed.notify_waiters();
        result
    }

    /// Asks again after each change to the table, until there is an answer.
    async fn wait_for<T>(&self, mut ask: impl FnMut(&mut Table) -> Option<T>) -> T {
        loop {
            let changed = self.table_changed.notified();
            if let Some(answer) = ask(&mut self.table.locked()) {
                return answer;
            }
            changed.await;
        }
    }

    async fn next_link(
        &self,
        route: Route<'_>,
        tried: &[Arc<Link>],
        grace: Duration,
        deadline: Instant,
    ) -> Option<Arc<Link>> {
        let open = self.table.locked().route(route, tried);
        if open.is_some() || grace.is_zero() {
            return open;
        }
        let opening = self.draining.run_until_cancelled(self.wait_for(|table| table.route(route, tried)));
        timeout_at(deadline.min(Instant::now() + grace), opening).await.ok()?
    }

    /// Runs a link that is in the table, and takes it out again.
    async fn run_link(&self, handshake: Handshake, link: Arc<Link>, service: &impl Service) -> LinkEnd {
        let remote = &handshake.connection.remote;
        let address = remote.address;
        tracing::info!(peer = %link.host, %address, dialled = remote.dialled, tls = remote.is_tls(), "link opened");
        let mut listed = Listed { node: self, link: link.clone(), reason: None };
        let settings = &self.settings;
        let limits = Limits { message_bytes: settings.max_message_bytes, message_time: settings.message_timeout };
        let reason = handshake.into_driver(link, settings.watchdog_interval, limits).run(service).await;
        if reason.is_orderly() {
            tracing::info!(peer = %listed.link.host, %address, %reason, "link closed");
        } else {
            tracing::warn!(peer = %listed.link.host, %address, %reason, "link failed");
        }
        listed.reason = Some(reason.to_string());
        reason
    }
}

/// Takes a link out of the table, however its task ends.
struct Listed<'a> {
    node: &'a Shared,
    link: Arc<Link>,
    reason: Option<String>,
}

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.node.update(|table| table.remove(&self.link, self.reason.take()));
    }
}
