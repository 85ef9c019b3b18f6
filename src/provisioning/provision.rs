//! Creates, replaces, reads and deletes subscribers, bound as a provisioning front end.

use std::time::Duration;

use tokio::time::Instant;

use super::keep_data::{DataClash, keep_data};
use crate::config::{Account, Config};
use crate::ldap::Directory;
use crate::repository::{ErrorKind, Retry, Services, Store, StoreError, Stored, UniqueValue};
use crate::subscriber::{Device, RegistrationState, Subscriber, UserIdentity};

const TIME_FOR_ONE: Duration = Duration::from_secs(20);

#[derive(Debug, thiserror::Error)]
pub enum ProvisionError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the {value} of {wanted_by:?} already belongs to {owner:?}")]
    Clash { value: UniqueValue, wanted_by: String, owner: String },
    #[error("id: the directory takes {wanted:?} for {stored:?}, another spelling in Unicode; choose another id")]
    SameName { wanted: String, stored: String },
    #[error(transparent)]
    Data(#[from] DataClash),
}

impl ProvisionError {
    /// The subscriber that holds what was wanted.
    pub fn owner(&self) -> Option<&str> {
        if let Self::Clash { owner, .. } = self { Some(owner) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Imported {
    Created,
    Changed,
    Unchanged,
}

#[derive(Clone)]
pub struct Provisioner {
    pub store: Store,
}

impl Provisioner {
    pub async fn connect(config: &Config) -> anyhow::Result<Self> {
        let directory = Directory::new(config.directory(Account::Provisioning)?, None);
        directory.connect().await?;
        Ok(Self { store: Store::new(directory) })
    }

    /// What an import would do, what is stored, and what is to replace it.
    async fn plan(
        &self,
        wanted: &Subscriber,
        overwrite: bool,
        deadline: Instant,
    ) -> Result<(Imported, Option<Stored>, Subscriber), ProvisionError> {
        let stored = self.store.read(&wanted.id, Services::All, deadline).await?;
        // The directory compares names after NFKC, and we would replace another subscriber.
        if let Some(other) = stored.as_ref().map(|stored| &stored.subscriber.id).filter(|id| **id != wanted.id) {
            return Err(ProvisionError::SameName { wanted: wanted.id.clone(), stored: other.clone() });
        }
        let merged = stored.as_ref().map(|stored| keep_data(&stored.subscriber, wanted, overwrite)).transpose()?;
        let merged = merged.unwrap_or_else(|| wanted.clone());
        let imported = match stored.as_ref().filter(|stored| !stored.is_emptied) {
            None => Imported::Created,
            Some(stored) if self.store.differs(Some(stored), &merged)? => Imported::Changed,
            Some(_) => Imported::Unchanged,
        };
        Ok((imported, stored, merged))
    }

    /// What [`Self::import`] would give. `keeps` is asked whether an owner will still have its values.
    pub async fn rehearse(
        &self,
        wanted: &Subscriber,
        overwrite: bool,
        keeps: impl Fn(&str) -> bool,
    ) -> Result<Imported, ProvisionError> {
        let (imported, ..) = self.plan(wanted, overwrite, Instant::now() + TIME_FOR_ONE).await?;
        if imported != Imported::Unchanged {
            self.check_for_clashes(wanted, keeps).await?;
        }
        Ok(imported)
    }

    /// One transaction, which writes only what differs.
    pub async fn import(&self, wanted: &Subscriber, overwrite: bool) -> Result<Imported, ProvisionError> {
        let deadline = Instant::now() + TIME_FOR_ONE;
        let mut retry = Retry::until(deadline);
        loop {
            let (imported, stored, merged) = self.plan(wanted, overwrite, deadline).await?;
            if imported == Imported::Unchanged {
                return Ok(imported);
            }
            self.check_for_clashes(wanted, |_| true).await?;
            match self.store.replace(stored.as_ref(), &merged, deadline).await {
                Ok(()) => return Ok(imported),
                Err(error) if error.kind == ErrorKind::BadData => {
                    self.check_for_clashes(wanted, |_| true).await?;
                    return Err(error.into());
                }
                Err(error) => retry.back_off(error).await?,
            }
        }
    }

    /// The directory would refuse a clash too, but without naming the owner, and perhaps late in the transaction.
    async fn check_for_clashes(&self, wanted: &Subscriber, keeps: impl Fn(&str) -> bool) -> Result<(), ProvisionError> {
        let owners = self.store.owners(&UniqueValue::all_of(wanted), Instant::now() + TIME_FOR_ONE).await?;
        match owners.into_iter().find(|(_, owner)| *owner != wanted.id && keeps(owner)) {
            Some((value, owner)) => Err(ProvisionError::Clash { value, wanted_by: wanted.id.clone(), owner }),
            None => Ok(()),
        }
    }

    pub async fn read(&self, id: &str) -> Result<Option<Stored>, StoreError> {
        let stored = self.store.read(id, Services::All, Instant::now() + TIME_FOR_ONE).await?;
        Ok(stored.filter(|stored| !stored.is_emptied))
    }

    /// By its id, or else by a public identity or MSISDN.
    pub async fn find(&self, name: &str) -> Result<Option<Stored>, StoreError> {
        let (by_id, identity) = (self.read(name).await?, name.parse::<UserIdentity>());
        let (None, Ok(identity)) = (&by_id, identity) else { return Ok(by_id) };
        match self.store.identify(&identity, Instant::now() + TIME_FOR_ONE).await? {
            Some(id) => self.read(&id).await,
            None => Ok(None),
        }
    }

    /// False if there was no such subscriber.
    pub async fn delete(&self, id: &str) -> Result<bool, StoreError> {
        self.store.delete(id, Instant::now() + TIME_FOR_ONE).await
    }
}

/// Leaves out each `state` that says only what its absence means.
pub fn tidy(mut subscriber: Subscriber) -> Subscriber {
    for public in &mut subscriber.public_identities {
        let is_default = |private: &Device| public.state.get(&private.impi) == Some(&RegistrationState::NotRegistered);
        if public.state.len() == subscriber.private_identities.len()
            && subscriber.private_identities.iter().all(is_default)
        {
            public.state.clear();
        }
    }
    subscriber
}
