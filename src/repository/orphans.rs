//! What `ud.base` still keeps for subscribers that have left a mapped tree.

use futures_util::{Stream, TryStreamExt};
use tokio::time::Instant;

use super::error::{ErrorKind, StoreError};
use super::mapping::schema::attribute::{MAPPED_ENTRY, SUBSCRIBER_ID};
use super::store::Store;
use crate::ldap::{ENTRY_UUID, Filter, LdapError, Pages, Search, Source, Update};

impl Store {
    /// The key of each subscriber of the mapped tree that has entries below `ud.base`, a page at a time.
    pub async fn companions(
        &self,
        deadline: Instant,
    ) -> Result<impl Stream<Item = Result<String, StoreError>>, StoreError> {
        let refusal = |reason: &str| Err(StoreError::new(ErrorKind::Other, reason));
        if self.mapping.followed_branches().is_empty() {
            return refusal("ud.mapping is not set, and without a mapping a deletion leaves nothing behind");
        }
        let anyone =
            self.directory.search(Source::Writer, &self.mapping.all_subscribers().at_most(1), deadline).await?;
        // With a wrong base or without the right to read, every subscriber would look deleted.
        if anyone.first().is_none_or(|entry| self.mapping.key_of(entry).is_err()) {
            return refusal("the mapped tree shows no subscriber to this account; run `hss-fe check`");
        }
        let search = Search::below(&self.tree.subscribers, Filter::present(MAPPED_ENTRY)).only(&[SUBSCRIBER_ID]);
        let entries = Pages::open(&self.directory, search).await?.entries().err_into();
        Ok(entries.try_filter_map(|entry| std::future::ready(Ok(entry.parsed(SUBSCRIBER_ID)))))
    }

    /// An entry that has only ceased to match the mapping's filter may match again, so it is no orphan.
    pub async fn is_orphan(&self, key: &str, deadline: Instant) -> Result<bool, StoreError> {
        for branch in self.mapping.followed_branches() {
            let search = Search::below(&branch, Filter::equal(ENTRY_UUID, key)).only(&["1.1"]);
            if !self.directory.search(Source::Writer, &search, deadline).await?.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// One entry at a time, since a transaction cannot delete a last child. After a failure it can be repeated.
    pub async fn remove_orphan(&self, key: &str, deadline: Instant) -> Result<(), StoreError> {
        let root = self.tree.subscriber(key);
        let search = Search::below(&root, Filter::everything()).only(&["1.1"]);
        let mut entries = self.directory.search(Source::Writer, &search, deadline).await?;
        entries.sort_by_key(|entry| std::cmp::Reverse(entry.dn.len()));
        for entry in entries {
            let deletion = Update::Delete { dn: entry.dn, assertion: None };
            self.directory.write_alone(deletion, deadline).await.or_else(LdapError::ignore_conflict)?;
        }
        Ok(())
    }
}
