//! Creating, replacing, deleting and listing whole subscribers.

use futures_util::{Stream, TryStreamExt};
use tokio::time::Instant;

use super::error::StoreError;
use super::mapping::{Services, Stored, UniqueValue};
use super::retry::retry;
use super::store::Store;
use crate::ldap::{LdapError, Pages};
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
        self.write(self.mapping.replacement(stored, wanted)?, deadline).await.map(drop)
    }

    /// Those of `values` that a subscriber has, each with that subscriber's id.
    pub async fn owners(
        &self,
        values: &[UniqueValue],
        deadline: Instant,
    ) -> Result<Vec<(UniqueValue, String)>, StoreError> {
        Ok(self.mapping.owners(values, deadline).await?)
    }

    /// False if there was no such subscriber.
    pub async fn delete(&self, key: &str, deadline: Instant) -> Result<bool, StoreError> {
        let empty = || async {
            let Some(stored) = self.read(key, Services::All, deadline).await? else { return Ok(None) };
            let mut writes = self.mapping.deletion(&stored)?;
            self.directory.write(writes.remove(0), deadline).await?;
            Ok(Some(writes))
        };
        let Some(rest) = retry(deadline, empty).await? else { return Ok(false) };
        for updates in rest {
            // A conflict means that another client has deleted these, or has imported the subscriber anew.
            self.directory.write(updates, deadline).await.or_else(LdapError::ignore_conflict)?;
        }
        Ok(true)
    }

    /// The key of every subscriber, read a page at a time. After an error of the kind `BadData`, the others follow.
    pub async fn keys(&self) -> Result<impl Stream<Item = Result<String, StoreError>>, StoreError> {
        let entries = Pages::open(&self.directory, self.mapping.all_subscribers()).await?.entries();
        Ok(entries.and_then(|entry| std::future::ready(self.mapping.key_of(&entry))).err_into())
    }
}
