//! Sends PNRs, and reads their answers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::join_all;
use tokio::time::Instant;

use super::metrics::Metrics;
use super::outbox::Outbox;
use super::queued::{Outcome, PNA_TIME, QueuedPnr};
use crate::config::Reloadable;
use crate::diameter::{Message, Node, ResultCode, Route, SendError};
use crate::sh::{self, Features, Origin, PnaAction, Snapshot};
use crate::support::clock;
use crate::trace::Tracer;

/// Snapshots are merged up to this size, so that a PNR stays within what peers take.
const MAX_MERGED_BYTES: usize = 1 << 20;

pub struct PnrSender {
    node: Node,
    origin: Origin,
    settings: Arc<ArcSwap<Reloadable>>,
    metrics: Arc<Metrics>,
    tracer: Arc<Tracer>,
    /// Once set, no new PNR is leased.
    pub is_draining: AtomicBool,
}

impl PnrSender {
    pub(super) fn new(
        node: Node,
        origin: Origin,
        settings: Arc<ArcSwap<Reloadable>>,
        metrics: Arc<Metrics>,
        tracer: Arc<Tracer>,
    ) -> Self {
        Self { node, origin, settings, metrics, tracer, is_draining: false.into() }
    }

    pub(super) fn has_route_to(&self, host: &str) -> bool {
        !self.is_draining.load(Relaxed)
            && self.settings.load().servers.contains_key(host)
            && self.node.can_reach(sh::APPLICATION_ID, host)
    }

    /// Sends what one channel has queued, in as few messages as Notif-Eff allows.
    pub(super) async fn send(&self, pnrs: Vec<QueuedPnr>, outbox: &Outbox) -> Vec<(QueuedPnr, Outcome)> {
        let mut messages: Vec<Vec<QueuedPnr>> = Vec::new();
        for pnr in pnrs {
            match messages.iter_mut().find(|merged| can_join(merged, &pnr)) {
                Some(merged) => merged.push(pnr),
                None => messages.push(vec![pnr]),
            }
        }
        let outcomes = join_all(messages.iter().map(|merged| self.send_merged(merged, outbox))).await;
        let each = |(merged, outcome): (Vec<QueuedPnr>, Outcome)| merged.into_iter().map(move |pnr| (pnr, outcome));
        messages.into_iter().zip(outcomes).flat_map(each).collect()
    }

    async fn send_merged(&self, merged: &[QueuedPnr], outbox: &Outbox) -> Outcome {
        let (first, settings, started) = (&merged[0].subscription, self.settings.load_full(), Instant::now());
        let Some(server) = settings.servers.get(&first.host) else { return Outcome::Unreachable };
        let (session, snapshots) =
            (self.node.session_id(), merged.iter().map(|pnr| &pnr.snapshot).collect::<Vec<&Snapshot>>());
        let request = sh::notification(
            session.clone(),
            &self.origin,
            &Origin { host: first.host.clone(), realm: first.realm.clone() },
            server.dialect,
            Features::from_bits_truncate(first.features),
            &first.key,
            &snapshots,
        );
        if settings.log_user_data {
            log_user_data(&request);
        }
        let route = Route { host: &first.host, relay: first.relay.as_deref() };
        // A process that was frozen since it checked its lease must not send once the lease has run out.
        let now = clock::now_millis();
        let overdue = merged.iter().map(|pnr| now.saturating_sub(pnr.send_by)).fold(0, i64::max);
        let deadline = started + PNA_TIME.saturating_sub(Duration::from_millis(overdue as u64));
        let send = |request| self.node.request(request, route, deadline);
        let answer = self.tracer.for_subscriber(&first.subscriber).request(request, &first.host, send).await;
        let outcome = match &answer {
            Ok(answer) if answer.result() == Some(ResultCode::UNABLE_TO_DELIVER) => Outcome::Unreachable,
            Ok(answer) => match PnaAction::of(answer) {
                PnaAction::Delivered => Outcome::Delivered,
                PnaAction::Dropped => Outcome::Dropped,
                PnaAction::EndSubscription => Outcome::Unsubscribed,
                PnaAction::Retry => Outcome::Refused,
            },
            Err(SendError::NoRoute | SendError::LinkLost) => Outcome::Unreachable,
            Err(SendError::TimedOut | SendError::MalformedAnswer(_)) => Outcome::Unanswered,
            Err(SendError::TooLarge(_)) => Outcome::Dropped,
        };
        let (server, identity) = (first.host.as_str(), first.key.identity.as_str());
        if outcome == Outcome::Delivered {
            tracing::debug!(session, server, identity, "PNR delivered");
        } else {
            let cause = answer.map_or_else(
                |error| error.to_string(),
                |answer| format!("the answer was {:?}", answer.result().map(|result| result.code)),
            );
            tracing::warn!(session, server, identity, outcome = outcome.label(), cause, "PNR not delivered");
        }
        outbox.count_outcome(server, outcome);
        self.metrics.pushed(outcome, started.elapsed());
        outcome
    }
}

fn can_join(merged: &[QueuedPnr], pnr: &QueuedPnr) -> bool {
    let all = || merged.iter().chain([pnr]);
    // However many subscriptions a server has on an identity, it is told of its deletion once.
    let says_the_same =
        |other: &QueuedPnr| other.snapshot.is_final() && other.snapshot.digest() == pnr.snapshot.digest();
    let has_feature =
        all().all(|each| Features::from_bits_truncate(each.subscription.features).contains(Features::NOTIF_EFF));
    merged.iter().all(|other| {
        other.snapshot.merges_with(&pnr.snapshot) && other.subscription.key.identity == pnr.subscription.key.identity
    }) && (has_feature || merged.iter().all(says_the_same))
        && all().map(|each| each.snapshot.size()).sum::<usize>() <= MAX_MERGED_BYTES
}

pub fn log_user_data(message: &Message) {
    if let Some(data) = sh::client::user_data(message) {
        let text = String::from_utf8_lossy(data);
        tracing::info!(command = message.command, request = message.is_request(), user_data = &*text, "User-Data");
    }
}
