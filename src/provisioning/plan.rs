//! From an edit and what is stored to the subscriber that is to be stored. Every way of provisioning comes through here.

use std::collections::HashMap;

use super::edit::Edit;
use super::keep_data::{DataClash, keep_data};
use crate::sh::client::successor;
use crate::subscriber::{IdentityKind, InvalidField, Subscriber, check_data_size, validate};

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub dry_run: bool,
    /// Repository data of the edit, and `criteria`, replace what is stored.
    pub overwrite: bool,
    /// Filter criteria for each public user identity that the edit names and that has none.
    pub criteria: Option<Criteria>,
    pub is_from_api: bool,
}

impl Options {
    /// How its user would ask for `overwrite`.
    pub(super) fn overwrite_name(&self) -> &'static str {
        if self.is_from_api { "?overwrite=true" } else { "--overwrite" }
    }
}

/// The filter criteria of a Cx user profile.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Criteria {
    ForAll(Vec<String>),
    /// With several ServiceProfiles, each is for the identities that it lists.
    ByIdentity(HashMap<String, Vec<String>>),
}

#[derive(Debug, thiserror::Error)]
pub enum PlanError {
    #[error(transparent)]
    Invalid(#[from] InvalidField),
    #[error(transparent)]
    Data(#[from] DataClash),
    #[error("the subscriber has changed since it was read")]
    Outdated,
}

#[derive(Debug)]
pub struct Plan {
    pub subscriber: Subscriber,
    /// What the edit asks for and does not get, or gets without saying so.
    pub warnings: Vec<String>,
}

pub fn plan(
    edit: &Edit,
    stored: Option<&Subscriber>,
    options: &Options,
    max_service_data: usize,
) -> Result<Plan, PlanError> {
    if matches!(edit, Edit::Revise(revision) if revision.seen.as_ref() != stored) {
        return Err(PlanError::Outdated);
    }
    let mut wanted = edit.apply(stored)?;
    let mut warnings = give_criteria(&mut wanted, edit, options);
    validate(&mut wanted).map_err(|error| edit.explain(error))?;
    check_data_size(&wanted, max_service_data)?;
    if let Edit::Rows { .. } = edit {
        let wildcards = wanted.public_identities.iter().filter(|public| public.kind.is_wildcarded());
        for public in wildcards.filter(|public| stored.is_none_or(|stored| stored.public(&public.uri).is_none())) {
            warnings.push(format!("impu: {} has an expression, so its kind is {}", public.uri, public.kind));
        }
    }
    let Some(stored) = stored.filter(|_| !edit.decides_data()) else {
        stored.into_iter().for_each(|stored| advance_sequences(stored, &mut wanted));
        return Ok(Plan { subscriber: wanted, warnings });
    };
    let subscriber = keep_data(stored, &wanted, options.overwrite)?;
    for (given, kept) in wanted.public_identities.iter().zip(&subscriber.public_identities) {
        for data in &given.repository_data {
            let (service, uri) = (&data.service, &given.uri);
            if subscriber.repository_data(kept, service) != Some(data) {
                warnings.push(format!(
                    "{uri} keeps its stored data for {service:?}; {} replaces it",
                    options.overwrite_name()
                ));
            }
        }
    }
    Ok(Plan { subscriber, warnings })
}

/// Edited data that kept its sequence number would be overwritten by a server that has not seen the edit.
fn advance_sequences(stored: &Subscriber, wanted: &mut Subscriber) {
    for public in &mut wanted.public_identities {
        let Some(former) = stored.public(&public.uri) else { continue };
        for data in &mut public.repository_data {
            let before = stored.repository_data(former, &data.service);
            if before.is_some_and(|before| before.sequence == data.sequence && before.data != data.data) {
                data.sequence = successor(data.sequence);
            }
        }
    }
}

fn give_criteria(wanted: &mut Subscriber, edit: &Edit, options: &Options) -> Vec<String> {
    let Some(criteria) = &options.criteria else { return Vec::new() };
    let named = edit.named();
    let mut warnings = Vec::new();
    for public in &mut wanted.public_identities {
        let is_user = matches!(public.kind, IdentityKind::Impu | IdentityKind::WildcardedImpu);
        if !is_user
            || named.public(&public.uri).is_none_or(|named| !named.ifcs.is_empty() || named.shared_profile.is_some())
        {
            continue;
        }
        let own = match criteria {
            Criteria::ForAll(all) => Some(all),
            Criteria::ByIdentity(each) => each.get(public.uri.as_str()),
        };
        let Some(own) = own else {
            warnings.push(format!("{} is in no ServiceProfile of --ifcs, and gets no criteria from it", public.uri));
            continue;
        };
        if public.ifcs.is_empty() || options.overwrite {
            public.ifcs.clone_from(own);
        } else if public.ifcs != *own {
            warnings.push(format!(
                "{} keeps its stored filter criteria; {} replaces them",
                public.uri,
                options.overwrite_name()
            ));
        }
    }
    warnings
}
