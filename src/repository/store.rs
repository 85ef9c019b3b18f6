//! Finding and reading subscribers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokio::time::Instant;

use super::error::StoreError;
use super::group_commit::GroupCommit;
use super::mapping::schema::Tree;
use super::mapping::{BuiltIn, MappedTree, Mapping, MappingFile, Services, Stored};
use crate::ldap::Directory;
use crate::subscriber::{Parts, Subscriber, UserIdentity};

/// A subscriber is named by its key, which is [`Stored::key`].
#[derive(Clone)]
pub struct Store {
    pub directory: Arc<Directory>,
    pub tree: Arc<Tree>,
    pub mapping: Arc<dyn Mapping>,
    /// The server has refused a transaction on both the mapped tree and our own.
    pub(super) has_two_databases: Arc<AtomicBool>,
    /// The server has refused an attribute that release 0.1 lacks.
    pub(super) lacks_entry_lists: Arc<AtomicBool>,
    pub(super) group_commit: Arc<GroupCommit>,
}

impl Store {
    /// On the built-in model.
    pub fn new(directory: Arc<Directory>) -> Self {
        let tree = Arc::new(Tree::new(&directory.base()));
        let mapping = Arc::new(BuiltIn::new(directory.clone(), tree.clone()));
        Self {
            directory,
            tree,
            mapping,
            has_two_databases: Arc::default(),
            lacks_entry_lists: Arc::default(),
            group_commit: Arc::default(),
        }
    }

    /// On an operator's own tree.
    pub fn mapped(directory: Arc<Directory>, file: Arc<MappingFile>) -> Self {
        let store = Self::new(directory);
        Self { mapping: Arc::new(MappedTree::new(store.directory.clone(), store.tree.clone(), file)), ..store }
    }

    /// A line for each field of the subscriber, with the attribute that it came from.
    pub fn explain(&self, stored: &Stored) -> Result<Vec<String>, StoreError> {
        Ok(self.mapping.explain(stored)?.iter().map(ToString::to_string).collect())
    }

    /// At least the `parts` of the subscriber that `user` belongs to, from a replica if one is up.
    pub async fn find(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<Subscriber>, StoreError> {
        Ok(self.mapping.find(user, parts, deadline).await?)
    }

    /// The key of the subscriber that `user` belongs to.
    pub async fn identify(&self, user: &UserIdentity, deadline: Instant) -> Result<Option<String>, StoreError> {
        Ok(self.mapping.identify(user, deadline).await?)
    }

    /// Like [`Self::identify`]. Where the same search gave all that an update of `parts` needs, that comes too.
    pub async fn identify_for_update(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<(String, Option<Stored>)>, StoreError> {
        Ok(self.mapping.identify_for_update(user, parts, deadline).await?)
    }

    /// A subscriber at one moment, from the writer.
    pub async fn read(
        &self,
        key: &str,
        services: Services<'_>,
        deadline: Instant,
    ) -> Result<Option<Stored>, StoreError> {
        Ok(self.mapping.decode(self.mapping.entries(key, services, deadline).await?)?)
    }
}
