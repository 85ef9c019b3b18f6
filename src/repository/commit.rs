//! The one transaction of a PUR or SNR, which changes a subscriber and its subscriptions together.

mod pending_idrs;

use tokio::time::Instant;

use super::error::StoreError;
use super::lease::Lease;
use super::mapping::{Stored, SubscriptionChanges, WriteToken};
use super::store::Store;
use super::subscriptions::Subscription;
use super::transaction::Written;
use crate::subscriber::{PendingIdr, Subscriber};

pub struct Commit<'a> {
    /// As it was read. If it has changed since, the commit fails with a conflict.
    pub before: &'a Stored,
    /// The new state, which may be the same, and the token by which any front end can tell that this request was applied.
    pub update: Option<(&'a Subscriber, &'a WriteToken)>,
    pub subscriptions: Vec<SubscriptionWrite<'a>>,
    /// The id of this front end, if it wants no Notify for the update.
    pub sender: Option<&'a str>,
}

impl<'a> Commit<'a> {
    pub fn new(
        before: &'a Stored,
        update: Option<(&'a Subscriber, &'a WriteToken)>,
        subscriptions: Vec<SubscriptionWrite<'a>>,
    ) -> Self {
        Self { before, update, subscriptions, sender: None }
    }

    fn subscription_changes(&self) -> SubscriptionChanges<'a> {
        let is_new = |write: &SubscriptionWrite<'_>| matches!(write, SubscriptionWrite::Subscribe(new) if new.begins());
        match &self.subscriptions[..] {
            [] => SubscriptionChanges::None,
            writes if writes.iter().any(is_new) => SubscriptionChanges::New,
            _ => SubscriptionChanges::Existing { sender: self.sender },
        }
    }
}

pub enum SubscriptionWrite<'a> {
    /// Adds or renews it.
    Subscribe(&'a Subscription),
    /// Stores what is pending or delivered, and adds the lease.
    Notification(&'a Subscription, Option<&'a Lease>),
    End(&'a Subscription),
    /// It is stored beside the subscriptions.
    Idr(&'a PendingIdr),
}

impl Store {
    pub async fn commit(&self, commit: Commit<'_>, deadline: Instant) -> Result<Written, StoreError> {
        let mut updates = match commit.update {
            None => vec![self.mapping.new_version(commit.before)?],
            Some((after, token)) => self.mapping.update(commit.before, after, token, commit.subscription_changes())?,
        };
        updates.extend(commit.subscriptions.iter().map(|write| match write {
            SubscriptionWrite::Subscribe(subscription) => subscription.terms_update(),
            SubscriptionWrite::Notification(subscription, lease) => subscription.notification_update(*lease),
            SubscriptionWrite::End(subscription) => subscription.deletion(false),
            SubscriptionWrite::Idr(idr) => self.idr_update(idr),
        }));
        self.write(updates, deadline).await
    }
}
