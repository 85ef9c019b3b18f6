//! A subscriber as it was read.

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
    pub(super) entries: Vec<Entry>,
    /// An interrupted deletion has left only this.
    pub is_emptied: bool,
}

impl Stored {
    pub(super) fn root(&self) -> &Entry {
        &self.entries[0]
    }

    /// The tokens that the latest updates left.
    pub fn recent_writes(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().filter_map(|entry| entry.text(RECENT_WRITES)).flat_map(|tokens| tokens.split(' '))
    }
}
