//! Connections that we make to peers, and make again (RFC 6733 §2.1 and §5.6).

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::Shared;
use super::table::{Dial, Table};
use crate::diameter::endpoint::Endpoint;
use crate::diameter::handshake::{ConnectError, Handshake};
use crate::diameter::link::{Link, LinkEnd, Service};
use crate::diameter::peer::{Cause, Ending, Health};
use crate::support::locks::Unpoisoned;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// RFC 6733 §5.4.3 asks us to stay away after BUSY or DO_NOT_WANT_TO_TALK_TO_YOU, but nobody else would dial.
const PAUSE_WHEN_UNWANTED: Duration = Duration::from_secs(60);
/// A link that ends sooner counts as a failed dial.
const STABLE: Duration = Duration::from_secs(5);

/// Starts a dialler for each peer that has an endpoint, now or after a reload.
pub async fn supervise(node: Arc<Shared>, service: impl Service + Clone + Send + Sync + 'static) {
    let mut started = HashSet::new();
    loop {
        let host = node.wait_for(|table| table.hosts_to_dial().find(|host| !started.contains(*host)).cloned()).await;
        started.insert(host.clone());
        node.spawn(&node.stopped, Dialler { node: node.clone(), host }.run(service.clone()));
    }
}

struct Dialler {
    node: Arc<Shared>,
    host: Arc<str>,
}

impl Dialler {
    async fn run(self, service: impl Service) {
        let (node, longest) = (&self.node, self.node.settings.reconnect_interval);
        let (mut pause, mut health) = (FIRST_PAUSE.min(longest), Health::Open);
        while let Some(endpoint) = node.draining.run_until_cancelled(node.wait_for(|table| self.wanted(table))).await {
            let mut wait = None;
            if let Some((handshake, link)) = self.dial(&endpoint, health).await {
                let opened = Instant::now();
                let end = node.run_link(handshake, link, &service).await;
                if opened.elapsed() >= STABLE {
                    pause = FIRST_PAUSE.min(longest);
                }
                // RFC 3539 §3.4.1 has every new link prove itself. We ask that only where the last one fell silent.
                health = if matches!(end, LinkEnd::Ended(Ending::Silent)) { Health::Reopening } else { Health::Open };
                wait = matches!(end, LinkEnd::Ended(Ending::Dismissed(cause)) if cause != Cause::Rebooting)
                    .then_some(PAUSE_WHEN_UNWANTED);
            }
            // Jitter keeps front ends, and two peers that dial each other, out of step.
            let wait = wait.unwrap_or(pause.mul_f64(1.0 - fastrand::f64() / 4.0));
            let moved = node.wait_for(|table| (table.endpoint_of(&self.host) != Some(&endpoint)).then_some(()));
            pause = if timeout(wait, moved).await.is_ok() { FIRST_PAUSE } else { pause * 2 }.min(longest);
        }
    }

    /// Where to dial, if the peer has no link.
    fn wanted(&self, table: &Table) -> Option<Endpoint> {
        table.endpoint_of(&self.host).filter(|_| !table.is_linked(&self.host)).cloned()
    }

    /// One attempt. It is given up as soon as the peer's own connection is accepted.
    async fn dial(&self, endpoint: &Endpoint, health: Health) -> Option<(Handshake, Arc<Link>)> {
        let (node, limit) = (&self.node, self.node.settings.cer_timeout);
        let still_wanted = |table: &Table| self.wanted(table).as_ref() == Some(endpoint);
        let outcome = tokio::select! {
            biased;
            () = node.wait_for(|table| (!still_wanted(table)).then_some(())) => None,
            done = timeout(limit, self.shake_hands(endpoint)) => Some(done.unwrap_or(Err(ConnectError::TimedOut(limit)))),
        };
        node.update(|table| {
            table.set_dial(&self.host, Dial::Idle);
            let error = match outcome.filter(|_| still_wanted(table))?.transpose()? {
                Ok(handshake) => {
                    let link = Link::new(self.host.clone(), health);
                    match table.add(&link, &handshake.connection.remote) {
                        Ok(()) => return Some((handshake, link)),
                        Err(failure) => failure.reason,
                    }
                }
                Err(error) => error.to_string(),
            };
            if table.note_error(&self.host, &error) {
                tracing::warn!(peer = %self.host, error, "dialling failed, and will be tried again");
            }
            None
        })
    }

    /// `None` if the peer got in first, before our CER could start an election.
    async fn shake_hands(&self, endpoint: &Endpoint) -> Result<Option<Handshake>, ConnectError> {
        let (node, host) = (&self.node, &self.host);
        node.update(|table| table.set_dial(host, Dial::WaitConnAck));
        let tls = node.table.locked().credentials.as_ref().map(|credentials| credentials.client.clone());
        let mut handshake = Handshake::dial(endpoint, tls, host, node.local.clone()).await?;
        if node.update(|table| self.wanted(table).map(|_| table.set_dial(host, Dial::WaitCea))).is_none() {
            return Ok(None);
        }
        let (answered_as, _) = handshake.initiate().await?;
        if answered_as.eq_ignore_ascii_case(host) {
            Ok(Some(handshake))
        } else {
            Err(ConnectError::WrongHost(answered_as))
        }
    }
}
