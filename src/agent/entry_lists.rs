//! Keeps the entry list of each Ud subscription in step with the Notify requests.

use super::backlog::Work;
use super::{Agent, deadline};
use crate::ldap::LdapError;
use crate::repository::{EntryList, UdSubscription};
use crate::soap::Change;

impl Agent {
    /// Those of `subscriptions` whose list may be out of date after this work.
    pub(super) fn lists_to_update(&self, work: &Work, subscriptions: &[UdSubscription]) -> Vec<UdSubscription> {
        // Another account's modification may have named a shared entry.
        let may_change = work
            .events
            .iter()
            .any(|event| !event.is_by_front_end || matches!(event.change, Change::Add | Change::Delete));
        let is_due = |each: &&UdSubscription| {
            each.subscriber(&self.store.tree) == Some(&work.subscriber)
                && (each.entries.is_none() || may_change)
                && self.store.keeps_entry_lists()
        };
        subscriptions.iter().filter(is_due).cloned().collect()
    }

    /// A new entry is listed before its Notify and a deleted one until after it, so that a crash hides neither.
    pub(super) async fn update_lists_around(
        &self,
        work: &Work,
        mut listing: Vec<UdSubscription>,
        notify: impl Future<Output = Result<(), String>>,
    ) -> Result<(), String> {
        if listing.is_empty() {
            return notify.await;
        }
        let failed = |error: LdapError| error.to_string();
        // Then the list only gains shared entries, for which the Notify need not wait.
        if work.events.iter().all(|event| event.change == Change::Modify) {
            notify.await?;
            return self.extend_lists(&work.subscriber, &mut listing).await.map(drop).map_err(failed);
        }
        // Events come before their transaction is committed.
        if work.events.iter().any(|event| event.change != Change::None) {
            self.store.wait_for_running_write(deadline()).await.map_err(failed)?;
        }
        let entries = self.extend_lists(&work.subscriber, &mut listing).await.map_err(failed)?;
        notify.await?;
        for subscription in &mut listing {
            self.store.set_entry_list(subscription, entries.clone(), deadline()).await.map_err(failed)?;
        }
        Ok(())
    }

    /// Adds the subscriber's present entries to each list, and gives them.
    async fn extend_lists(&self, subscriber: &str, listing: &mut [UdSubscription]) -> Result<EntryList, LdapError> {
        let entries = self.store.entry_list(subscriber, deadline()).await?;
        for subscription in listing {
            let both = subscription.entries.as_ref().map_or_else(|| entries.clone(), |known| known.union(&entries));
            self.store.set_entry_list(subscription, both, deadline()).await?;
        }
        Ok(entries)
    }
}
