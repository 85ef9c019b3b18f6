//! Finds the subscribers that a changed entry belongs to, where its name does not tell: in a mapped tree, and for a
//! profile that many share.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::TryStreamExt;
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::backlog::{Hold, SyncEvent};
use super::{Agent, deadline};
use crate::ldap::{Entry, LdapError};
use crate::repository::mapping::Dependents;
use crate::soap::Change;

/// Past these, changes are dropped and an audit makes up for them.
pub const MAX_UNRESOLVED: usize = 20_000;
const MAX_SHARED_CHANGES: usize = 256;
/// A change that concerns more subscribers is notified apart, so that other changes do not wait for it.
const FEW: usize = 64;
/// Between the subscribers of such a change: at most 500 a second.
const PAUSE: Duration = Duration::from_millis(2);

pub struct Unresolved {
    pub entry: Entry,
    pub event: SyncEvent,
    pub is_deferred: bool,
    pub hold: Hold,
}

impl Agent {
    pub(super) async fn keep_resolving(
        &self,
        mut changes: mpsc::Receiver<Unresolved>,
    ) -> Result<Infallible, LdapError> {
        let (shared, mut waiting) = mpsc::channel(MAX_SHARED_CHANGES);
        let resolving = async {
            while let Some(change) = changes.recv().await {
                if let Some(many) = self.resolve(&change).await?
                    && shared.try_send((many, change.hold)).is_err()
                {
                    self.backlog.ask_for_audit();
                }
            }
            std::future::pending().await
        };
        let spreading = async {
            let mut batch = Vec::new();
            // An entry that was changed again while it waited is notified once.
            while waiting.recv_many(&mut batch, MAX_SHARED_CHANGES).await > 0 {
                batch.sort();
                batch.dedup();
                for (dependents, _hold) in batch.drain(..) {
                    self.spread(&dependents).await?;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            ended = resolving => ended,
            ended = spreading => ended,
        }
    }

    /// Gives the dependents back if they are many.
    async fn resolve(&self, change: &Unresolved) -> Result<Option<Dependents>, LdapError> {
        let is_new = matches!(change.event.change, Change::Add | Change::None);
        let Some(dependents) = self.store.mapping.dependents(&change.entry, is_new, deadline()).await? else {
            return Ok(None);
        };
        let Some(subscribers) = self.store.few_dependents(&dependents, FEW, deadline()).await? else {
            return Ok(Some(dependents));
        };
        for subscriber in subscribers {
            self.backlog.add(&subscriber, change.event.clone(), change.is_deferred);
            let naming =
                SyncEvent { is_by_front_end: change.event.is_by_front_end, ..self.possible_change(&subscriber) };
            self.backlog.add(&subscriber, naming, change.is_deferred);
        }
        Ok(None)
    }

    async fn spread(&self, dependents: &Dependents) -> Result<(), LdapError> {
        self.store.wait_for_running_write(deadline()).await?;
        let (mut subscribers, mut count) = (std::pin::pin!(self.store.all_dependents(dependents).await?), 0);
        let mut pace = interval(PAUSE);
        pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while let Some(subscriber) = subscribers.try_next().await? {
            pace.tick().await;
            while !self.backlog.is_short() {
                sleep(PAUSE).await;
            }
            self.backlog.add(&subscriber, self.possible_change(&subscriber), false);
            count += 1;
        }
        tracing::info!(subscribers = count, "a change to a shared entry is passed on");
        Ok(())
    }

    /// It names the entry that Ud subscriptions on the subscriber name.
    fn possible_change(&self, subscriber: &str) -> SyncEvent {
        SyncEvent::new(self.store.tree.subscriber(subscriber).parse().unwrap_or_default(), Change::None, "")
    }
}
