//! Connections that peers make to us (RFC 6733 §5.6.1).

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::Shared;
use crate::diameter::capabilities::{self, Origin};
use crate::diameter::handshake::{ConnectError, Handshake};
use crate::diameter::link::{Frame, Link, ReadError, Service};
use crate::diameter::message::Message;
use crate::diameter::peer::Health;
use crate::diameter::result::{Failure, ResultCode};
use crate::diameter::transport::{Connection, Listener};
use crate::support::locks::Unpoisoned;
use crate::support::log_limit::Throttle;

const PAUSE_WITHOUT_FILES: Duration = Duration::from_millis(20);

/// Strangers must not be able to fill the log.
static REFUSAL_LINES: Throttle = Throttle::new();

pub async fn listen(node: Arc<Shared>, listener: Listener, service: impl Service + Clone + Send + Sync + 'static) {
    let mut starved = false;
    loop {
        match listener.accept().await {
            Ok(connection) => {
                starved = false;
                node.spawn(&node.stopped, serve(node.clone(), connection, listener.endpoint.is_tls(), service.clone()));
            }
            Err(error)
                if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM | libc::ENOBUFS)) =>
            {
                if !std::mem::replace(&mut starved, true) {
                    tracing::warn!(endpoint = %listener.endpoint, %error, "cannot accept connections");
                }
                node.lobby.locked().evict();
                sleep(PAUSE_WITHOUT_FILES).await;
            }
            Err(error) => tracing::debug!(endpoint = %listener.endpoint, %error, "a connection was lost as it came"),
        }
        // Those who have come get to speak before others take their seats.
        tokio::task::yield_now().await;
    }
}

async fn serve(node: Arc<Shared>, connection: Connection, tls: bool, service: impl Service) {
    let (address, limit) = (connection.remote.address, node.settings.cer_timeout);
    let eviction = node.draining.child_token();
    let seat = node.lobby.locked().enter(address.ip(), eviction.clone());
    let greeted = eviction.run_until_cancelled(timeout(limit, greet(&node, connection, tls))).await;
    node.lobby.locked().leave(seat);
    match greeted.map(|greeted| greeted.unwrap_or(Err(ConnectError::TimedOut(limit)))) {
        Some(Ok((handshake, link))) => drop(node.run_link(handshake, link, &service).await),
        // Health checks and port scans come and go without a word.
        None | Some(Err(ConnectError::Interrupted(ReadError::Closed))) => {
            tracing::debug!(%address, "a connection ended before its CER");
        }
        Some(Err(error)) if REFUSAL_LINES.allows(Instant::now()) => {
            tracing::warn!(%address, %error, "connection refused")
        }
        Some(Err(_)) => {}
    }
}

async fn greet(node: &Shared, mut connection: Connection, tls: bool) -> Result<(Handshake, Arc<Link>), ConnectError> {
    if tls {
        let credentials = node.table.locked().credentials.clone().ok_or(ConnectError::NoCredentials)?;
        connection = connection.secure_as_server(credentials.server).await.map_err(ConnectError::Tls)?;
    }
    let mut handshake = Handshake::new(connection, node.local.clone());
    let Frame { message: cer, defect } = handshake.await_request().await?;
    let admitted = match defect {
        None => admit(node, &mut handshake, &cer).await,
        Some(defect) => Err(defect),
    };
    match admitted {
        Ok(link) => Ok((handshake, link)),
        Err(failure) => Err(handshake.refuse(&cer, failure).await),
    }
}

/// Puts the link in the table, with the CEA as its first output.
async fn admit(node: &Shared, handshake: &mut Handshake, cer: &Message) -> Result<Arc<Link>, Failure> {
    let remote = handshake.connection.remote.clone();
    let host: Arc<str> = Origin::of(cer)?.host.to_ascii_lowercase().into();
    node.table.locked().admits(&host, &remote)?;
    capabilities::check_request(&node.local, cer, remote.is_tls())?;
    let link = Link::new(host.clone(), Health::Open);
    link.send(&handshake.acceptance(cer));
    let mut held = false;
    let decision = node.wait_for(|table| {
        if table.is_losing_election(&host) {
            held = true;
            None
        } else if held && table.has_dialled_link(&host) {
            Some(Err(Failure::new(ResultCode::ELECTION_LOST, "the connection that this node dialled stays")))
        } else {
            Some(table.add(&link, &remote))
        }
    });
    decision.await?;
    // If we were dialling this peer, we now give that up.
    node.table_changed.notify_waiters();
    Ok(link)
}
