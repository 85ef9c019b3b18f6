//! The data model of ldap-schema/. docs/directory.md draws its tree.

mod aliases;
mod batch;
mod changes;
mod fields;
mod find;
mod overlay;
mod read;
mod role;
mod write;

use std::sync::Arc;

use async_trait::async_trait;
use tokio::time::Instant;
pub use write::data_dn;

use super::interface::{Mapping, Services, Side, UniqueValue};
use super::recent_writes::WriteToken;
use super::schema::attribute::{EPS_REACHABLE, OBJECT_CLASS, PS_REACHABLE};
use super::schema::{Tree, class};
use super::stored::Stored;
use crate::ldap::{Directory, Dn, Entry, Filter, LdapError, Search, Source, Update};
use crate::soap::Object;
use crate::subscriber::{Parts, Subscriber, UserIdentity};

pub struct BuiltIn {
    tree: Arc<Tree>,
    finder: find::Finder,
}

impl BuiltIn {
    pub fn new(directory: Arc<Directory>, tree: Arc<Tree>) -> Self {
        Self { finder: find::Finder::new(directory, tree.clone()), tree }
    }
}

#[async_trait]
impl Mapping for BuiltIn {
    async fn find(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<Subscriber>, LdapError> {
        self.finder.find(user, parts, deadline).await
    }

    async fn identify(&self, user: &UserIdentity, deadline: Instant) -> Result<Option<String>, LdapError> {
        self.finder.identify(user, deadline).await
    }

    async fn identify_for_update(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<(String, Option<Stored>)>, LdapError> {
        self.finder.identify_for_update(user, parts, deadline).await
    }

    async fn owners(&self, values: &[UniqueValue], deadline: Instant) -> Result<Vec<(UniqueValue, String)>, LdapError> {
        self.finder.owners(values, deadline).await
    }

    async fn entries(&self, key: &str, services: Services<'_>, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        self.finder.entries(Source::Writer, key, services, deadline).await
    }

    fn decode(&self, entries: Vec<Entry>) -> Result<Option<Stored>, LdapError> {
        read::decode(entries)
    }

    fn all_subscribers(&self) -> Search<'_> {
        Search::below(&self.tree.subscribers, Filter::equal(OBJECT_CLASS, class::SUBSCRIBER)).only(&["1.1"])
    }

    fn key_of(&self, entry: &Entry) -> Result<String, LdapError> {
        self.finder.key_of(entry)
    }

    fn reachability_attributes(&self) -> Vec<String> {
        vec![EPS_REACHABLE.to_owned(), PS_REACHABLE.to_owned()]
    }

    fn new_version(&self, stored: &Stored) -> Update {
        changes::new_version(stored, Vec::new())
    }

    fn update(
        &self,
        stored: &Stored,
        after: &Subscriber,
        token: &WriteToken,
        alone: bool,
    ) -> Result<Vec<Update>, LdapError> {
        Ok(changes::update(stored, after, token, alone))
    }

    fn replacement(&self, stored: Option<&Stored>, wanted: &Subscriber) -> Result<Vec<Update>, LdapError> {
        Ok(changes::replacement(&self.tree.subscriber(&wanted.id), stored, wanted))
    }

    fn deletion(&self, stored: &Stored) -> Result<Vec<Vec<Update>>, LdapError> {
        Ok(changes::deletion(stored).into())
    }

    fn lay_over(&self, entries: &mut Vec<Entry>, dn: &Dn, object: &Object, side: Side) {
        overlay::lay_over(entries, dn, object, side);
    }
}

/// A new subscriber's entries, for slapadd.
pub fn ldif(tree: &Tree, subscriber: &Subscriber) -> String {
    changes::new_entries(&tree.subscriber(&subscriber.id), subscriber).iter().map(Entry::to_string).collect()
}

#[cfg(test)]
mod tests;
