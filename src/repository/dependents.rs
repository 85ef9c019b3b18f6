//! The subscribers that depend on an entry outside their own subtree.

use futures_util::{Stream, TryStreamExt};
use tokio::time::Instant;

use super::error::StoreError;
use super::mapping::{Dependents, Stored};
use super::store::Store;
use crate::ldap::{Dn, Entry, Filter, LdapError, Pages, Search, Source};

impl Store {
    fn dependents_search(&self, dependents: &Dependents) -> Search<'_> {
        Search::below(&self.tree.subscribers, Filter::one_of(dependents.attribute, &dependents.values)).only(&["1.1"])
    }

    fn key_in(&self, entry: &Entry) -> Option<String> {
        Some(self.tree.locate(&entry.dn.parse::<Dn>().ok()?)?.0.to_owned())
    }

    /// Their keys, or `None` if there are more than `most`.
    pub async fn few_dependents(
        &self,
        dependents: &Dependents,
        most: usize,
        deadline: Instant,
    ) -> Result<Option<Vec<String>>, LdapError> {
        let search = self.dependents_search(dependents).at_most(most + 1);
        let entries = self.directory.search(Source::Writer, &search, deadline).await?;
        Ok((entries.len() <= most).then(|| entries.iter().filter_map(|entry| self.key_in(entry)).collect()))
    }

    /// Their keys, a page at a time.
    pub async fn all_dependents(
        &self,
        dependents: &Dependents,
    ) -> Result<impl Stream<Item = Result<String, LdapError>>, LdapError> {
        let entries = Pages::open(&self.directory, self.dependents_search(dependents)).await?.entries();
        Ok(entries.try_filter_map(|entry| std::future::ready(Ok(self.key_in(&entry)))))
    }

    /// Records which entries a subscriber with subscriptions is made of, so that a change to any leads to it. True if
    /// that differed: one of them may have changed unnoticed since the read, which then has to be made again.
    pub async fn track(&self, stored: &Stored, deadline: Instant) -> Result<bool, StoreError> {
        let Some(update) = self.mapping.tracking(stored)? else { return Ok(false) };
        self.directory.write_alone(update, deadline).await?;
        Ok(true)
    }
}
