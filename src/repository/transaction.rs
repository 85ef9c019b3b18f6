//! Sends the updates of one subscriber in one transaction, or in steps where slapd cannot put them in one.
//!
//! Only a mapped tree needs steps: when it is in another database than ours, and when one of its entries loses its
//! last child, which fails a transaction and which we may not prevent with a placeholder there.

use std::sync::atomic::Ordering::Relaxed;

use tokio::time::Instant;

use super::error::{ErrorKind, StoreError};
use super::store::Store;
use crate::ldap::{Dn, Filter, LdapError, Scope, Search, Source, Update, code, parent_of};

/// What a write that succeeded has stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    All,
    /// The last step failed, so what was to be pending is not. A Notify for the operator's entries leads to the PNRs.
    MappedEntriesOnly,
}

impl Store {
    pub(super) async fn write(&self, updates: Vec<Update>, deadline: Instant) -> Result<Written, StoreError> {
        if self.mapping.followed_branches().is_empty() || updates.iter().all(|update| self.is_own(update)) {
            self.directory.write(updates, deadline).await?;
            return Ok(Written::All);
        }
        self.check_new_names(&updates, deadline).await?;
        let last_children = self.last_children(&updates, deadline).await?;
        if last_children.is_empty() && !self.has_two_databases.load(Relaxed) {
            match self.directory.write(updates.clone(), deadline).await {
                Err(error) if error.code() == Some(code::AFFECTS_MULTIPLE_DSAS) => {
                    // Each database replicates by itself, and only that of ud.base is watched.
                    if self.directory.is_replicated() {
                        let problem = "ud.durability = \"replicated\" needs the mapped tree in the database of ud.base";
                        return Err(StoreError::new(ErrorKind::Other, problem));
                    }
                    tracing::warn!("the mapped tree is in another database than ud.base, so updates take two commits");
                    self.has_two_databases.store(true, Relaxed);
                }
                written => return Ok(written.map(|()| Written::All)?),
            }
        }
        self.write_in_steps(updates, &last_children, deadline).await
    }

    fn is_own(&self, update: &Update) -> bool {
        update.dn().parse::<Dn>().is_ok_and(|dn| self.tree.is_own(&dn))
    }

    /// The server may take two names for one, as when it ignores case. That would pass for a lost race, for ever.
    async fn check_new_names(&self, updates: &[Update], deadline: Instant) -> Result<(), LdapError> {
        let name_in = |dn: &str| Some(dn.parse::<Dn>().ok()?.rdn()?.1.to_owned());
        for addition in updates.iter().filter(|update| matches!(update, Update::Add(_)) && !self.is_own(update)) {
            let search = Search::entry(addition.dn()).only(&["1.1"]);
            let existing = self.directory.search(Source::Writer, &search, deadline).await?.pop();
            if let Some(other) = existing.filter(|other| name_in(&other.dn) != name_in(addition.dn())) {
                let cause = format!("the entry {}, since the server takes {} for the same", addition.dn(), other.dn);
                return Err(LdapError::NotWritable(cause));
            }
        }
        Ok(())
    }

    /// The entries of the mapped tree whose deletion would leave their parent without children.
    async fn last_children(&self, updates: &[Update], deadline: Instant) -> Result<Vec<String>, StoreError> {
        let is_deletion = |update: &&Update| matches!(update, Update::Delete { .. }) && !self.is_own(update);
        let mut last = Vec::new();
        for (at, deletion) in updates.iter().enumerate().filter(|(_, update)| is_deletion(update)) {
            let parent = parent_of(deletion.dn());
            let beside = updates[..=at].iter().filter(|update| parent_of(update.dn()) == parent);
            let (deleted, added) = (
                beside.clone().filter(is_deletion).count(),
                beside.filter(|update| matches!(update, Update::Add(_))).count(),
            );
            let search =
                Search { scope: Scope::OneLevel, ..Search::below(parent, Filter::everything()).only(&["1.1"]) };
            if self.directory.search(Source::Writer, &search.at_most(deleted + 1), deadline).await?.len() + added
                <= deleted
            {
                last.push(deletion.dn().to_owned());
            }
        }
        Ok(last)
    }

    /// The operator's entries go first, each under its assertion, so no PNR is pending for what was not stored.
    async fn write_in_steps(
        &self,
        updates: Vec<Update>,
        last_children: &[String],
        deadline: Instant,
    ) -> Result<Written, StoreError> {
        let (own, mapped): (Vec<Update>, Vec<Update>) = updates.into_iter().partition(|update| self.is_own(update));
        let (alone, together): (Vec<Update>, Vec<Update>) =
            mapped.into_iter().partition(|update| last_children.iter().any(|dn| dn == update.dn()));
        let mut steps = [together]
            .into_iter()
            .chain(alone.into_iter().map(|deletion| vec![deletion]))
            .filter(|step| !step.is_empty());
        self.directory.write(steps.next().unwrap_or_default(), deadline).await?;
        let in_part =
            |error| StoreError::new(ErrorKind::Other, format!("only a part of the update is stored: {error}"));
        for step in steps {
            self.directory.write(step, deadline).await.map_err(in_part)?;
        }
        let is_below_subscriber = |update: &Update| {
            update.dn().parse::<Dn>().is_ok_and(|dn| self.tree.locate(&dn).is_some_and(|(_, child)| child.is_some()))
        };
        let holds_user_data = own.iter().any(is_below_subscriber);
        match self.directory.write(own, deadline).await {
            Err(error) if holds_user_data => Err(in_part(error)),
            Err(error) => {
                tracing::warn!(%error, "an update is stored, but not its pending notifications");
                Ok(Written::MappedEntriesOnly)
            }
            Ok(()) => Ok(Written::All),
        }
    }
}
