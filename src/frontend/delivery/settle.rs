//! Records in the directory what became of the PNRs.

use std::sync::Arc;

use tokio::time::Instant;

use super::{Channel, Notice, Outcome};
use crate::frontend::{FrontEnd, background_rounds};
use crate::ldap::LdapError;
use crate::repository::Subscription;
use crate::support::clock;

impl Notice {
    /// Whether this outcome of the notice is the end of `subscription`, as that is stored now.
    fn ends(&self, outcome: Outcome, subscription: &Subscription) -> bool {
        let own = &self.subscription;
        let is_last =
            outcome == Outcome::Unsubscribed || (outcome.is_final() && (own.one_time || self.view.is_final()));
        is_last && subscription.dn() == own.dn() && subscription.subscribed_by == own.subscribed_by
    }
}

impl FrontEnd {
    /// `known` is a recent read of the subscriber's subscriptions, which spares another unless it is outdated.
    pub(super) async fn settle(
        self: &Arc<Self>,
        channel: &Channel,
        sent: &[(Notice, Outcome)],
        mut known: Option<Vec<Subscription>>,
    ) -> Result<(), LdapError> {
        let has_endings = sent.iter().any(|(notice, outcome)| notice.ends(*outcome, &notice.subscription));
        // Where a later change is queued, its own answer will clear the mark.
        let is_overtaken =
            |(notice, outcome): &(Notice, Outcome)| outcome.is_final() && self.outbox.is_queued(&notice.subscription);
        if !has_endings && sent.iter().all(is_overtaken) {
            return Ok(());
        }
        let mut rounds = background_rounds();
        let _lock = self.lock(&channel.subscriber, rounds.deadline).await?;
        if has_endings {
            let is_over =
                |subscription: &Subscription| sent.iter().any(|(notice, outcome)| notice.ends(*outcome, subscription));
            self.end_those(&channel.subscriber, is_over).await?;
        }
        let is_cleared = |(notice, outcome): &(Notice, Outcome), all: &[Subscription]| {
            let own = all.iter().find(|subscription| subscription.dn() == notice.subscription.dn());
            *outcome == Outcome::Delivered
                && own
                    .and_then(|own| own.pending.as_ref())
                    .is_some_and(|pending| pending.digest == notice.view.digest())
        };
        // Only then is each entry written, under an assertion that shows whether the read still holds.
        known = known.filter(|all| !has_endings && sent.iter().all(|each| is_cleared(each, all)));
        loop {
            let sent = sent.iter().filter(|each| !is_overtaken(each)).collect();
            match self.record(channel, sent, known.take(), rounds.deadline).await {
                Err(error) => rounds.back_off(error).await?,
                recorded => return recorded,
            }
        }
    }

    async fn record(
        &self,
        channel: &Channel,
        sent: Vec<&(Notice, Outcome)>,
        known: Option<Vec<Subscription>>,
        deadline: Instant,
    ) -> Result<(), LdapError> {
        if sent.is_empty() {
            return Ok(());
        }
        let subscriptions = match known {
            Some(known) => known,
            None => self.store.subscriptions_of(&channel.subscriber, deadline).await?,
        };
        for mut subscription in subscriptions {
            let Some((notice, outcome)) = sent.iter().find(|(notice, _)| notice.subscription.dn() == subscription.dn())
            else {
                continue;
            };
            let (digest, now) = (notice.view.digest(), clock::now_millis());
            // What is queued must not outlive the claim, since another front end may now send something newer.
            self.outbox.forget(&subscription);
            subscription.release(&self.owner, now);
            match &subscription.pending {
                None => {}
                Some(_) if !outcome.is_final() => {
                    // Another front end may have a route that we lack, and need not wait.
                    subscription.postpone(*outcome != Outcome::Unreachable, now);
                }
                Some(pending) if pending.digest == digest && !notice.view.is_final() => subscription.learn(digest),
                Some(_) => {
                    subscription.postpone(false, now);
                    self.outbox.add(channel, None);
                }
            }
            self.save(&subscription, deadline).await?;
        }
        Ok(())
    }
}
