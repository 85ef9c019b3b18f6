//! The data model of ldap-schema/. docs/directory.md draws its tree.

mod aliases;
mod changes;
mod explain;
mod find;
mod lookup;
mod name_starts;
mod read;
mod role;
pub mod shared;
mod write;

use std::sync::Arc;

use async_trait::async_trait;
#[cfg(test)]
pub(super) use lookup::HintedLookup;
pub use read::decode;
use role::Role;
use tokio::time::Instant;
pub use write::data_dn;
pub(super) use {
    changes::differences, changes::new_version, explain::field_sources, find::with_services, write::entries,
};

use super::interface::{
    Dependents, FieldSource, Mapping, NameStarts, Services, Side, SubscriptionChanges, UniqueValue,
};
use super::overlay;
use super::recent_writes::WriteToken;
use super::schema::attribute::{EPS_REACHABLE, OBJECT_CLASS, PS_REACHABLE, SHARED_PROFILE_NAME, USES_PROFILE};
use super::schema::{Tree, class};
use super::stored::Stored;
use crate::ldap::{Directory, Dn, Entry, Filter, LdapError, Search, Source, Update};
use crate::soap::Object;
use crate::subscriber::{Parts, Subscriber, UserIdentity};

pub struct BuiltIn {
    directory: Arc<Directory>,
    tree: Arc<Tree>,
    finder: find::Finder,
}

impl BuiltIn {
    pub fn new(directory: Arc<Directory>, tree: Arc<Tree>) -> Self {
        Self { finder: find::Finder::new(directory.clone(), tree.clone()), directory, tree }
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
        let mut found = self.finder.find(user, parts, deadline).await?;
        if let Some(subscriber) = found.as_mut().filter(|_| parts.profile) {
            let names = subscriber.shared_profile_names();
            let entries = Box::pin(shared::entries(&self.directory, &self.tree, Source::Any, names, deadline)).await?;
            subscriber.shared_profiles = entries.iter().filter_map(shared::decode).collect();
        }
        Ok(found)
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
        let mut entries = self.finder.entries(Source::Writer, key, services, deadline).await?;
        entries.sort_by_key(|entry| !matches!(Role::of(entry), Some(Role::Root(_))));
        let names = entries.iter().filter_map(|entry| entry.text(USES_PROFILE)).collect();
        let profiles = shared::entries(&self.directory, &self.tree, Source::Writer, names, deadline).await?;
        entries.extend(profiles);
        Ok(entries)
    }

    fn decode(&self, mut entries: Vec<Entry>) -> Result<Option<Stored>, LdapError> {
        let profiles: Vec<Entry> = entries.extract_if(.., |entry| entry.text(SHARED_PROFILE_NAME).is_some()).collect();
        let Some(mut stored) = read::decode(entries)? else { return Ok(None) };
        stored.subscriber.shared_profiles = profiles.iter().filter_map(shared::decode).collect();
        Ok(Some(stored))
    }

    fn all_subscribers(&self) -> Search<'_> {
        Search::below(&self.tree.subscribers, Filter::equal(OBJECT_CLASS, class::SUBSCRIBER)).only(&["1.1"])
    }

    async fn subscribers_beginning(
        &self,
        starts: &NameStarts,
        deadline: Instant,
    ) -> Result<Option<Search<'_>>, LdapError> {
        name_starts::search(&self.directory, &self.tree, starts, deadline).await
    }

    fn key_of(&self, entry: &Entry) -> Result<String, LdapError> {
        self.finder.key_of(entry)
    }

    fn reachability_attributes(&self) -> Vec<String> {
        vec![EPS_REACHABLE.to_owned(), PS_REACHABLE.to_owned()]
    }

    fn new_version(&self, stored: &Stored) -> Result<Update, LdapError> {
        Ok(new_version(stored.root(), Vec::new()))
    }

    fn update(
        &self,
        stored: &Stored,
        after: &Subscriber,
        token: &WriteToken,
        subscriptions: SubscriptionChanges<'_>,
    ) -> Result<Vec<Update>, LdapError> {
        Ok(changes::update(stored, after, token, subscriptions))
    }

    fn replacement(&self, stored: Option<&Stored>, wanted: &Subscriber) -> Result<Vec<Update>, LdapError> {
        Ok(changes::replacement(&self.tree.subscriber(&wanted.id), stored, wanted))
    }

    fn deletion(&self, stored: &Stored) -> Result<Vec<Vec<Update>>, LdapError> {
        Ok(changes::deletion(stored).into())
    }

    fn lay_over(&self, entries: &mut Vec<Entry>, dn: &Dn, object: &Object, side: Side) {
        // An entry is told by what it holds where the object says that, since its name may differ between directories.
        let described = overlay::described(dn, object);
        let is_meant = |entry: &Entry| {
            Role::of(&described).map_or_else(|| dn.names(&entry.dn), |role| Role::of(entry) == Some(role))
        };
        let at = entries.iter().position(is_meant);
        overlay::lay_over(entries, at, described, object, side);
    }

    async fn dependents(&self, entry: &Entry, _: bool, _: Instant) -> Result<Option<Dependents>, LdapError> {
        Ok(shared::name_in(&entry.dn).as_deref().map(shared::users_of))
    }

    fn has_shared_profiles(&self) -> bool {
        true
    }

    fn explain(&self, stored: &Stored) -> Result<Vec<FieldSource>, LdapError> {
        Ok(stored.entries.iter().flat_map(field_sources).collect())
    }
}

/// A new subscriber's entries, for slapadd.
pub fn ldif(tree: &Tree, subscriber: &Subscriber) -> String {
    changes::new_entries(&tree.subscriber(&subscriber.id), subscriber).iter().map(Entry::to_string).collect()
}

#[cfg(test)]
mod tests;
