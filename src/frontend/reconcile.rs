//! Compares what each subscribed server last learnt with what the repository holds, and marks the difference.

use std::sync::Arc;

use tokio::time::Instant;

use super::delivery::Notice;
use super::{FrontEnd, background_rounds};
use crate::ldap::LdapError;
use crate::repository::{Services, Subscription};
use crate::sh::Snapshot;
use crate::subscriber::Subscriber;
use crate::support::clock;

/// Whether a server that last learnt the view with this digest is to get `view` in a PNR.
pub(super) fn is_announced(view: &Snapshot, subscription: &Subscription, learnt: &str) -> bool {
    !view.is_transient() && view.is_news_since(learnt) && (view.is_final() || view.can_be_pushed(subscription.features))
}

pub(super) fn watched_services(subscriptions: &[Subscription]) -> Vec<String> {
    let services = subscriptions.iter().filter_map(|subscription| subscription.watch.service.clone());
    services.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

impl FrontEnd {
    /// Returns once each PNR that is owed is marked. Those with a DN in `forced` are owed one even if nothing differs.
    pub(super) async fn reconcile(self: &Arc<Self>, subscriber: &str, forced: &[String]) -> Result<(), LdapError> {
        let mut rounds = background_rounds();
        let _lock = self.lock(subscriber, rounds.deadline).await?;
        loop {
            match self.reconcile_once(subscriber, forced, true, rounds.deadline).await {
                Err(error) => rounds.back_off(error).await?,
                marked => return marked,
            }
        }
    }

    /// The caller holds the subscriber's lock.
    pub(super) async fn reconcile_once(
        self: &Arc<Self>,
        subscriber: &str,
        forced: &[String],
        send: bool,
        deadline: Instant,
    ) -> Result<(), LdapError> {
        // Subscriptions first: a PUR between the two reads then fails our assertion, and is not announced twice.
        let (mut subscriptions, now) = (self.store.subscriptions_of(subscriber, deadline).await?, clock::now_millis());
        subscriptions.retain(|subscription| self.is_live(subscription, now));
        let current = self.watched(subscriber, &subscriptions, deadline).await?;
        let (mut notices, mut outcome) = (Vec::new(), Ok(()));
        for mut subscription in subscriptions {
            let view = subscription.view(current.as_ref());
            let known = subscription.pending.as_ref().map_or(&subscription.delivered, |pending| &pending.digest);
            let known = if forced.iter().any(|dn| dn == subscription.dn()) { "" } else { known };
            let mut claim = None;
            if view.is_transient() || view.digest() == known {
                // Our own claim without a worker is from a commit whose answer was lost, or from before a restart.
                let is_orphan = subscription.is_claimed_by(&self.owner) && !self.outbox.has_worker(&subscription);
                if send && (subscription.is_due(now) || is_orphan) {
                    self.look_at(&subscription);
                }
                continue;
            } else if !is_announced(&view, &subscription, known) && subscription.pending.is_none() {
                subscription.learn(view.digest());
            } else if send
                && is_announced(&view, &subscription, known)
                && !subscription.is_claimed_by_another(&self.owner, now)
            {
                claim = self.mark(&mut subscription, &view, now);
                claim.iter().for_each(|claim| subscription.hold(claim.clone(), now));
            } else {
                subscription.owe(view.digest(), now, now);
            }
            outcome = self.save(&subscription, deadline).await;
            if outcome.is_err() {
                break;
            }
            notices.extend(claim.map(|claim| Notice::new(subscription, view, &claim)));
        }
        self.post(notices);
        outcome
    }

    /// As much of the subscriber as these subscriptions see.
    pub(super) async fn watched(
        &self,
        subscriber: &str,
        subscriptions: &[Subscription],
        deadline: Instant,
    ) -> Result<Option<Subscriber>, LdapError> {
        if subscriptions.is_empty() {
            return Ok(None);
        }
        let stored = self.store.read(subscriber, Services::Only(&watched_services(subscriptions)), deadline).await?;
        Ok(stored.filter(|stored| !stored.is_emptied()).map(|stored| stored.subscriber))
    }

    /// Each entry is written by itself, since in a transaction only the first update may fail.
    pub(super) async fn save(&self, subscription: &Subscription, deadline: Instant) -> Result<(), LdapError> {
        let Some(update) = subscription.save() else { return Ok(()) };
        self.store.directory.write_alone(update, deadline).await
    }
}
