//! A subscriber as it was read.

use super::recent_writes::{Applied, WriteToken};
use super::schema::attribute::RECENT_WRITES;
use crate::ldap::Entry;
use crate::subscriber::Subscriber;

/// A subscriber, or a part of one, beside the entries that it was read from.
#[derive(Clone, Debug)]
pub struct Stored {
    /// The subscriber's name in the store, and in its subscriptions.
    pub key: String,
    pub subscriber: Subscriber,
    /// Values that were left out because they cannot be read.
    pub problems: Vec<String>,
    /// The root comes first.
    pub(in crate::repository) entries: Vec<Entry>,
    /// An interrupted deletion has left only this.
    pub is_emptied: bool,
}

impl Stored {
    pub(super) fn root(&self) -> &Entry {
        &self.entries[0]
    }

    pub(super) fn log_problems(&self) {
        self.problems.iter().for_each(|problem| tracing::warn!(problem, "a stored value is left out"));
    }

    pub fn has_applied(&self, token: &WriteToken) -> Applied {
        token.find_in(self.entries.iter().filter_map(|entry| entry.text(RECENT_WRITES)))
    }
}
