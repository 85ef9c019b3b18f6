//! Shared profiles: those that a subscriber's document brings with it, and the changes that reach all who name one.

use serde_json::json;
use tracing::info;

use super::difference::Difference;
use super::fields::{FieldPath, Step};
use super::plan::{Options, PlanError};
use super::provision::{Outcome, ProvisionError, Provisioner, deadline};
use crate::repository::ProfileCondition;
use crate::subscriber::{Subscriber, check_shared_profile};
use crate::support::log_limit::AUDIT;

/// What a document did to shared profiles, or in a dry run would do.
#[derive(Default)]
pub(super) struct Adopted {
    pub differences: Vec<Difference>,
    pub warnings: Vec<String>,
    /// Each profile that it names, with its criteria.
    pub named: Vec<(String, Vec<String>)>,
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
                Some(ifcs) => self.put_profile(name, ifcs, &|before| before.is_none() || options.overwrite).await?,
                None => self.store.shared_profile(name, deadline()).await?,
            };
            let criteria = if options.overwrite { given.or(before.as_ref()) } else { before.as_ref().or(given) };
            adopted.named.extend(criteria.map(|ifcs| (name.to_owned(), ifcs.clone())));
            match (before, given) {
                (None, None) => return Err(ProvisionError::NoSuchProfile(name.to_owned())),
                (Some(before), Some(given)) if before != *given && !options.overwrite => {
                    adopted.warnings.push(format!(
                        "the shared profile {name:?} keeps its stored criteria; {} replaces them",
                        options.overwrite_name()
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

    /// After a subscriber is written. A profile that was deleted meanwhile, as unused, is in use after all.
    pub(super) async fn restore_profiles(&self, named: &[(String, Vec<String>)]) -> Result<(), ProvisionError> {
        for (name, ifcs) in named {
            self.put_profile(name, ifcs, &|before| before.is_none()).await?;
        }
        Ok(())
    }

    pub async fn set_profile(
        &self,
        name: &str,
        ifcs: Vec<String>,
        holds: ProfileCondition<'_>,
    ) -> Result<Outcome, ProvisionError> {
        let (name, ifcs) = check_shared_profile((name.to_owned(), ifcs)).map_err(PlanError::from)?;
        Ok(match self.put_profile(&name, &ifcs, holds).await? {
            before if !holds(before.as_deref()) => return Err(ProvisionError::ProfileChanged(name)),
            None => Outcome::Created,
            Some(before) if before == ifcs => Outcome::Unchanged,
            Some(_) => Outcome::Changed,
        })
    }

    async fn put_profile(
        &self,
        name: &str,
        ifcs: &[String],
        holds: ProfileCondition<'_>,
    ) -> Result<Option<Vec<String>>, ProvisionError> {
        let before = self.store.write_shared_profile(name, Some(ifcs), holds, deadline()).await?;
        if holds(before.as_deref()) && before.as_deref() != Some(ifcs) {
            self.audit_profile(name, if before.is_none() { "created" } else { "changed" });
        }
        Ok(before)
    }

    /// No transaction can assert that nobody names it. So this looks again afterwards, as a subscriber's writer does.
    pub async fn delete_profile(&self, name: &str, holds: ProfileCondition<'_>) -> Result<(), ProvisionError> {
        let in_use = || ProvisionError::ProfileInUse(name.to_owned());
        self.read_profile(name).await?;
        if self.store.is_shared_profile_used(name, deadline()).await? {
            return Err(in_use());
        }
        let before = self.store.write_shared_profile(name, None, holds, deadline()).await?;
        let before = before.ok_or_else(|| ProvisionError::NoSuchProfile(name.to_owned()))?;
        if !holds(Some(&before)) {
            return Err(ProvisionError::ProfileChanged(name.to_owned()));
        }
        self.audit_profile(name, "deleted");
        if self.store.is_shared_profile_used(name, deadline()).await? {
            self.restore_profiles(&[(name.to_owned(), before)]).await?;
            return Err(in_use());
        }
        Ok(())
    }

    fn audit_profile(&self, profile: &str, outcome: &str) {
        info!(target: AUDIT, who = self.who, action = "profile", profile, outcome, "audit");
    }
}
