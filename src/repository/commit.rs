//! The one transaction of a PUR or SNR, which changes a subscriber and its subscriptions together.

mod pending_idrs;

use tokio::time::Instant;

use super::error::StoreError;
use super::lease::Lease;
use super::mapping::{Stored, WriteToken};
use super::store::Store;
use super::subscriptions::Subscription;
use super::transaction::Written;
use crate::ldap::Transactions;
use crate::subscriber::{PendingIdr, Subscriber};

pub struct Commit<'a> {
    /// As it was read. If it has changed since, the commit fails with a conflict.
    pub before: &'a Stored,
    /// The new state, which may be the same, and the token by which any front end can tell that this request was applied.
    pub update: Option<(&'a Subscriber, &'a WriteToken)>,
    pub subscriptions: Vec<SubscriptionWrite<'a>>,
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
    /// Every commit changes the subscriber's version first, so that a lost race fails before anything else has run.
    pub async fn commit(&self, commit: Commit<'_>, deadline: Instant) -> Result<Written, StoreError> {
        let mut updates = match commit.update {
            None => vec![self.mapping.new_version(commit.before)?],
            Some((after, token)) => {
                let alone =
                    commit.subscriptions.is_empty() && self.directory.transactions() == Transactions::MultiEntry;
                self.mapping.update(commit.before, after, token, alone)?
            }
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
