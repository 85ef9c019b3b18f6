//! Writes subscribers, bound as a provisioning front end. Each write is a line of the audit log.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;
use tracing::info;

use super::difference::{Difference, differences};
use super::edit::Edit;
use super::fields::{FieldPath, Step};
use super::plan::{Options, Plan, PlanError, plan};
use crate::config::{Account, Config};
use crate::repository::{ErrorKind, Retry, Services, Store, StoreError, Stored, UniqueValue};
use crate::subscriber::Subscriber;
use crate::support::log_limit::AUDIT;

const TIME_FOR_ONE: Duration = Duration::from_secs(20);

#[derive(Debug, thiserror::Error)]
pub enum ProvisionError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error("the {value} of {wanted_by:?} already belongs to {owner:?}")]
    Clash { value: UniqueValue, wanted_by: String, owner: String },
    #[error("id: the directory takes {wanted:?} for {stored:?}, another spelling in Unicode; choose another id")]
    SameName { wanted: String, stored: String },
    #[error("there is no subscriber {0:?}")]
    NotFound(String),
    #[error("there is no shared profile {0:?}; `hss-fe profile set` makes one")]
    NoSuchProfile(String),
    #[error("identities still have the shared profile {0:?}; give them another first")]
    ProfileInUse(String),
    #[error("the shared profile {0:?} is not as the condition of this write requires")]
    ProfileChanged(String),
    #[error("{name:?} names several subscribers, {ids:?}; give the id of one")]
    Ambiguous { name: String, ids: Vec<String> },
    #[error(
        "this would remove a stored value that cannot be read ({0}); correct it by LDAP, or import a whole document"
    )]
    Unreadable(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Created,
    Changed,
    Unchanged,
    Refused,
}

/// What an edit did, or in a dry run would do.
#[derive(Debug)]
pub struct Change {
    pub outcome: Outcome,
    pub differences: Vec<Difference>,
    pub warnings: Vec<String>,
    /// Identities and numbers that are now free for another subscriber.
    pub released: Vec<UniqueValue>,
}

#[derive(Clone)]
pub struct Provisioner {
    pub store: Store,
    /// For the audit log.
    pub who: String,
    pub max_service_data: usize,
}

pub(super) fn deadline() -> Instant {
    Instant::now() + TIME_FOR_ONE
}

impl Provisioner {
    pub async fn connect(config: &Config, who: &str) -> anyhow::Result<Self> {
        let store = config.store(Account::Provisioning, None)?;
        store.directory.connect().await?;
        let max_service_data = config.sh.max_service_data_bytes;
        Ok(Self { store, who: who.to_owned(), max_service_data })
    }

    /// One transaction, which writes only what differs. After a lost race the edit is applied to the newer subscriber.
    pub async fn apply(&self, edit: &Edit, options: &Options) -> Result<Change, ProvisionError> {
        self.apply_after(edit, options, &|_| false).await
    }

    /// `is_free` tells the values that earlier edits of a dry run would have released.
    pub(super) async fn apply_after(
        &self,
        edit: &Edit,
        options: &Options,
        is_free: &(dyn Fn(&UniqueValue) -> bool + Sync),
    ) -> Result<Change, ProvisionError> {
        let deadline = deadline();
        let mut retry = Retry::until(deadline);
        // The change whose commit got no answer.
        let mut unanswered: Option<Change> = None;
        let outcome = async {
            loop {
                let stored = self.store.read(edit.id(), Services::All, deadline).await?;
                let (wanted, mut change) = self.prepare(edit, stored.as_ref(), options)?;
                let is_unchanged = change.outcome == Outcome::Unchanged;
                if !is_unchanged {
                    self.check_for_clashes(&wanted, is_free).await?;
                }
                let adopted = self.adopt_profiles(&wanted, options).await?;
                if is_unchanged && !adopted.differences.is_empty() {
                    change.outcome = Outcome::Changed;
                }
                change.differences.extend(adopted.differences);
                change.warnings.extend(adopted.warnings);
                if is_unchanged {
                    if !options.dry_run {
                        self.store.directory.confirm_stored(deadline).await.map_err(StoreError::from)?;
                    }
                    return Ok(unanswered.take().unwrap_or(change));
                }
                if options.dry_run {
                    return Ok(change);
                }
                let Err(error) = self.store.replace(stored.as_ref(), &wanted, deadline).await else {
                    // One that was in use all along cannot have been deleted.
                    let used =
                        stored.as_ref().map(|stored| stored.subscriber.shared_profile_names()).unwrap_or_default();
                    let named = Vec::from_iter(adopted.named.into_iter().filter(|(name, _)| !used.contains(&**name)));
                    if let Err(error) = self.restore_profiles(&named).await {
                        change.warnings.push(format!("its shared profiles could not be read again: {error}"));
                    }
                    return Ok(change);
                };
                match error.kind {
                    ErrorKind::BadData => self.check_for_clashes(&wanted, is_free).await?,
                    ErrorKind::CommitUnknown => unanswered = Some(change),
                    _ => {}
                }
                retry.back_off(error).await?;
            }
        };
        let outcome = outcome.await;
        match (&outcome, &unanswered) {
            (Ok(change), _) if options.dry_run || change.outcome == Outcome::Unchanged => {}
            (Ok(change), _) if change.outcome == Outcome::Created => self.audit_edit(edit, change, "created"),
            (Ok(change), _) => self.audit_edit(edit, change, "changed"),
            (Err(_), Some(change)) => self.audit_edit(edit, change, "unknown"),
            (Err(_), None) => {}
        }
        outcome
    }

    /// The subscriber to store, and what that changes.
    fn prepare(
        &self,
        edit: &Edit,
        stored: Option<&Stored>,
        options: &Options,
    ) -> Result<(Subscriber, Change), ProvisionError> {
        // The directory compares names after NFKC, and we would replace another subscriber.
        if let Some(other) = stored.map(|stored| &stored.subscriber.id).filter(|id| *id != edit.id()) {
            return Err(ProvisionError::SameName { wanted: edit.id().to_owned(), stored: other.clone() });
        }
        let stored = stored.filter(|stored| !stored.is_emptied);
        let before = stored.map(|stored| &stored.subscriber);
        if before.is_none() && matches!(edit, Edit::Set { .. }) {
            return Err(ProvisionError::NotFound(edit.id().to_owned()));
        }
        let Plan { subscriber, warnings } = plan(edit, before, options, self.max_service_data)?;
        let mut differences = differences(before, Some(&subscriber));
        let outcome = match stored {
            None => Outcome::Created,
            Some(_) if differences.is_empty() && !edit.replaces() => Outcome::Unchanged,
            Some(_) if self.store.differs(stored, &subscriber)? => Outcome::Changed,
            Some(_) => Outcome::Unchanged,
        };
        for problem in stored.filter(|_| outcome == Outcome::Changed).into_iter().flat_map(|stored| &stored.problems) {
            if !edit.replaces() {
                return Err(ProvisionError::Unreadable(problem.clone()));
            }
            let field = FieldPath(vec![Step::Field("unreadable-value".to_owned())]);
            differences.push(Difference { field, before: Some(problem.as_str().into()), after: None });
        }
        let kept: HashSet<UniqueValue> = UniqueValue::all_of(&subscriber).into_iter().collect();
        let released = before.into_iter().flat_map(UniqueValue::all_of).filter(|value| !kept.contains(value)).collect();
        Ok((subscriber, Change { outcome, differences, warnings, released }))
    }

    /// The directory would refuse a clash too, but without naming the owner, and perhaps late in the transaction.
    async fn check_for_clashes(
        &self,
        wanted: &Subscriber,
        is_free: &(dyn Fn(&UniqueValue) -> bool + Sync),
    ) -> Result<(), ProvisionError> {
        let owners = self.store.owners(&UniqueValue::all_of(wanted), deadline()).await?;
        match owners.into_iter().find(|(value, owner)| *owner != wanted.id && !is_free(value)) {
            Some((value, owner)) => Err(ProvisionError::Clash { value, wanted_by: wanted.id.clone(), owner }),
            None => Ok(()),
        }
    }

    /// False if there was no such subscriber.
    pub async fn delete(&self, id: &str) -> Result<bool, StoreError> {
        self.delete_if(id, &|_| true).await
    }

    /// False also if the subscriber does not pass `holds` at the moment of its deletion.
    pub async fn delete_if(&self, id: &str, holds: &(dyn Fn(&Stored) -> bool + Sync)) -> Result<bool, StoreError> {
        let deleted = self.store.delete_if(id, holds, deadline()).await;
        let outcome = match &deleted {
            Ok(false) => return deleted,
            Ok(true) => "deleted",
            Err(error) if error.is_not_writable => return deleted,
            // A deletion takes several writes, and the first may have been made.
            Err(_) => "unknown",
        };
        info!(target: AUDIT, who = self.who, action = "delete", subscriber = id, outcome, "audit");
        deleted
    }

    /// Fields are named without the keys of their items, since a key such as a number is a value too.
    fn audit_edit(&self, edit: &Edit, change: &Change, outcome: &str) {
        let names = |wanted: fn(&Difference) -> bool| {
            let paths = change.differences.iter().filter(|difference| wanted(difference));
            let names: BTreeSet<String> = paths.map(|each| each.field.names().collect::<Vec<_>>().join(".")).collect();
            Vec::from_iter(names).join(",")
        };
        let fields = (change.outcome == Outcome::Changed).then(|| names(|_| true));
        let removed = Some(names(|difference| difference.after.is_none())).filter(|names| !names.is_empty());
        let action = edit.action();
        info!(target: AUDIT, who = self.who, action, subscriber = edit.id(), outcome, fields, removed, "audit");
    }
}
