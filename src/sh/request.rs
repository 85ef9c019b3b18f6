//! A decoded UDR, PUR or SNR, and what it needs of the subscriber.

use super::answer::Refusal;
use super::data::changes::{Change, DocumentError};
use super::dialect::Dialect;
use super::envelope::Origin;
use super::features::Features;
use super::permissions::Permissions;
use super::reference::{IdentitySet, Key, Operation, Reference, Source};
use super::results;
use crate::subscriber::{Parts, PublicIdentity, UserIdentity};
use crate::xml;

#[derive(Clone, Debug)]
pub struct Request {
    /// The host is in lower case.
    pub origin: Origin,
    pub user: UserIdentity,
    /// Those that both ends support.
    pub features: Features,
    pub(super) dialect: Dialect,
    /// From AVP 634 or 636, if it matches `user`.
    pub(super) wildcard: Option<PublicIdentity>,
    pub(super) private: Option<String>,
    /// At least one, and each once.
    pub(super) references: Vec<Reference>,
    pub(super) keys: Keys,
    pub(super) body: Body,
}

#[derive(Clone, Debug)]
pub(super) enum Body {
    Pull,
    /// A bad document is reported only after the checks that come before it.
    Update(Result<Vec<Change>, DocumentError>),
    Subscribe(Terms),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub unsubscribe: bool,
    pub expiry: Option<i64>,
    pub send_data: bool,
    pub one_time: bool,
}

/// The access keys of a UDR or SNR. No list repeats a value.
#[derive(Clone, Debug, Default)]
pub(super) struct Keys {
    pub services: Vec<String>,
    pub dsai_tags: Vec<String>,
    pub identity_sets: Vec<IdentitySet>,
    /// In canonical form.
    pub server_name: Option<String>,
    pub nodes: Nodes,
}

/// Whose location or state is wanted, and how much of it (TS 29.328 §7.6.6).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Nodes {
    pub vlr: bool,
    pub sgsn: bool,
    pub mme: bool,
    pub twan: bool,
    pub amf: bool,
    pub address_only: bool,
    pub active_retrieval: bool,
    pub time_zone: Option<TimeZone>,
    pub rat_type: bool,
    pub eps_in_cs: bool,
    /// The locations at the MME and SGSN are what the nodes gave for this request.
    pub is_live: bool,
}

/// The values of Local-Time-Zone-Indication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeZone {
    Alone,
    WithLocation,
}

/// One reference with one value of each of its keys.
#[derive(Clone, Copy, Debug)]
pub(super) struct Query<'a> {
    pub reference: Reference,
    pub service: Option<&'a str>,
    pub server_name: Option<&'a str>,
    pub dsai_tag: Option<&'a str>,
    pub identity_set: Option<IdentitySet>,
    pub nodes: Nodes,
    pub features: Features,
    pub dialect: Dialect,
}

impl Request {
    pub fn operation(&self) -> Operation {
        match self.body {
            Body::Pull => Operation::Pull,
            Body::Update(_) => Operation::Update,
            Body::Subscribe(_) => Operation::Subscribe,
        }
    }

    /// The first data reference.
    pub fn reference(&self) -> Reference {
        self.references[0]
    }

    /// Step 1 of each procedure.
    pub fn authorize(&self, permissions: &Permissions) -> Result<(), Refusal> {
        let (operation, host) = (self.operation(), &self.origin.host);
        let (result, verb) = match operation {
            Operation::Pull => (results::USER_DATA_CANNOT_BE_READ, "pull"),
            Operation::Update => (results::USER_DATA_CANNOT_BE_MODIFIED, "update"),
            Operation::Subscribe => (results::USER_DATA_CANNOT_BE_NOTIFIED, "subscribe to"),
        };
        for &reference in &self.references {
            let server_name = self.keys.server_name.as_ref().filter(|_| reference.has_key(Key::ServerName));
            let reason = if !reference.supports(operation) {
                format!("TS 29.328 allows no server to {verb} {reference:?}")
            } else if !permissions.allows(operation, reference) {
                format!("{host} may not {verb} {reference:?}")
            } else if let Some(name) = server_name.filter(|name| !permissions.owns(name)) {
                format!("{name} is not a server name of {host}")
            } else {
                continue;
            };
            return Err(Refusal::new(result, reason).of_reference(reference));
        }
        Ok(())
    }

    /// The identity to find the subscriber by.
    pub fn lookup(&self) -> UserIdentity {
        self.wildcard.clone().map_or_else(|| self.user.clone(), UserIdentity::Public)
    }

    pub fn parts(&self) -> Parts {
        let mut parts = Parts { devices: self.private.is_some(), ..Parts::default() };
        for reference in &self.references {
            match reference.row().source {
                Source::State => parts.states = true,
                Source::Basic => parts.basics = true,
                Source::Repository => parts.services = self.services(),
                Source::Profile => parts.profile = true,
                Source::Devices | Source::Device | Source::SoleDevice => parts.devices = true,
            }
        }
        parts.basics |= parts.devices || parts.profile;
        parts
    }

    fn services(&self) -> Vec<String> {
        match &self.body {
            Body::Update(changes) => {
                changes.iter().flatten().filter_map(Change::instance).map(|data| data.service.clone()).collect()
            }
            // A name that XML cannot carry was never stored.
            _ => self.keys.services.iter().filter(|name| name.chars().all(xml::is_char)).cloned().collect(),
        }
    }

    /// Each reference, once for each of its services, tags or identity sets.
    pub(super) fn queries(&self) -> impl Iterator<Item = Query<'_>> {
        let keys = &self.keys;
        self.references.iter().flat_map(move |&reference| {
            let has = move |key| reference.has_key(key);
            let count = match reference.row().keys.first() {
                Some(Key::Service) => keys.services.len(),
                Some(Key::DsaiTag) => keys.dsai_tags.len(),
                Some(Key::IdentitySet) => keys.identity_sets.len(),
                _ => 1,
            };
            (0..count.max(1)).map(move |index| Query {
                reference,
                service: keys.services.get(index).filter(|_| has(Key::Service)).map(String::as_str),
                server_name: keys.server_name.as_deref().filter(|_| has(Key::ServerName)),
                dsai_tag: keys.dsai_tags.get(index).filter(|_| has(Key::DsaiTag)).map(String::as_str),
                identity_set: has(Key::IdentitySet).then(|| keys.identity_sets.get(index).copied().unwrap_or_default()),
                nodes: keys.nodes,
                features: self.features,
                dialect: self.dialect,
            })
        })
    }
}
