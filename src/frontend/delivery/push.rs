//! Sends PNRs, and reads their answers.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::Instant;

use super::{Notice, PNA_TIME};
use crate::diameter::{ResultCode, Route, SendError};
use crate::frontend::FrontEnd;
use crate::frontend::handler::log_user_data;
use crate::sh::{self, Features, PnaAction, Snapshot};
use crate::support::clock;

/// Views are merged up to this size, so that a PNR stays within what peers take.
const MAX_MERGED_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Delivered,
    /// The server will never take this value.
    Dropped,
    /// The server says that it has no such subscription.
    Unsubscribed,
    /// The server may take it later.
    Refused,
    Unanswered,
    Unreachable,
}

impl Outcome {
    pub fn is_final(self) -> bool {
        matches!(self, Self::Delivered | Self::Dropped | Self::Unsubscribed)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Dropped => "dropped",
            Self::Unsubscribed => "unsubscribed",
            Self::Refused => "refused",
            Self::Unanswered => "unanswered",
            Self::Unreachable => "unreachable",
        }
    }
}

impl FrontEnd {
    pub(in crate::frontend) fn has_route_to(&self, host: &str) -> bool {
        self.rules.load().servers.contains_key(host) && self.node.can_reach(host)
    }

    pub(in crate::frontend) fn can_send_to(&self, host: &str) -> bool {
        !self.draining.load(Relaxed) && self.has_route_to(host) && self.outbox.room(host) > 0
    }

    /// Sends the notices of one channel, in as few PNRs as Notif-Eff allows.
    pub(in crate::frontend) async fn push(&self, notices: Vec<Notice>) -> Vec<(Notice, Outcome)> {
        let mut messages: Vec<Vec<Notice>> = Vec::new();
        for notice in notices {
            match messages.iter_mut().find(|merged| can_join(merged, &notice)) {
                Some(merged) => merged.push(notice),
                None => messages.push(vec![notice]),
            }
        }
        let outcomes = join_all(messages.iter().map(|merged| self.push_one(merged))).await;
        let each = |(merged, outcome): (Vec<Notice>, Outcome)| merged.into_iter().map(move |notice| (notice, outcome));
        messages.into_iter().zip(outcomes).flat_map(each).collect()
    }

    async fn push_one(&self, merged: &[Notice]) -> Outcome {
        let (first, rules, started) = (&merged[0].subscription, self.rules.load_full(), Instant::now());
        let Some(server) = rules.servers.get(&first.server.host) else { return Outcome::Unreachable };
        let (session, views) =
            (self.node.session_id(), merged.iter().map(|notice| &notice.view).collect::<Vec<&Snapshot>>());
        let pnr = sh::notification(
            session.clone(),
            &self.origin,
            &first.server,
            server.dialect,
            first.features,
            &first.watch,
            &views,
        );
        if rules.log_user_data {
            log_user_data(&pnr);
        }
        let route = Route { host: &first.server.host, relay: first.relay.as_deref() };
        // A process that was frozen since it checked its claim must not send once the claim has run out.
        let now = clock::now_millis();
        let overdue = merged.iter().map(|notice| now.saturating_sub(notice.send_by)).fold(0, i64::max);
        let deadline = started + PNA_TIME.saturating_sub(Duration::from_millis(overdue as u64));
        let answer = self.node.request(pnr, route, deadline).await;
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
        let (server, identity) = (first.server.host.as_str(), first.watch.identity.as_str());
        if outcome == Outcome::Delivered {
            tracing::debug!(session, server, identity, "PNR delivered");
        } else {
            let cause = answer.map_or_else(
                |error| error.to_string(),
                |answer| format!("the answer was {:?}", answer.result().map(|result| result.code)),
            );
            tracing::warn!(session, server, identity, outcome = outcome.label(), cause, "PNR not delivered");
        }
        self.outbox.note(server, outcome);
        self.metrics.pushed(outcome, started.elapsed());
        outcome
    }
}

fn can_join(merged: &[Notice], notice: &Notice) -> bool {
    let all = || merged.iter().chain([notice]);
    // However many subscriptions a server has on an identity, it is told of its deletion once.
    let says_the_same = |other: &Notice| other.view.is_final() && other.view.digest() == notice.view.digest();
    let has_feature = all().all(|each| each.subscription.features.contains(Features::NOTIF_EFF));
    merged.iter().all(|other| {
        other.view.merges_with(&notice.view) && other.subscription.watch.identity == notice.subscription.watch.identity
    }) && (has_feature || merged.iter().all(says_the_same))
        && all().map(|each| each.view.size()).sum::<usize>() <= MAX_MERGED_BYTES
}
