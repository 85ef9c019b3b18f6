//! Shared profiles: those that a subscriber's document brings with it, and the changes that reach all who name one.

use serde_json::json;
use tracing::info;

use super::difference::Difference;
use super::fields::{FieldPath, Step};
use super::plan::{Options, PlanError};
use super::provision::{Outcome, ProvisionError, Provisioner, deadline};
use crate::subscriber::{Subscriber, check_shared_profile};
use crate::support::log_limit::AUDIT;

/// What a document did to shared profiles, or in a dry run would do.
#[derive(Default)]
pub(super) struct Adopted {
    pub differences: Vec<Difference>,
    pub warnings: Vec<String>,
}

impl Provisioner {
    /// Creates the profiles that `wanted` defines. One that exists is replaced only with `overwrite`, so that an old
    /// copy of one subscriber does not change all the others.
    pub(super) async fn adopt_profiles(
        &self,
        wanted: &Subscriber,
        options: &Options,
    ) -> Result<Adopted, ProvisionError> {
        let mut adopted = Adopted::default();
        if !self.store.mapping.has_shared_profiles() && wanted.shared_profiles.is_empty() {
            return Ok(adopted);
        }
        for name in wanted.shared_profile_names() {
            let given = wanted.shared_profiles.get(name);
            let before = match given.filter(|_| !options.dry_run) {
                Some(ifcs) => self.put_profile(name, ifcs, options.overwrite).await?,
                None => self.store.shared_profile(name, deadline()).await?,
            };
            match (before, given) {
                (None, None) => return Err(ProvisionError::NoSuchProfile(name.to_owned())),
                (Some(before), Some(given)) if before != *given && !options.overwrite => {
                    adopted.warnings.push(format!(
                        "the shared profile {name:?} keeps its stored criteria; --overwrite replaces them"
                    ));
                }
                (before, Some(given)) if before.as_ref() != Some(given) => {
                    let field = FieldPath(["shared-profiles", name].map(|part| Step::Field(part.to_owned())).into());
                    adopted.differences.push(Difference {
                        field,
                        before: before.map(|before| json!(before)),
                        after: Some(json!(given)),
                    });
                }
                _ => {}
            }
        }
        Ok(adopted)
    }

    /// Its filter criteria.
    pub async fn read_profile(&self, name: &str) -> Result<Vec<String>, ProvisionError> {
        let ifcs = self.store.shared_profile(name, deadline()).await?;
        ifcs.ok_or_else(|| ProvisionError::NoSuchProfile(name.to_owned()))
    }

    pub async fn set_profile(&self, name: &str, ifcs: Vec<String>) -> Result<Outcome, ProvisionError> {
        let (name, ifcs) = check_shared_profile((name.to_owned(), ifcs)).map_err(PlanError::from)?;
        Ok(match self.put_profile(&name, &ifcs, true).await? {
            None => Outcome::Created,
            Some(before) if before == ifcs => Outcome::Unchanged,
            Some(_) => Outcome::Changed,
        })
    }

    async fn put_profile(
        &self,
        name: &str,
        ifcs: &[String],
        overwrite: bool,
    ) -> Result<Option<Vec<String>>, ProvisionError> {
        let before = self.store.put_shared_profile(name, ifcs, overwrite, deadline()).await?;
        match &before {
            None => self.audit_profile(name, "created"),
            Some(before) if overwrite && before != ifcs => self.audit_profile(name, "changed"),
            Some(_) => {}
        }
        Ok(before)
    }

    pub async fn delete_profile(&self, name: &str) -> Result<(), ProvisionError> {
        self.read_profile(name).await?;
        if self.store.is_shared_profile_used(name, deadline()).await? {
            return Err(ProvisionError::ProfileInUse(name.to_owned()));
        }
        self.store.delete_shared_profile(name, deadline()).await?;
        self.audit_profile(name, "deleted");
        Ok(())
    }

    fn audit_profile(&self, profile: &str, outcome: &str) {
        info!(target: AUDIT, who = self.who, action = "profile", profile, outcome, "audit");
    }
}
