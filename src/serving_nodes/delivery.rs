//! Finds the pending IDRs that are due, and sends them until their node has answered.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use super::service::ServingNodes;
use crate::diameter::Node;
use crate::repository::{ErrorKind, Services, StoreError};
use crate::s6a::{APPLICATION_ID, Idr, NodeReply};
use crate::subscriber::PendingIdr;
use crate::support::clock;

const INTERVAL: Duration = Duration::from_secs(1);
/// For one search or write.
const DIRECTORY_TIME: Duration = Duration::from_secs(3);
const BATCH: usize = 16;
const MAX_UNDER_WAY: usize = 1024;
const LONGEST_PAUSE_MILLIS: i64 = 30_000;
/// One that no front end has attempted for this long is looked at, since its device may have left the absent node.
const OVERDUE_MILLIS: i64 = 30_000;

fn deadline() -> Instant {
    Instant::now() + DIRECTORY_TIME
}

/// Never returns. Dropping it ends the attempts under way, which any front end repeats later.
pub async fn keep_delivering(nodes: Arc<ServingNodes>) {
    let (mut attempts, mut is_failing) = (JoinSet::new(), false);
    loop {
        while attempts.try_join_next().is_some() {}
        if attempts.len() >= MAX_UNDER_WAY {
            attempts.join_next().await;
            continue;
        }
        let (taken, is_more_due) = match take_due(&nodes).await {
            Ok(batch) => {
                is_failing = false;
                batch
            }
            Err(error) => {
                if !std::mem::replace(&mut is_failing, true) {
                    tracing::warn!(%error, "cannot look for pending IDRs");
                }
                (Vec::new(), false)
            }
        };
        for pending in taken {
            attempts.spawn(attempt(nodes.clone(), pending));
        }
        if !is_more_due {
            _ = timeout(INTERVAL, nodes.may_deliver.notified()).await;
        }
    }
}

/// The hosts that have a link for S6a. `None` if a relay has one, by which any host may be reached.
fn linked_hosts(node: &Node) -> Option<Vec<String>> {
    let mut peers = node.status().peers;
    peers.retain(|peer| peer.state == "open" && node.can_reach(APPLICATION_ID, &peer.host));
    peers.iter().all(|peer| !peer.relay).then(|| peers.into_iter().map(|peer| peer.host).collect())
}

/// Moves each one's time past the end of an attempt, so that no other front end sends it. Also tells if more are due.
async fn take_due(nodes: &ServingNodes) -> Result<(Vec<PendingIdr>, bool), StoreError> {
    let (store, now, hosts) = (&nodes.store, clock::now_millis(), linked_hosts(&nodes.sender.node));
    let mut due = Vec::new();
    if hosts.as_ref().is_none_or(|hosts| !hosts.is_empty()) {
        due = store.idrs_due(hosts.as_deref(), now, BATCH, deadline()).await?;
    }
    let is_more_due = due.len() == BATCH;
    if due.is_empty() && hosts.is_some() {
        due = store.idrs_due(None, now - OVERDUE_MILLIS, BATCH, deadline()).await?;
    }
    let until = now + (nodes.settings().timeout + 2 * DIRECTORY_TIME).as_millis() as i64;
    let take = |mut pending: PendingIdr| async move {
        store.reschedule_idr(&mut pending, until, deadline()).await.map(|()| pending)
    };
    let mut taken = Vec::new();
    for outcome in join_all(due.into_iter().map(take)).await {
        match outcome {
            Ok(pending) => taken.push(pending),
            Err(error) => error.ignore_conflict()?,
        }
    }
    Ok((taken, is_more_due))
}

async fn attempt(nodes: Arc<ServingNodes>, mut pending: PendingIdr) {
    if let Err(error) = deliver(&nodes, &mut pending).await.or_else(StoreError::ignore_conflict) {
        tracing::warn!(subscriber = pending.subscriber, %error, "a pending IDR is left for later");
    }
}

async fn deliver(nodes: &ServingNodes, pending: &mut PendingIdr) -> Result<(), StoreError> {
    let stored = nodes.store.read(&pending.subscriber, Services::Only(&[]), deadline()).await?;
    let mut devices = stored.iter().flat_map(|stored| &stored.subscriber.private_identities);
    let device = devices.find(|device| device.impi == pending.impi);
    let Some(idr) = device.and_then(|device| Idr::instructing(device, pending.node, pending.instruction)) else {
        return end(nodes, pending).await;
    };
    pending.host.clone_from(&idr.node.host);
    if !nodes.sender.node.can_reach(APPLICATION_ID, &pending.host) {
        return nodes.store.reschedule_idr(pending, clock::now_millis(), deadline()).await;
    }
    match nodes.sender.send(&idr, &nodes.settings()).await {
        NodeReply::Success(_) => end(nodes, pending).await,
        // RFC 6733 §7.1.5: a permanent failure is not to be tried again.
        NodeReply::Refused(result) if result.code >= 5000 => {
            let (node, purpose) = (&pending.host, idr.purpose());
            tracing::warn!(node, imsi = idr.imsi, purpose, %result, "the node has refused an IDR, which is given up");
            end(nodes, pending).await
        }
        NodeReply::Refused(_) | NodeReply::Silence => {
            let pause = (500 << pending.attempts.min(8)).min(LONGEST_PAUSE_MILLIS);
            pending.attempts = pending.attempts.saturating_add(1);
            nodes.store.reschedule_idr(pending, clock::now_millis() + pause, deadline()).await
        }
    }
}

/// One that a later request has renewed meanwhile becomes due at once instead.
async fn end(nodes: &ServingNodes, pending: &mut PendingIdr) -> Result<(), StoreError> {
    match nodes.store.end_idr(pending, deadline()).await {
        Err(error) if error.kind == ErrorKind::Conflict => {
            nodes.store.reschedule_idr(pending, clock::now_millis(), deadline()).await?;
            nodes.deliver_soon();
            Ok(())
        }
        ended => ended,
    }
}
