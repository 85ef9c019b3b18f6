//! The task that serves one channel, for as long as it has work.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::time::Instant;

use super::outbox::Step;
use super::{Channel, Notice, by_channel};
use crate::frontend::reconcile::is_announced;
use crate::frontend::{BACKGROUND_TIME, FrontEnd, background_rounds};
use crate::ldap::LdapError;
use crate::repository::Subscription;
use crate::support::clock;

impl FrontEnd {
    /// Queues one change, whose marks and claims are committed. The caller holds the subscriber's lock.
    pub(in crate::frontend) fn post(self: &Arc<Self>, notices: Vec<Notice>) {
        by_channel(notices).into_iter().for_each(|(channel, notices)| self.give_work(channel, Some(notices)));
    }

    /// Has a marked subscription delivered, if this front end can.
    pub(in crate::frontend) fn look_at(self: &Arc<Self>, subscription: &Subscription) {
        if self.can_send_to(&subscription.server.host) {
            self.give_work(Channel::of(subscription), None);
        }
    }

    fn give_work(self: &Arc<Self>, channel: Channel, notices: Option<Vec<Notice>>) {
        if self.outbox.add(&channel, notices) {
            self.tasks.spawn(self.clone().work(channel));
        }
    }

    async fn work(self: Arc<Self>, channel: Channel) {
        while let Some(step) = self.outbox.next(&channel) {
            let step = async {
                match step {
                    Step::Send(notices) => self.send(&channel, notices).await,
                    Step::Look => self.look(&channel).await,
                }
            };
            // The marks stay, so a later sweep makes up for whatever goes wrong here.
            if let Ok(Err(error)) = AssertUnwindSafe(Box::pin(step)).catch_unwind().await {
                tracing::warn!(server = channel.host, identity = channel.identity, %error, "a notification is delayed");
            }
        }
    }

    /// Sends a queued change, unless the server has learnt something since, or another front end may be about to send.
    async fn send(self: &Arc<Self>, channel: &Channel, mut notices: Vec<Notice>) -> Result<(), LdapError> {
        let current = self.store.subscriptions_of(&channel.subscriber, Instant::now() + BACKGROUND_TIME).await?;
        let (now, queued) = (clock::now_millis(), notices.len());
        notices.retain(|notice| {
            let is_ours = |subscription: &Subscription| {
                subscription.subscribed_by == notice.subscription.subscribed_by
                    && subscription.delivered == notice.subscription.delivered
                    && subscription.pending.is_some()
                    && subscription.is_claimed_by(&self.owner)
                    && !subscription.is_claimed_by_another(&self.owner, now)
                    && self.is_live(subscription, now)
            };
            now <= notice.send_by
                && current.iter().find(|each| each.dn() == notice.subscription.dn()).is_some_and(is_ours)
        });
        // The server's own update has withdrawn a notice. Its claim would keep other front ends waiting.
        let is_idle = |subscription: &Subscription| {
            subscription.pending.is_none()
                && subscription.is_claimed_by(&self.owner)
                && Channel::of(subscription) == *channel
        };
        if notices.len() < queued || current.iter().any(is_idle) {
            self.outbox.add(channel, None);
        }
        let sent = self.push(notices).await;
        self.settle(channel, &sent, Some(current)).await
    }

    async fn look(self: &Arc<Self>, channel: &Channel) -> Result<(), LdapError> {
        let notices = {
            let _turn = self.outbox.looking.acquire().await;
            let mut rounds = background_rounds();
            let _lock = self.lock(&channel.subscriber, rounds.deadline).await?;
            loop {
                match self.claim_marked(channel, rounds.deadline).await {
                    Ok(notices) => break notices,
                    Err(error) => rounds.back_off(error).await?,
                }
            }
        };
        if notices.is_empty() {
            return Ok(());
        }
        let sent = self.push(notices).await;
        self.settle(channel, &sent, None).await?;
        // Between our read and our claim, the data may have returned to what the mark said, unnoticed by its Notify.
        self.reconcile(&channel.subscriber, &[]).await
    }

    /// The claim comes last, under an assertion: so no PUR lies between the view and the right to send it.
    async fn claim_marked(self: &Arc<Self>, channel: &Channel, deadline: Instant) -> Result<Vec<Notice>, LdapError> {
        let mut subscriptions = self.store.subscriptions_of(&channel.subscriber, deadline).await?;
        subscriptions.retain(|subscription| Channel::of(subscription) == *channel);
        if subscriptions.iter().any(|subscription| self.outbox.is_queued(subscription)) {
            // What is queued is older than what we would read, and goes first.
            self.outbox.add(channel, None);
            return Ok(Vec::new());
        }
        let current = self.watched(&channel.subscriber, &subscriptions, deadline).await?;
        let mut notices = Vec::new();
        for mut subscription in subscriptions {
            let (view, now) = (subscription.view(current.as_ref()), clock::now_millis());
            let had_claim = subscription.is_claimed_by(&self.owner);
            subscription.release(&self.owner, now);
            let is_ours =
                subscription.claims.is_empty() && self.is_live(&subscription, now) && self.has_route_to(&channel.host);
            let mut claim = None;
            if subscription.pending.is_none() || !is_ours {
                if !had_claim {
                    continue;
                }
                subscription.postpone(false, now);
            } else if is_announced(&view, &subscription, "") {
                let own = claim.insert(self.claim(now));
                subscription.owe(view.digest(), own.until, now);
                subscription.hold(own.clone(), now);
            } else {
                // An earlier attempt may have arrived, so after a passing state the server gets whatever follows.
                subscription.learn(if view.is_transient() { String::new() } else { view.digest() });
            }
            self.save(&subscription, deadline).await?;
            notices.extend(claim.map(|claim| Notice::new(subscription, view, &claim)));
        }
        let now = clock::now_millis();
        notices.retain(|notice| now <= notice.send_by);
        Ok(notices)
    }
}
