//! A PNR that waits to be sent, the channel that it waits in, and its outcome.

use std::collections::HashMap;
use std::time::Duration;

use crate::repository::{Lease, Subscription};
use crate::sh::Snapshot;

/// A PNR may start within `SEND_WINDOW_MILLIS` of its lease, and then has `PNA_TIME` to be answered. What is left
/// covers the difference between the clocks of two front ends.
pub const LEASE_MILLIS: i64 = 8000;
pub const PNA_TIME: Duration = Duration::from_secs(4);
const SEND_WINDOW_MILLIS: i64 = 3000;

pub struct QueuedPnr {
    pub subscription: Subscription,
    pub snapshot: Snapshot,
    pub send_by: i64,
}

impl QueuedPnr {
    pub fn new(subscription: Subscription, snapshot: Snapshot, lease: &Lease) -> Self {
        Self { subscription, snapshot, send_by: lease.until - LEASE_MILLIS + SEND_WINDOW_MILLIS }
    }

    /// For a value that is not stored as pending.
    pub fn without_lease(subscription: Subscription, snapshot: Snapshot) -> Self {
        Self { subscription, snapshot, send_by: i64::MAX }
    }

    /// Whether this outcome ends the subscription.
    pub fn is_last(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Unsubscribed
            || (outcome.is_final() && (self.subscription.one_time || self.snapshot.is_final()))
    }
}

/// The subscriptions that may share a PNR. A channel has one PNR under way at a time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Channel {
    pub host: String,
    pub subscriber: String,
    pub identity: String,
    private: Option<String>,
}

impl Channel {
    pub fn of(subscription: &Subscription) -> Self {
        Self {
            host: subscription.host.clone(),
            subscriber: subscription.subscriber.clone(),
            identity: subscription.key.lookup().to_string(),
            private: subscription.key.private.clone(),
        }
    }
}

pub fn by_channel(pnrs: Vec<QueuedPnr>) -> HashMap<Channel, Vec<QueuedPnr>> {
    let mut channels = HashMap::<_, Vec<_>>::new();
    pnrs.into_iter().for_each(|pnr| channels.entry(Channel::of(&pnr.subscription)).or_default().push(pnr));
    channels
}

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
