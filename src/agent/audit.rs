//! Has the front ends check the subscribers whose changes content sync may not have brought.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use tokio::time::sleep;

use super::backlog::SyncEvent;
use super::{Agent, deadline};
use crate::ldap::LdapError;
use crate::repository::UdSubscription;
use crate::soap::Change;

const COMPARED_AT_ONCE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audit {
    /// Any change may have been missed.
    Everyone,
    /// The cookie has brought back all else.
    Deletions,
}

impl Agent {
    pub(super) async fn audit(&self, audit: Audit) -> Result<(), LdapError> {
        let profiles = match audit {
            Audit::Everyone => BTreeSet::new(),
            Audit::Deletions => self.store.shared_profiles().await?.into_keys().collect(),
        };
        let judge = async |subscription: UdSubscription| {
            let is_due = audit == Audit::Everyone || self.may_have_lost_entries(&subscription, &profiles).await?;
            Ok::<_, LdapError>((subscription, is_due))
        };
        let all = self.store.ud_subscriptions().await?.map_ok(judge).try_buffered(COMPARED_AT_ONCE);
        let (mut all, mut subscriptions, mut notified) = (std::pin::pin!(all), 0, 0);
        while let Some((subscription, is_due)) = all.next().await.transpose()? {
            subscriptions += 1;
            if !is_due {
                continue;
            }
            while !self.backlog.is_short() {
                sleep(Duration::from_millis(5)).await;
            }
            // A subscription on the whole tree has no subscriber, and gets one Notify that names the tree.
            let subscriber = subscription.subscriber(&self.store.tree).unwrap_or_default();
            self.backlog.add(subscriber, SyncEvent::new(subscription.target.clone(), Change::None, ""), false);
            notified += 1;
        }
        tracing::info!(subscriptions, notified, "audit done");
        Ok(())
    }

    async fn may_have_lost_entries(
        &self,
        subscription: &UdSubscription,
        profiles: &BTreeSet<String>,
    ) -> Result<bool, LdapError> {
        let Some((key, known)) = subscription.subscriber(&self.store.tree).zip(subscription.entries.as_ref()) else {
            return Ok(true);
        };
        let (entries, named_profiles) = self.store.entry_list(key, deadline()).await?;
        Ok(entries != *known || named_profiles.iter().any(|name| !profiles.contains(name)))
    }
}
