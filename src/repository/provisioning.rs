//! Creating, replacing, deleting and listing whole subscribers.

use futures_util::{Stream, TryStreamExt};
use tokio::time::Instant;

use super::error::StoreError;
use super::mapping::{NameStarts, Services, Stored, UniqueValue, uniqueness_check};
use super::retry::retry;
use super::store::Store;
use crate::ldap::{LdapError, Pages, Search};
use crate::subscriber::Subscriber;

impl Store {
    /// Whether [`Self::replace`] would write anything.
    pub fn differs(&self, stored: Option<&Stored>, wanted: &Subscriber) -> Result<bool, StoreError> {
        Ok(!self.mapping.replacement(stored, wanted)?.is_empty())
    }

    /// One transaction, which writes only what differs. `stored` must have been read with all its services.
    pub async fn replace(
        &self,
        stored: Option<&Stored>,
        wanted: &Subscriber,
        deadline: Instant,
    ) -> Result<(), StoreError> {
        let mut updates = self.mapping.replacement(stored, wanted)?;
        if self.directory.is_cluster() {
            let entries = stored.map(|stored| &stored.entries[..]).unwrap_or_default();
            updates.splice(..0, uniqueness_check(&self.tree, entries, &updates));
        }
        self.write(updates, deadline).await.map(drop)
    }

    /// Those of `values` that a subscriber has, each with that subscriber's id.
    pub async fn owners(
        &self,
        values: &[UniqueValue],
        deadline: Instant,
    ) -> Result<Vec<(UniqueValue, String)>, StoreError> {
        Ok(self.mapping.owners(values, deadline).await?)
    }

    /// False if there was no such subscriber, or it did not pass `holds` at the moment of its deletion.
    pub async fn delete_if(
        &self,
        key: &str,
        holds: &(dyn Fn(&Stored) -> bool + Sync),
        deadline: Instant,
    ) -> Result<bool, StoreError> {
        let empty = || async {
            let Some(stored) = self.read(key, Services::All, deadline).await?.filter(holds) else { return Ok(None) };
            let mut writes = self.mapping.deletion(&stored)?;
            self.directory.write(writes.remove(0), deadline).await?;
            Ok(Some(writes))
        };
        let Some(rest) = retry(deadline, empty).await? else {
            self.directory.confirm_stored(deadline).await?;
            return Ok(false);
        };
        for updates in rest {
            // A conflict means that another client has deleted these, or has imported the subscriber anew.
            self.directory.write(updates, deadline).await.or_else(LdapError::ignore_conflict)?;
        }
        Ok(true)
    }

    /// The key of every subscriber, read a page at a time. After an error of the kind `BadData`, the others follow.
    pub async fn keys(&self) -> Result<impl Stream<Item = Result<String, StoreError>> + Send, StoreError> {
        self.keys_found_by(self.mapping.all_subscribers()).await
    }

    /// Like [`Self::keys`], but a key may come again. Where no index can tell the start of a name, all keys come.
    pub async fn keys_beginning(
        &self,
        starts: &NameStarts,
        deadline: Instant,
    ) -> Result<impl Stream<Item = Result<String, StoreError>> + Send, StoreError> {
        let search = self.mapping.subscribers_beginning(starts, deadline).await?;
        self.keys_found_by(search.unwrap_or_else(|| self.mapping.all_subscribers())).await
    }

    async fn keys_found_by(
        &self,
        search: Search<'_>,
    ) -> Result<impl Stream<Item = Result<String, StoreError>> + Send, StoreError> {
        let entries = Pages::open(&self.directory, search).await?.entries();
        Ok(entries.and_then(|entry| std::future::ready(self.mapping.key_of(&entry))).err_into())
    }
}
