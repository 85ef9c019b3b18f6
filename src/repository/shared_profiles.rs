//! Reading and writing the shared profiles of the built-in model.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;
use tokio::time::Instant;

use super::error::{ErrorKind, StoreError};
use super::mapping::shared;
use super::retry::retry;
use super::schema::attribute::{FILTER_CRITERIA, OBJECT_CLASS, SHARED_PROFILE_NAME};
use super::schema::{Tree, class};
use super::store::Store;
use crate::ldap::{Edit, Entry, Filter, LdapError, Pages, Search, Source, Update};

/// Also for slapadd.
pub fn shared_profile_entry(tree: &Tree, name: &str, ifcs: &[String]) -> Entry {
    Entry::new(tree.shared_profile(name), class::SHARED_PROFILE)
        .with(SHARED_PROFILE_NAME, [name])
        .with(FILTER_CRITERIA, ifcs)
}

impl Store {
    /// Its filter criteria.
    pub async fn shared_profile(&self, name: &str, deadline: Instant) -> Result<Option<Vec<String>>, StoreError> {
        if !self.mapping.has_shared_profiles() {
            return Err(StoreError::new(
                ErrorKind::BadData,
                "with a mapping, shared profiles are entries of your own tree",
            ));
        }
        let entries = shared::entries(&self.directory, &self.tree, Source::Writer, [name].into(), deadline).await?;
        Ok(entries.first().and_then(shared::decode).map(|(_, ifcs)| ifcs))
    }

    pub async fn shared_profiles(&self) -> Result<BTreeMap<String, Vec<String>>, LdapError> {
        let search = Search::below(&self.tree.subscribers, Filter::equal(OBJECT_CLASS, class::SHARED_PROFILE));
        let entries: Vec<Entry> = Pages::open(&self.directory, search).await?.entries().try_collect().await?;
        Ok(entries.iter().filter_map(shared::decode).collect())
    }

    /// Creates it, or with `overwrite` also replaces its criteria. Gives those that it had.
    pub async fn put_shared_profile(
        &self,
        name: &str,
        ifcs: &[String],
        overwrite: bool,
        deadline: Instant,
    ) -> Result<Option<Vec<String>>, StoreError> {
        let attempt = || async {
            let (stored, entry) =
                (self.shared_profile(name, deadline).await?, shared_profile_entry(&self.tree, name, ifcs));
            let update = match &stored {
                None => Update::Add(entry),
                Some(own) if own == ifcs || !overwrite => return Ok(stored),
                Some(_) => {
                    Update::Modify { dn: entry.dn, edits: vec![Edit::replace(FILTER_CRITERIA, ifcs)], assertion: None }
                }
            };
            self.directory.write_alone(update, deadline).await?;
            Ok(stored)
        };
        retry(deadline, attempt).await
    }

    pub async fn is_shared_profile_used(&self, name: &str, deadline: Instant) -> Result<bool, StoreError> {
        Ok(self.few_dependents(&shared::users_of(name), 0, deadline).await?.is_none())
    }

    pub async fn delete_shared_profile(&self, name: &str, deadline: Instant) -> Result<(), StoreError> {
        let deletion = Update::Delete { dn: self.tree.shared_profile(name), assertion: None };
        Ok(self.directory.write_alone(deletion, deadline).await?)
    }
}
