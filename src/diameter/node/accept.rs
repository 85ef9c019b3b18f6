//! Connections that peers make to us (RFC 6733 §5.6.1).

use std::sync::Arc;
use std::time::{Duration, Instant};

use libc::{EMFILE, ENFILE, ENOBUFS, ENOMEM};
use tokio::time::{sleep, timeout};

use super::shared::Shared;
use crate::diameter::capabilities;
use crate::diameter::codec::{Failure, Message, ResultCode};
use crate::diameter::handshake::{ConnectError, Handshake};
use crate::diameter::link::{Frame, Link, ReadError};
use crate::diameter::peer::LinkState;
use crate::diameter::server::Server;
use crate::diameter::transport::{Connection, Listener};
use crate::support::log_limit::Throttle;

const PAUSE_WITHOUT_RESOURCES: Duration = Duration::from_millis(20);

/// Unknown peers must not be able to fill the log.
static REFUSAL_LINES: Throttle = Throttle::new();

pub async fn listen(node: Arc<Shared>, listener: Listener, server: Arc<Server>) {
    let mut out_of_resources = false;
    loop {
        match listener.accept().await {
            Ok(connection) => {
                out_of_resources = false;
                node.spawn(&node.stopped, serve(node.clone(), connection, listener.endpoint.is_tls(), server.clone()));
            }
            Err(error) if matches!(error.raw_os_error(), Some(EMFILE | ENFILE | ENOMEM | ENOBUFS)) => {
                if !std::mem::replace(&mut out_of_resources, true) {
                    tracing::warn!(endpoint = %listener.endpoint, %error, "cannot accept connections");
                }
                node.pending.lock().evict();
                sleep(PAUSE_WITHOUT_RESOURCES).await;
            }
            Err(error) => tracing::debug!(endpoint = %listener.endpoint, %error, "a connection was lost as it came"),
        }
        // Lets accepted connections read their CER before newer ones can evict them.
        tokio::task::yield_now().await;
    }
}

async fn serve(node: Arc<Shared>, connection: Connection, tls: bool, server: Arc<Server>) {
    let (address, limit) = (connection.remote.address, node.settings.cer_timeout);
    let pending = node.draining.child_token();
    node.pending.lock().add(address.ip(), pending.clone());
    let opened =
        pending.run_until_cancelled(timeout(limit, exchange_capabilities(&node, &server, connection, tls))).await;
    pending.cancel();
    match opened.map(|opened| opened.unwrap_or(Err(ConnectError::TimedOut(limit)))) {
        Some(Ok((handshake, link))) => drop(node.run_link(handshake, link, &server).await),
        // Health checks and port scans close without sending anything.
        None | Some(Err(ConnectError::Interrupted(ReadError::Closed))) => {
            tracing::debug!(%address, "a connection ended before its CER");
        }
        Some(Err(error)) if REFUSAL_LINES.allows(Instant::now()) => {
            tracing::warn!(%address, %error, "connection refused")
        }
        Some(Err(_)) => {}
    }
}

async fn exchange_capabilities(
    node: &Shared,
    server: &Server,
    mut connection: Connection,
    tls: bool,
) -> Result<(Handshake, Arc<Link>), ConnectError> {
    if tls {
        let credentials = node.table.lock().credentials.clone().ok_or(ConnectError::NoCredentials)?;
        connection = connection.secure_as_server(credentials.server).await.map_err(ConnectError::Tls)?;
    }
    let mut handshake = Handshake::new(connection, node.local.clone(), server.applications());
    let Frame { message: cer, defect } = handshake.read_capabilities(true).await?;
    let admitted = if let Some(defect) = defect { Err(defect) } else { admit(node, &mut handshake, &cer).await };
    match admitted {
        Ok(link) => Ok((handshake, link)),
        Err(failure) => Err(handshake.refuse(&cer, failure).await),
    }
}

/// Puts the link in the table, with the CEA as its first output.
async fn admit(node: &Shared, handshake: &mut Handshake, cer: &Message) -> Result<Arc<Link>, Failure> {
    let remote = handshake.connection.remote.clone();
    let host: Arc<str> = capabilities::origin(cer)?.0.to_ascii_lowercase().into();
    node.table.lock().check_peer(&host, &remote)?;
    handshake.applications = node.table.lock().allowed_applications(&host, handshake.applications.clone());
    let common = capabilities::check_request(&handshake.applications, cer, remote.is_tls())?;
    let link = Link::new(host.clone(), LinkState::Open, common);
    link.send(&node.local.answer(cer, ResultCode::SUCCESS, handshake.capabilities()));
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
    // Ends our own attempt to dial this peer, if there is one.
    node.table_changed.notify_waiters();
    Ok(link)
}
