//! Connecting and reconnecting to peers (RFC 6733 §2.1 and §5.6).

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::shared::Shared;
use super::table::{Dial, Table};
use crate::diameter::endpoint::Endpoint;
use crate::diameter::handshake::{self, ConnectError, Handshake};
use crate::diameter::link::{Link, LinkEnd};
use crate::diameter::peer::{CloseReason, DisconnectCause, LinkState};
use crate::diameter::server::Server;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// RFC 6733 §5.4.3 advises no reconnection after BUSY or DO_NOT_WANT_TO_TALK_TO_YOU, but the peer may never dial us.
const PAUSE_AFTER_REJECTION: Duration = Duration::from_secs(60);
/// A link that ends sooner counts as a failed dial.
const STABLE: Duration = Duration::from_secs(5);

/// Starts a dialler for each peer that has an endpoint, now or after a reload.
pub async fn supervise(node: Arc<Shared>, server: Arc<Server>) {
    let mut started = HashSet::new();
    loop {
        let host = node.wait_for(|table| table.hosts_to_dial().find(|host| !started.contains(*host)).cloned()).await;
        started.insert(host.clone());
        node.spawn(&node.stopped, Dialler { node: node.clone(), server: server.clone(), host }.run());
    }
}

struct Dialler {
    node: Arc<Shared>,
    server: Arc<Server>,
    host: Arc<str>,
}

impl Dialler {
    async fn run(self) {
        let (node, longest) = (&self.node, self.node.settings.reconnect_interval);
        let (mut pause, mut state) = (FIRST_PAUSE.min(longest), LinkState::Open);
        while let Some(endpoint) =
            node.draining.run_until_cancelled(node.wait_for(|table| self.endpoint_to_dial(table))).await
        {
            let mut wait = None;
            if let Some((handshake, link)) = self.dial(&endpoint, state).await {
                let opened = Instant::now();
                let end = node.run_link(handshake, link, &self.server).await;
                if opened.elapsed() >= STABLE {
                    pause = FIRST_PAUSE.min(longest);
                }
                // RFC 3539 §3.4.1: after a failure, the next link must answer three DWRs before it is used.
                state = if end.is_orderly() { LinkState::Open } else { LinkState::Reopening };
                wait = matches!(end, LinkEnd::Ended(CloseReason::PeerDisconnect(cause)) if cause != DisconnectCause::Rebooting)
                    .then_some(PAUSE_AFTER_REJECTION);
            }
            // Jitter keeps front ends, and two peers that dial each other, out of step.
            let wait = wait.unwrap_or(pause.mul_f64(1.0 - fastrand::f64() / 4.0));
            let reconfigured = node.wait_for(|table| (table.endpoint_of(&self.host) != Some(&endpoint)).then_some(()));
            pause = if timeout(wait, reconfigured).await.is_ok() { FIRST_PAUSE } else { pause * 2 }.min(longest);
        }
    }

    /// `None` while the peer has a link.
    fn endpoint_to_dial(&self, table: &Table) -> Option<Endpoint> {
        table.endpoint_of(&self.host).filter(|_| !table.is_linked(&self.host)).cloned()
    }

    /// One attempt. It is given up as soon as the peer's own connection is accepted.
    async fn dial(&self, endpoint: &Endpoint, state: LinkState) -> Option<(Handshake, Arc<Link>)> {
        let (node, limit) = (&self.node, self.node.settings.cer_timeout);
        let still_wanted = |table: &Table| self.endpoint_to_dial(table).as_ref() == Some(endpoint);
        let outcome = tokio::select! {
            biased;
            () = node.wait_for(|table| (!still_wanted(table)).then_some(())) => None,
            done = timeout(limit, self.connect(endpoint, state)) => Some(done.unwrap_or(Err(ConnectError::TimedOut(limit)))),
        };
        node.update(|table| {
            table.set_dial(&self.host, Dial::Idle);
            let error = match outcome.filter(|_| still_wanted(table))?.transpose()? {
                Ok((handshake, link)) => match table.add(&link, &handshake.connection.remote) {
                    Ok(()) => return Some((handshake, link)),
                    Err(failure) => failure.reason,
                },
                Err(error) => error.to_string(),
            };
            if table.note_error(&self.host, &error) {
                tracing::warn!(peer = %self.host, error, "dialling failed, and will be tried again");
            }
            None
        })
    }

    /// `None` if the peer's own connection was accepted before our CER could start an election.
    async fn connect(
        &self,
        endpoint: &Endpoint,
        state: LinkState,
    ) -> Result<Option<(Handshake, Arc<Link>)>, ConnectError> {
        let (node, host) = (&self.node, &self.host);
        node.update(|table| table.set_dial(host, Dial::WaitConnAck));
        let tls = node.table.lock().credentials.as_ref().map(|credentials| credentials.client.clone());
        let connection = handshake::connect(endpoint, tls, host).await?;
        let applications = node.table.lock().allowed_applications(host, self.server.applications());
        let mut handshake = Handshake::new(connection, node.local.clone(), applications);
        if node.update(|table| self.endpoint_to_dial(table).map(|_| table.set_dial(host, Dial::WaitCea))).is_none() {
            return Ok(None);
        }
        let peer = handshake.initiate().await?;
        if !peer.host.eq_ignore_ascii_case(host) {
            return Err(ConnectError::WrongHost(peer.host));
        }
        Ok(Some((handshake, Link::new(host.clone(), state, peer.common_applications))))
    }
}
