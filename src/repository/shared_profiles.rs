//! Reading and writing the shared profiles of the built-in model.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;
use tokio::time::Instant;

use super::error::{ErrorKind, StoreError};
use super::mapping::shared;
use super::retry::retry;
use super::schema::attribute::{FILTER_CRITERIA, OBJECT_CLASS, SHARED_PROFILE_NAME};
use super::schema::{Tree, class, unchanged};
use super::store::Store;
use crate::ldap::{Edit, Entry, Filter, LdapError, Pages, Search, Source, Update};

/// Is given the stored criteria, if the profile exists.
pub type ProfileCondition<'a> = &'a (dyn Fn(Option<&[String]>) -> bool + Sync);

/// Also for slapadd.
pub fn shared_profile_entry(tree: &Tree, name: &str, ifcs: &[String]) -> Entry {
    Entry::new(tree.shared_profile(name), class::SHARED_PROFILE)
        .with(SHARED_PROFILE_NAME, [name])
        .with(FILTER_CRITERIA, ifcs)
}

impl Store {
    /// Its filter criteria.
    pub async fn shared_profile(&self, name: &str, deadline: Instant) -> Result<Option<Vec<String>>, StoreError> {
        Ok(self.stored_profile(name, deadline).await?.map(|(ifcs, _)| ifcs))
    }

    /// With the assertion that it is still as it was read.
    async fn stored_profile(&self, name: &str, deadline: Instant) -> Result<Option<(Vec<String>, Filter)>, StoreError> {
        if !self.mapping.has_shared_profiles() {
            return Err(StoreError::new(
                ErrorKind::BadData,
                "with a mapping, shared profiles are entries of your own tree",
            ));
        }
        let entries = shared::entries(&self.directory, &self.tree, Source::Writer, [name].into(), deadline).await?;
        Ok(entries.first().and_then(|entry| Some((shared::decode(entry)?.1, unchanged(entry)))))
    }

    pub async fn shared_profiles(&self) -> Result<BTreeMap<String, Vec<String>>, LdapError> {
        let search = Search::below(&self.tree.subscribers, Filter::equal(OBJECT_CLASS, class::SHARED_PROFILE));
        let entries: Vec<Entry> = Pages::open(&self.directory, search).await?.entries().try_collect().await?;
        Ok(entries.iter().filter_map(shared::decode).collect())
    }

    /// Gives it `wanted`, or with `None` deletes it, if `holds` is true of its criteria. Gives those that it had.
    pub async fn write_shared_profile(
        &self,
        name: &str,
        wanted: Option<&[String]>,
        holds: ProfileCondition<'_>,
        deadline: Instant,
    ) -> Result<Option<Vec<String>>, StoreError> {
        let attempt = || async {
            let ((before, assertion), dn) =
                (self.stored_profile(name, deadline).await?.unzip(), self.tree.shared_profile(name));
            if before.as_deref() == wanted || !holds(before.as_deref()) {
                return Ok(before);
            }
            let update = match wanted {
                None => Update::Delete { dn, assertion },
                Some(ifcs) if before.is_none() => Update::Add(shared_profile_entry(&self.tree, name, ifcs)),
                Some(ifcs) => Update::Modify { dn, edits: vec![Edit::replace(FILTER_CRITERIA, ifcs)], assertion },
            };
            self.directory.write_alone(update, deadline).await?;
            Ok(before)
        };
        retry(deadline, attempt).await
    }

    pub async fn is_shared_profile_used(&self, name: &str, deadline: Instant) -> Result<bool, StoreError> {
        Ok(self.few_dependents(&shared::users_of(name), 0, deadline).await?.is_none())
    }
}
