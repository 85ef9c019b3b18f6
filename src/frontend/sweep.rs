//! The periodic, indexed searches for work that nobody is doing.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{BACKGROUND_TIME, FrontEnd, Rules};
use crate::ldap::LdapError;
use crate::repository::Subscription;
use crate::sh::{Operation, Reference};
use crate::support::clock;

const SWEEP_INTERVAL: Duration = Duration::from_millis(250);
const BUSY_INTERVAL: Duration = Duration::from_millis(50);
const TIDY_INTERVAL: Duration = Duration::from_secs(2);
const BATCH: usize = 64;

impl FrontEnd {
    /// Delivers what is marked: left by a front end without a route, by one that died, or by a failed attempt.
    pub(super) async fn keep_sweeping(self: &Arc<Self>) {
        loop {
            let more = self.store.directory.is_up() && self.sweep().await.unwrap_or(false);
            tokio::select! {
                () = sleep(if more { BUSY_INTERVAL } else { SWEEP_INTERVAL }) => {}
                () = self.outbox.sweep_wanted() => {}
            }
        }
    }

    /// True if more is waiting.
    async fn sweep(self: &Arc<Self>) -> Result<bool, LdapError> {
        let hosts: Vec<String> =
            self.rules.load().servers.keys().filter(|host| self.can_send_to(host)).cloned().collect();
        let (now, mut more) = (clock::now_millis(), false);
        for host in hosts.iter().filter(|host| self.outbox.take_returned(host)) {
            self.deliver_due(std::slice::from_ref(host), i64::MAX).await?;
        }
        if !hosts.is_empty() && self.deliver_due(&hosts, now).await? {
            // One server's backlog must not hide another's.
            for host in hosts.chunks(1) {
                more |= self.deliver_due(host, now).await?;
            }
        }
        Ok(more)
    }

    /// True if the batch was full.
    async fn deliver_due(self: &Arc<Self>, hosts: &[String], due: i64) -> Result<bool, LdapError> {
        let marked = self.store.subscriptions_due(hosts, due, BATCH, Instant::now() + BACKGROUND_TIME).await?;
        let now = clock::now_millis();
        let unclaimed = marked.iter().filter(|subscription| !subscription.is_claimed_by_another(&self.owner, now));
        let (live, over): (Vec<&Subscription>, _) = unclaimed.partition(|subscription| self.is_live(subscription, now));
        live.into_iter().for_each(|subscription| self.look_at(subscription));
        self.end_among(over, |subscription| !self.is_live(subscription, now)).await?;
        Ok(marked.len() == BATCH)
    }

    /// Removes expired subscriptions, and keeps this front end registered.
    pub(super) async fn keep_tidy(self: &Arc<Self>) {
        loop {
            sleep(TIDY_INTERVAL).await;
            if self.store.directory.is_up()
                && let Err(error) = self.tidy().await
            {
                tracing::warn!(%error, "cannot tidy the repository now");
            }
        }
    }

    async fn tidy(self: &Arc<Self>) -> Result<(), LdapError> {
        self.store.register(&self.registration, Instant::now() + BACKGROUND_TIME).await?;
        loop {
            let now = clock::now_millis();
            let expired = self.store.subscriptions_expired(now, BATCH, Instant::now() + BACKGROUND_TIME).await?;
            self.end_among(expired.iter().collect(), |subscription| subscription.has_expired(now)).await?;
            if expired.len() < BATCH {
                return Ok(());
            }
        }
    }

    /// Ends the subscriptions that the permission list no longer allows, those of servers that `former` had included.
    pub(super) async fn end_withdrawn(self: &Arc<Self>, former: &Rules) -> Result<(), LdapError> {
        let rules = self.rules.load_full();
        for host in former.servers.keys().chain(rules.servers.keys()).collect::<BTreeSet<_>>() {
            let allows = |reference| {
                rules.servers.get(host).is_some_and(|server| server.permissions.allows(Operation::Subscribe, reference))
            };
            let withdrawn: Vec<Reference> = Reference::ALL
                .iter()
                .copied()
                .filter(|reference| reference.supports(Operation::Subscribe) && !allows(*reference))
                .collect();
            let is_over = |subscription: &Subscription| {
                subscription.server.host == *host
                    && !Reference::from_number(subscription.watch.reference).is_some_and(allows)
            };
            let mut more = !withdrawn.is_empty();
            while more && Arc::ptr_eq(&rules, &self.rules.load()) {
                let found =
                    self.store.subscriptions_to(host, &withdrawn, BATCH, Instant::now() + 10 * BACKGROUND_TIME).await?;
                self.end_among(found.iter().collect(), is_over).await?;
                more = found.len() == BATCH;
            }
        }
        Ok(())
    }

    async fn end_among(
        self: &Arc<Self>,
        found: Vec<&Subscription>,
        over: impl Fn(&Subscription) -> bool,
    ) -> Result<(), LdapError> {
        for subscriber in found.iter().map(|subscription| &subscription.subscriber).collect::<BTreeSet<_>>() {
            let _lock = self.lock(subscriber, Instant::now() + BACKGROUND_TIME).await?;
            self.end_those(subscriber, &over).await?;
        }
        Ok(())
    }
}
