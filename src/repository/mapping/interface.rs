//! What the store asks of a data model.

use std::collections::BTreeSet;

use async_trait::async_trait;
use tokio::time::Instant;

use super::recent_writes::WriteToken;
use super::stored::Stored;
use crate::ldap::{Dn, Entry, LdapError, Search, Update};
use crate::soap::Object;
use crate::subscriber::{Device, Parts, Subscriber, UserIdentity};

/// Which repository data a read includes.
#[derive(Clone, Copy, Debug)]
pub enum Services<'a> {
    All,
    Only(&'a [String]),
}

/// What an update's transaction does to the subscriber's subscriptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubscriptionChanges<'a> {
    None,
    /// One begins, which a PUR that is under way has not seen.
    New,
    /// `sender` is the id of the front end, if it sends every PNR for the update itself.
    Existing {
        sender: Option<&'a str>,
    },
}

/// Which state of a reported change is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Before,
    After,
}

/// What belongs to one subscriber alone.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum UniqueValue {
    /// In its ASCII spelling.
    PublicIdentity(String),
    PrivateIdentity(String),
    Imsi(String),
    Msisdn(String),
    ExternalIdentifier(String),
}

impl UniqueValue {
    pub fn all_of(subscriber: &Subscriber) -> Vec<Self> {
        let devices = || subscriber.private_identities.iter();
        let uris = subscriber.public_identities.iter().map(|public| Self::PublicIdentity(public.uri.to_ascii().into()));
        uris.chain(devices().map(|device| Self::PrivateIdentity(device.impi.clone())))
            .chain(devices().filter_map(|device| device.imsi.clone().map(Self::Imsi)))
            .chain(devices().flat_map(Device::msisdns).map(|msisdn| Self::Msisdn(msisdn.to_string())))
            .chain(
                devices()
                    .flat_map(|device| &device.external_identifiers)
                    .map(|each| Self::ExternalIdentifier(each.to_string())),
            )
            .collect()
    }
}

impl std::fmt::Display for UniqueValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::PublicIdentity(value) => write!(f, "public identity {value}"),
            Self::PrivateIdentity(value) => write!(f, "private identity {value}"),
            Self::Imsi(value) => write!(f, "IMSI {value}"),
            Self::Msisdn(value) => write!(f, "MSISDN {value}"),
            Self::ExternalIdentifier(value) => write!(f, "External Identifier {value}"),
        }
    }
}

/// How a name of the wanted subscribers may begin. None is empty.
#[derive(Clone, Debug, Default)]
pub struct NameStarts {
    /// Of an id or a private identity.
    pub texts: BTreeSet<String>,
    /// In their ASCII spelling.
    pub uris: BTreeSet<String>,
    pub imsi: Option<String>,
    pub msisdn: Option<String>,
}

/// The subscribers that have one of `values` in `attribute` of an entry below `ou=subscribers`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dependents {
    pub attribute: &'static str,
    pub values: Vec<String>,
}

/// Where a field of the subscriber document was read.
pub struct FieldSource {
    pub field: String,
    /// None for a constant.
    pub attributes: Vec<String>,
    pub dn: String,
}

impl std::fmt::Display for FieldSource {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.attributes[..] {
            [] => write!(f, "{}: a constant of the mapping", self.field),
            attributes => write!(f, "{}: {} of {}", self.field, attributes.join(", "), self.dn),
        }
    }
}

/// How subscribers are laid out in the directory. The methods of the same name in `Store` say what each gives.
#[async_trait]
pub trait Mapping: Send + Sync {
    async fn find(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<Subscriber>, LdapError>;

    async fn identify(&self, user: &UserIdentity, deadline: Instant) -> Result<Option<String>, LdapError>;

    async fn identify_for_update(
        &self,
        user: &UserIdentity,
        _parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<(String, Option<Stored>)>, LdapError> {
        Ok(self.identify(user, deadline).await?.map(|key| (key, None)))
    }

    async fn owners(&self, values: &[UniqueValue], deadline: Instant) -> Result<Vec<(UniqueValue, String)>, LdapError>;

    /// If not, it means nothing when [`Self::owners`] finds no owner of an IMSI.
    fn can_find_imsis(&self) -> bool {
        true
    }

    /// A subscriber's entries, beginning with its own, from the writer. `key` may also be its id.
    async fn entries(&self, key: &str, services: Services<'_>, deadline: Instant) -> Result<Vec<Entry>, LdapError>;

    /// `None` if the entries hold no subscriber.
    fn decode(&self, entries: Vec<Entry>) -> Result<Option<Stored>, LdapError>;

    /// Finds one entry for each subscriber, from which [`Self::key_of`] gives the key.
    fn all_subscribers(&self) -> Search<'_>;

    /// Finds by index one or more entries of each subscriber with such a name. `None` if the directory cannot.
    async fn subscribers_beginning(
        &self,
        _starts: &NameStarts,
        _deadline: Instant,
    ) -> Result<Option<Search<'_>>, LdapError> {
        Ok(None)
    }

    fn key_of(&self, entry: &Entry) -> Result<String, LdapError>;

    /// The attributes that say whether a device is reachable. Their passing values matter too: see `Report`.
    fn reachability_attributes(&self) -> Vec<String>;

    /// The update that opens a transaction on this subscriber. It fails if the subscriber has changed.
    fn new_version(&self, stored: &Stored) -> Result<Update, LdapError>;

    /// An Sh update: writes just the fields in which `after` differs from what was read, and leaves `token` behind.
    fn update(
        &self,
        stored: &Stored,
        after: &Subscriber,
        token: &WriteToken,
        subscriptions: SubscriptionChanges<'_>,
    ) -> Result<Vec<Update>, LdapError>;

    /// Provisioning: makes the subscriber exactly `wanted`. Nothing if it already is.
    fn replacement(&self, stored: Option<&Stored>, wanted: &Subscriber) -> Result<Vec<Update>, LdapError>;

    /// The transactions that delete a subscriber. After the first it is gone, and the others remove what is left.
    fn deletion(&self, stored: &Stored) -> Result<Vec<Vec<Update>>, LdapError>;

    /// Makes `entries` what a Notify's `object`, whose name is `dn`, says of them. What it does not say stays.
    fn lay_over(&self, entries: &mut Vec<Entry>, dn: &Dn, object: &Object, side: Side);

    fn explain(&self, stored: &Stored) -> Result<Vec<FieldSource>, LdapError>;

    /// Whether `shared-profile` names an entry of ours. An operator's tree has shared entries of its own.
    fn has_shared_profiles(&self) -> bool {
        false
    }

    /// Whether a Notify shows this attribute.
    fn is_reported(&self, _attribute: &str) -> bool {
        true
    }

    /// The branches beside `ou=subscribers` in which a change may concern subscribers.
    fn followed_branches(&self) -> Vec<String> {
        Vec::new()
    }

    /// The subscriber's entries in those branches, each with its `entryUUID`.
    async fn mapped_entries(&self, _key: &str, _deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        Ok(Vec::new())
    }

    /// The text of the mapping file. Another text may give any subscriber other data.
    fn definition(&self) -> &str {
        ""
    }

    /// The attributes that [`Self::dependents`] reads, beside `entryUUID`.
    fn linking_attributes(&self) -> Vec<String> {
        Vec::new()
    }

    /// Who a changed entry concerns, if its name does not lead to one subscriber. A deleted one has only its names.
    async fn dependents(
        &self,
        _entry: &Entry,
        _is_new: bool,
        _deadline: Instant,
    ) -> Result<Option<Dependents>, LdapError> {
        Ok(None)
    }

    /// The update that lets [`Self::dependents`] find this subscriber, if one is needed.
    fn tracking(&self, _stored: &Stored) -> Result<Option<Update>, LdapError> {
        Ok(None)
    }
}
