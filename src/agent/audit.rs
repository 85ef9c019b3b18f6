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

#[derive(Debug, PartialEq, Eq)]
pub enum Audit {
    /// Any change may have been missed.
    Everyone,
    /// The cookie has brought back all else. `among` has the UUID of each entry that may be gone, if those are known.
    Deletions { among: Option<Vec<String>> },
}

impl Audit {
    /// The one that covers both.
    pub fn and(self, other: Self) -> Self {
        let (Self::Deletions { among: own }, Self::Deletions { among: others }) = (self, other) else {
            return Self::Everyone;
        };
        let union =
            |(own, others): (Vec<_>, Vec<_>)| Vec::from_iter(BTreeSet::from_iter(own.into_iter().chain(others)));
        Self::Deletions { among: own.zip(others).map(union) }
    }
}

impl Agent {
    pub(super) async fn audit(&self, audit: &Audit) -> Result<(), LdapError> {
        let judge = async |subscription: UdSubscription| {
            let is_due = *audit == Audit::Everyone || self.may_have_lost_entries(&subscription).await?;
            Ok::<_, LdapError>((subscription, is_due))
        };
        let listing = if let Audit::Deletions { among } = audit { among.as_deref() } else { None };
        let all = self.store.ud_subscriptions(listing).map_ok(judge).try_buffered(COMPARED_AT_ONCE);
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

    async fn may_have_lost_entries(&self, subscription: &UdSubscription) -> Result<bool, LdapError> {
        let Some((key, known)) = subscription.subscriber(&self.store.tree).zip(subscription.entries.as_ref()) else {
            return Ok(true);
        };
        Ok(self.store.entry_list(key, deadline()).await? != *known)
    }
}
