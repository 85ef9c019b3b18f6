//! Gets each marked notification to its server, in order.
//!
//! Only a front end whose claim on a subscription is the single live one sends for it. Within a front end, one worker
//! serves each channel. The notices in its queue spare it a read and keep changes apart; without them, the marks in
//! the directory still lead to the final value.

mod marks;
mod outbox;
mod push;
mod settle;
mod worker;

use std::time::Duration;

pub use outbox::Outbox;
pub use push::Outcome;

use crate::repository::{Lease, Subscription};
use crate::sh::Snapshot;

/// How long a claim lasts: a PNR may start within `SEND_WINDOW`, and then has `PNA_TIME` to be answered.
const LEASE_MILLIS: i64 = 8000;
const PNA_TIME: Duration = Duration::from_secs(4);
/// What is left of the lease covers the difference between the clocks of two front ends.
const SEND_WINDOW_MILLIS: i64 = 3000;

/// A view to be sent, for a subscription that this front end has claimed.
pub struct Notice {
    pub subscription: Subscription,
    pub view: Snapshot,
    send_by: i64,
}

impl Notice {
    pub fn new(subscription: Subscription, view: Snapshot, claim: &Lease) -> Self {
        Self { subscription, view, send_by: claim.until - LEASE_MILLIS + SEND_WINDOW_MILLIS }
    }

    /// For a value that no mark stands behind.
    pub fn unclaimed(subscription: Subscription, view: Snapshot) -> Self {
        Self { subscription, view, send_by: i64::MAX }
    }
}

/// The subscriptions whose views may share a PNR.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Channel {
    host: String,
    subscriber: String,
    identity: String,
    private: Option<String>,
}

impl Channel {
    pub fn of(subscription: &Subscription) -> Self {
        Self {
            host: subscription.server.host.clone(),
            subscriber: subscription.subscriber.clone(),
            identity: subscription.watch.lookup().to_string(),
            private: subscription.watch.private.clone(),
        }
    }
}

pub fn by_channel(notices: Vec<Notice>) -> std::collections::HashMap<Channel, Vec<Notice>> {
    let mut channels = std::collections::HashMap::<_, Vec<_>>::new();
    for notice in notices {
        channels.entry(Channel::of(&notice.subscription)).or_default().push(notice);
    }
    channels
}
