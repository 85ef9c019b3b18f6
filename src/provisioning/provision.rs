//! Creates, replaces, reads and deletes subscribers, bound as a provisioning front end.

use std::time::Duration;

use tokio::time::Instant;

use super::keep_data::{DataClash, keep_data};
use crate::config::{Account, Config};
use crate::ldap::{Directory, Filter, LdapError, Source, Update, code};
use crate::repository::mapping::{self, Stored};
use crate::repository::schema::Tree;
use crate::repository::schema::attribute::{
    ADDITIONAL_MSISDN, BASIC_MSISDN, IMSI, MSISDN, PRIVATE_IDENTITY, PUBLIC_IDENTITY,
};
use crate::repository::{Retry, Services, Store};
use crate::subscriber::{Device, RegistrationState, Subscriber, UserIdentity};

const TIME_FOR_ONE: Duration = Duration::from_secs(20);

#[derive(Debug, thiserror::Error)]
pub enum ProvisionError {
    #[error(transparent)]
    Ldap(#[from] LdapError),
    #[error("the {kind} {value} of {wanted_by:?} already belongs to {owner:?}")]
    Clash { kind: &'static str, value: String, wanted_by: String, owner: String },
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

    /// What must belong to one subscriber alone: its kind, its attribute and its value.
    pub fn unique_values(subscriber: &Subscriber) -> Vec<(&'static str, &'static str, String)> {
        let privates = || subscriber.private_identities.iter();
        let uris = subscriber
            .public_identities
            .iter()
            .map(|public| ("public identity", PUBLIC_IDENTITY, public.uri.to_ascii().into_owned()));
        uris.chain(privates().map(|private| ("private identity", PRIVATE_IDENTITY, private.impi.clone())))
            .chain(privates().filter_map(|private| Some(("IMSI", IMSI, private.imsi.clone()?))))
            .chain(privates().flat_map(Device::msisdns).map(|msisdn| ("MSISDN", MSISDN, msisdn.to_string())))
            .collect()
    }

    /// What an import would do, and the transaction that does it.
    async fn plan(
        &self,
        wanted: &Subscriber,
        overwrite: bool,
        deadline: Instant,
    ) -> Result<(Imported, Vec<Update>), ProvisionError> {
        let stored = self.store.read(&wanted.id, Services::All, deadline).await?;
        // The directory compares names after NFKC, and we would replace another subscriber.
        if let Some(other) = stored.as_ref().map(|stored| &stored.subscriber.id).filter(|id| **id != wanted.id) {
            return Err(ProvisionError::SameName { wanted: wanted.id.clone(), stored: other.clone() });
        }
        let merged = stored.as_ref().map(|stored| keep_data(&stored.subscriber, wanted, overwrite)).transpose()?;
        let updates = mapping::replacement(
            &self.store.tree.subscriber(&wanted.id),
            stored.as_ref(),
            merged.as_ref().unwrap_or(wanted),
        );
        let imported = match stored.filter(|stored| !stored.is_emptied()) {
            None => Imported::Created,
            Some(_) if updates.is_empty() => Imported::Unchanged,
            Some(_) => Imported::Changed,
        };
        Ok((imported, updates))
    }

    /// What [`Self::import`] would give. `keeps` is asked whether an owner will still have its values.
    pub async fn rehearse(
        &self,
        wanted: &Subscriber,
        overwrite: bool,
        keeps: impl Fn(&str) -> bool,
    ) -> Result<Imported, ProvisionError> {
        let (imported, _) = self.plan(wanted, overwrite, Instant::now() + TIME_FOR_ONE).await?;
        if imported != Imported::Unchanged {
            self.check_for_clashes(wanted, keeps).await?;
        }
        Ok(imported)
    }

    /// One transaction, which writes only what differs.
    pub async fn import(&self, wanted: &Subscriber, overwrite: bool) -> Result<Imported, ProvisionError> {
        let mut rounds = Retry::until(Instant::now() + TIME_FOR_ONE);
        loop {
            let (imported, updates) = self.plan(wanted, overwrite, rounds.deadline).await?;
            if imported == Imported::Unchanged {
                return Ok(imported);
            }
            self.check_for_clashes(wanted, |_| true).await?;
            match self.store.directory.write(updates, rounds.deadline).await {
                Ok(()) => return Ok(imported),
                Err(error) if error.code() == Some(code::CONSTRAINT_VIOLATION) => {
                    self.check_for_clashes(wanted, |_| true).await?;
                    return Err(error.into());
                }
                Err(error) => rounds.back_off(error).await?,
            }
        }
    }

    /// The directory would refuse a clash too, but without naming the owner, and perhaps late in the transaction.
    async fn check_for_clashes(&self, wanted: &Subscriber, keeps: impl Fn(&str) -> bool) -> Result<(), ProvisionError> {
        let values = Self::unique_values(wanted);
        let filter = Filter::any(values.iter().map(|(_, attribute, value)| Filter::equal(attribute, value)));
        let attributes = [PUBLIC_IDENTITY, PRIVATE_IDENTITY, IMSI, MSISDN];
        for entry in self.store.search(Source::Writer, filter, &attributes, Instant::now() + TIME_FOR_ONE).await? {
            let Some(owner) = self.store.owner(&entry).filter(|owner| *owner != wanted.id) else { continue };
            let has = |attribute: &str, value: &String| match attribute {
                MSISDN => {
                    [MSISDN, BASIC_MSISDN, ADDITIONAL_MSISDN].iter().any(|name| entry.values(name).contains(value))
                }
                _ => entry.values(attribute).contains(value),
            };
            if let Some((kind, _, value)) =
                values.iter().find(|(_, attribute, value)| has(attribute, value) && keeps(&owner))
            {
                return Err(ProvisionError::Clash { kind, value: value.clone(), wanted_by: wanted.id.clone(), owner });
            }
        }
        Ok(())
    }

    pub async fn read(&self, id: &str) -> Result<Option<Stored>, LdapError> {
        let stored = self.store.read(id, Services::All, Instant::now() + TIME_FOR_ONE).await?;
        Ok(stored.filter(|stored| !stored.is_emptied()))
    }

    /// By its id, or else by a public identity or MSISDN.
    pub async fn find(&self, name: &str) -> Result<Option<Stored>, LdapError> {
        let (by_id, identity) = (self.read(name).await?, name.parse::<UserIdentity>());
        let (None, Ok(identity)) = (&by_id, identity) else { return Ok(by_id) };
        match self.store.identify(&identity, Instant::now() + TIME_FOR_ONE).await? {
            Some(id) => self.read(&id).await,
            None => Ok(None),
        }
    }

    /// False if there was no such subscriber.
    pub async fn delete(&self, id: &str) -> Result<bool, LdapError> {
        let (mut rounds, mut was_there) = (Retry::until(Instant::now() + TIME_FOR_ONE), false);
        while let Some(stored) = self.store.read(id, Services::All, rounds.deadline).await? {
            was_there = true;
            let [emptying, remains @ ..] = mapping::deletion(&stored);
            if let Err(error) = self.store.directory.write(emptying, rounds.deadline).await {
                rounds.back_off(error).await?;
                continue;
            }
            for updates in remains {
                // A conflict means that another client has deleted these, or has imported the subscriber anew.
                self.store.directory.write(updates, rounds.deadline).await.or_else(LdapError::ignore_conflict)?;
            }
            break;
        }
        Ok(was_there)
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

/// The subscriber's entries, for slapadd.
pub fn ldif(tree: &Tree, subscriber: &Subscriber) -> String {
    let updates = mapping::replacement(&tree.subscriber(&subscriber.id), None, subscriber);
    updates
        .iter()
        .filter_map(|update| if let Update::Add(entry) = update { Some(entry.to_string()) } else { None })
        .collect()
}
