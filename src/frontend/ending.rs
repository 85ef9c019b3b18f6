//! The end of subscriptions, for whatever reason.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::time::Instant;

use super::{BACKGROUND_TIME, FrontEnd, background_rounds};
use crate::ldap::LdapError;
use crate::repository::mapping::Stored;
use crate::repository::{Services, Subscription};
use crate::soap::Subscribe;

impl FrontEnd {
    /// Ends those of a subscriber's subscriptions that are `over`. The caller holds the subscriber's lock.
    pub(super) async fn end_those(
        self: &Arc<Self>,
        subscriber: &str,
        over: impl Fn(&Subscription) -> bool,
    ) -> Result<(), LdapError> {
        let mut rounds = background_rounds();
        loop {
            let stored = self.store.read(subscriber, Services::Only(&[]), rounds.deadline).await?;
            let all = self.store.subscriptions_of(subscriber, rounds.deadline).await?;
            let ending: Vec<Subscription> = all.iter().filter(|subscription| over(subscription)).cloned().collect();
            match self.end(stored.as_ref(), &ending, &all, rounds.deadline).await {
                Err(error) => rounds.back_off(error).await?,
                ended => return ended,
            }
        }
    }

    /// The subscriber's version changes too, so that a PUR about to mark one of them fails on its first update.
    pub(super) async fn end(
        self: &Arc<Self>,
        stored: Option<&Stored>,
        ending: &[Subscription],
        all: &[Subscription],
        deadline: Instant,
    ) -> Result<(), LdapError> {
        let deletions = ending.iter().map(|subscription| subscription.deletion(stored.is_none()));
        let transactions = match stored {
            Some(stored) if !ending.is_empty() => {
                vec![[stored.bump(Vec::new())].into_iter().chain(deletions).collect()]
            }
            _ => deletions.map(|deletion| vec![deletion]).collect::<Vec<_>>(),
        };
        for updates in transactions {
            self.store.directory.write(updates, deadline).await?;
        }
        ending.iter().for_each(|subscription| self.outbox.forget(subscription));
        self.release_ud_subscriptions(ending, all);
        Ok(())
    }

    /// Unsubscribes at the repository for each server that has nothing left. If that fails, it only costs Notifies.
    pub(super) fn release_ud_subscriptions(self: &Arc<Self>, ended: &[Subscription], all: &[Subscription]) {
        let remains = |other: &&Subscription| ended.iter().all(|gone| gone.dn() != other.dn());
        let is_unused = |gone: &&Subscription| all.iter().filter(remains).all(|other| other.ud_name != gone.ud_name);
        let unused = ended.iter().filter(is_unused).map(|gone| (&gone.subscriber, &gone.server.host, &gone.ud_name));
        for (subscriber, host, name) in unused.collect::<BTreeSet<_>>() {
            let request = Subscribe { unsubscribe: true, ..self.ud_subscription(subscriber, host, name) };
            let front_end = self.clone();
            self.tasks.spawn(async move {
                if let Err(cause) = front_end.send_subscribe(&request, Instant::now() + BACKGROUND_TIME).await {
                    tracing::warn!(cause, "a Ud subscription that is no longer needed stays");
                }
            });
        }
    }
}
