//! The entries that a subscriber had when it was last notified, kept in each of its Ud subscriptions.
//!
//! Content sync does not name what was deleted while no agent listened. Comparing this list does.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use tokio::time::Instant;

use super::mapping::schema::attribute::{UD_ENTRIES, USES_PROFILE};
use super::store::Store;
use super::ud_subscriptions::UdSubscription;
use crate::ldap::{Edit, Filter, LdapError, Search, Source, Update, code};
use crate::support::digest::digest;

const DIGEST_CHARS: usize = 8;
/// An LDAP value cannot be empty.
const NO_ENTRIES: &str = "-";

/// A short digest of each name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EntryList(BTreeSet<String>);

impl EntryList {
    pub(super) fn parse(text: &str) -> Self {
        Self(text.split(' ').filter(|name| *name != NO_ENTRIES).map(str::to_owned).collect())
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }
}

impl fmt::Display for EntryList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&if self.0.is_empty() { NO_ENTRIES.to_owned() } else { Vec::from_iter(self.0.clone()).join(" ") })
    }
}

impl Store {
    /// Not on a mapped tree, whose subscribers are no subtrees of ours, nor with the schema of release 0.1.
    pub fn keeps_entry_lists(&self) -> bool {
        self.mapping.followed_branches().is_empty() && !self.lacks_entry_lists.load(Relaxed)
    }

    /// Whether this error shows a schema without entry lists, which are then no longer written.
    pub(super) fn rules_out_entry_lists(&self, error: &LdapError) -> bool {
        let is_unknown = matches!(error.code(), Some(code::UNDEFINED_TYPE | code::OBJECT_CLASS_VIOLATION));
        self.lacks_entry_lists.fetch_or(is_unknown, Relaxed);
        is_unknown
    }

    /// Also gives the shared profiles that the subscriber names.
    pub async fn entry_list(&self, key: &str, deadline: Instant) -> Result<(EntryList, Vec<String>), LdapError> {
        let root = self.tree.subscriber(key);
        let search = Search::below(&root, Filter::everything()).only(&[USES_PROFILE]);
        let entries = match self.directory.search(Source::Writer, &search, deadline).await {
            Err(error) if error.code() == Some(code::INVALID_DN_SYNTAX) => Vec::new(),
            found => found?,
        };
        let names = entries.iter().map(|entry| digest([entry.dn.as_bytes()])[..DIGEST_CHARS].to_owned());
        let profiles = entries.iter().flat_map(|entry| entry.values(USES_PROFILE)).cloned();
        Ok((EntryList(names.collect()), profiles.collect()))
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
        let edits = vec![Edit::replace(UD_ENTRIES, [&list])];
        let update = Update::Modify { dn: subscription.dn.clone(), edits, assertion: None };
        subscription.entries = Some(list);
        match self.directory.write_alone(update, deadline).await {
            Err(error) if self.rules_out_entry_lists(&error) => Ok(()),
            written => written.or_else(LdapError::ignore_conflict),
        }
    }
}
