//! The entries that a subscriber had when it was last notified, kept in each of its Ud subscriptions.
//!
//! Content sync gives at most the UUID of what was deleted while no agent listened. This list tells whose it was.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use tokio::time::Instant;

use super::mapping::schema::attribute::{UD_ENTRIES, USES_PROFILE};
use super::store::Store;
use super::ud_subscriptions::UdSubscription;
use crate::ldap::{ENTRY_UUID, Edit, Entry, Filter, LdapError, Search, Source, Update, code};

/// An attribute cannot be without values.
const NO_ENTRIES: &str = "-";

/// The `entryUUID` of each, of each shared profile that they name, and of its entries in a mapped tree.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EntryList(BTreeSet<String>);

impl EntryList {
    pub(super) fn of(subscription: &Entry) -> Option<Self> {
        let values = Some(subscription.values(UD_ENTRIES)).filter(|values| !values.is_empty())?;
        Some(Self(values.iter().filter(|value| *value != NO_ENTRIES).cloned().collect()))
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str).chain(self.0.is_empty().then_some(NO_ENTRIES))
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }
}

impl Store {
    /// Not with the schema of release 0.1.
    pub fn keeps_entry_lists(&self) -> bool {
        !self.lacks_entry_lists.load(Relaxed)
    }

    /// Whether this error shows a schema without entry lists, which are then no longer written.
    pub(super) fn rules_out_entry_lists(&self, error: &LdapError) -> bool {
        let is_unknown = matches!(error.code(), Some(code::UNDEFINED_TYPE | code::OBJECT_CLASS_VIOLATION));
        self.lacks_entry_lists.fetch_or(is_unknown, Relaxed);
        is_unknown
    }

    pub async fn entry_list(&self, key: &str, deadline: Instant) -> Result<EntryList, LdapError> {
        let entries_at = async |dn: String| {
            let search = Search::below(&dn, Filter::everything()).only(&[ENTRY_UUID, USES_PROFILE]);
            match self.directory.search(Source::Writer, &search, deadline).await {
                Err(error) if error.code() == Some(code::INVALID_DN_SYNTAX) => Ok(Vec::new()),
                found => found,
            }
        };
        let mut entries = entries_at(self.tree.subscriber(key)).await?;
        let profiles: BTreeSet<String> = entries.iter().flat_map(|entry| entry.values(USES_PROFILE)).cloned().collect();
        for name in profiles {
            entries.extend(entries_at(self.tree.shared_profile(&name)).await?);
        }
        entries.extend(self.mapping.mapped_entries(key, deadline).await?);
        Ok(EntryList(entries.iter().filter_map(|entry| entry.parsed(ENTRY_UUID)).collect()))
    }

    /// Writes only if it differs. The subscription may have ended meanwhile.
    pub async fn set_entry_list(
        &self,
        subscription: &mut UdSubscription,
        list: EntryList,
        deadline: Instant,
    ) -> Result<(), LdapError> {
        if subscription.entries.as_ref() == Some(&list) || !self.keeps_entry_lists() {
            return Ok(());
        }
        let edits = vec![Edit::replace(UD_ENTRIES, list.values())];
        let update = Update::Modify { dn: subscription.dn.clone(), edits, assertion: None };
        subscription.entries = Some(list);
        match self.directory.write_alone(update, deadline).await {
            Err(error) if self.rules_out_entry_lists(&error) => Ok(()),
            written => written.or_else(LdapError::ignore_conflict),
        }
    }
}
