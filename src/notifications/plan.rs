//! What a PUR means for the subscriptions on its subscriber.

use std::sync::Arc;

use super::decide::{Decision, Source, decide};
use super::deliver::enqueue;
use super::notifier::Notifier;
use super::queued::QueuedPnr;
use crate::repository::{Lease, Subscription, SubscriptionWrite};
use crate::sh::{Snapshot, Updated};
use crate::subscriber::Subscriber;
use crate::support::clock;

#[derive(Default)]
pub struct NotificationPlan {
    /// With the lease, where this front end is to send the PNR.
    pending: Vec<(Subscription, Snapshot, Option<Lease>)>,
    /// The updater's own. It knows the newest value, so no older PNR may follow.
    delivered: Vec<Subscription>,
    ended: Vec<Subscription>,
}

impl NotificationPlan {
    /// Of repository data that the PUR does not name, neither `before` nor `updated` has any, so nothing differs.
    pub fn new(
        notifier: &Notifier,
        all: &[Subscription],
        before: &Subscriber,
        updated: &Updated,
        updater: &str,
    ) -> Self {
        let (mut plan, now) = (Self::default(), clock::now_millis());
        for subscription in all.iter().filter(|subscription| notifier.is_live(subscription, now)) {
            let key = &subscription.key;
            let removal = updated.removed.iter().find(|(service, _)| key.service.as_ref() == Some(service));
            let (Some(old), Some(new)) = (Snapshot::of(key, Some(before)), Snapshot::of(key, Some(&updated.after)))
            else {
                continue;
            };
            // A removal in another alias set leaves this one's data as it is.
            let removal = removal.filter(|_| new.is_final() && !old.is_final());
            let new = removal.map_or(new, |(service, sequence)| Snapshot::removal(service, *sequence));
            let decision = decide(subscription, &new, Source::Update { before: &old.digest(), updater }, now);
            let mut subscription = subscription.clone();
            match decision {
                Decision::Nothing => {}
                Decision::End => plan.ended.push(subscription),
                Decision::SetDelivered(digest) => {
                    subscription.set_delivered(digest);
                    plan.delivered.push(subscription);
                }
                Decision::Notify => {
                    subscription.removed_with = removal.map(|(_, sequence)| *sequence);
                    let lease = notifier.set_pending_and_lease(&mut subscription, &new, now);
                    plan.pending.push((subscription, new, lease));
                }
            }
        }
        plan
    }

    /// For the PUR's transaction.
    pub fn writes(&self) -> Vec<SubscriptionWrite<'_>> {
        let pending = self.pending.iter().map(|(each, _, lease)| SubscriptionWrite::Notification(each, lease.as_ref()));
        let delivered = self.delivered.iter().map(|each| SubscriptionWrite::Notification(each, None));
        pending.chain(delivered).chain(self.ended.iter().map(SubscriptionWrite::End)).collect()
    }

    /// The id of this front end, if a Notify for the PUR would tell it nothing and is not to be recorded.
    pub fn sender<'a>(&self, notifier: &'a Notifier) -> Option<&'a str> {
        let sends_all = self.pending.iter().all(|(.., lease)| lease.is_some());
        (sends_all && notifier.recorder.is_none()).then_some(&notifier.ud.registration.id)
    }

    /// After the commit, with the subscriber's lock still held.
    pub fn carry_out(self, notifier: &Arc<Notifier>, all: &[Subscription]) {
        self.delivered.iter().chain(&self.ended).for_each(|subscription| notifier.outbox.withdraw(subscription));
        notifier.ud.release(&self.ended, all);
        let leased = self
            .pending
            .into_iter()
            .filter_map(|(each, snapshot, lease)| Some(QueuedPnr::new(each, snapshot, &lease?)));
        enqueue(notifier, leased.collect());
    }
}
