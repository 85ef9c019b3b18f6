//! How a subscriber's identities relate to each other and to repository data.

use super::identity::{Msisdn, PublicIdentity, UserIdentity};
use super::profile::{Device, PublicProfile, RepositoryData, Subscriber};
use super::states::RegistrationState;
use super::wildcard::Wildcard;

/// What a request needs of a subscriber beyond what every read gives: `served_by`, and each public identity's `uri`
/// and `kind`. A read by MSISDN or External Identifier gives its private identities too, and all that `basics` would.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parts {
    /// The `state` of each public identity.
    pub states: bool,
    /// The subscriber's own fields, and for each public identity `barred`, its sets and its `state`.
    pub basics: bool,
    /// The private identities that the user identity belongs to.
    pub devices: bool,
    /// The service profile of the public identity; by MSISDN, of every public identity.
    pub profile: bool,
    /// The alias set's repository data under these service indications.
    pub services: Vec<String>,
}

impl Parts {
    /// Whether one update could change several of these parts, so that they must be read at one moment.
    pub fn span_several_entries(&self) -> bool {
        self.services.len() + usize::from(self.devices) + usize::from(self.profile) > 1
    }
}

impl Subscriber {
    /// The identity stored under exactly this name.
    pub fn public(&self, uri: &PublicIdentity) -> Option<&PublicProfile> {
        self.public_identities.iter().find(|public| public.uri == *uri)
    }

    /// The identity itself if it is stored, else the same local number without a context.
    pub fn distinct(&self, uri: &PublicIdentity) -> Option<&PublicProfile> {
        uri.stored_forms().find_map(|form| self.public(&form))
    }

    /// The identity that was once stored as `uri`: itself, or the one local number that has since gained a context.
    pub fn successor(&self, uri: &PublicIdentity) -> Option<&PublicProfile> {
        self.public(uri).or_else(|| {
            let identities = self.public_identities.iter();
            let mut candidates = identities.filter(|public| public.uri.without_context().as_ref() == Some(uri));
            candidates.next().filter(|_| candidates.next().is_none())
        })
    }

    /// The distinct identity if there is one, else the most specific wildcard that matches.
    pub fn resolve(&self, uri: &PublicIdentity) -> Option<&PublicProfile> {
        self.distinct(uri).or_else(|| {
            let wildcarded = self.public_identities.iter().filter(|public| public.kind.is_wildcarded());
            let wildcards = wildcarded.filter_map(|public| Some((Wildcard::new(&public.uri).ok()?, public)));
            let matching = wildcards.filter(|(wildcard, _)| wildcard.matches(uri));
            matching.max_by_key(|(wildcard, public)| (wildcard.specificity(), &public.uri)).map(|(_, public)| public)
        })
    }

    /// The alias set, `public` included.
    pub fn aliases<'a>(&'a self, public: &'a PublicProfile) -> impl Iterator<Item = &'a PublicProfile> {
        self.public_identities.iter().filter(move |other| other.is_alias_of(public))
    }

    pub fn repository_data<'a>(&'a self, public: &'a PublicProfile, service: &str) -> Option<&'a RepositoryData> {
        self.aliases(public).flat_map(|alias| &alias.repository_data).find(|data| data.service == service)
    }

    pub fn clear_repository_data(&mut self) {
        self.public_identities.iter_mut().for_each(|public| public.repository_data.clear());
    }

    pub fn devices_with<'a>(&'a self, msisdn: &'a Msisdn) -> impl Iterator<Item = &'a Device> {
        self.private_identities.iter().filter(move |device| device.msisdns().any(|own| own == msisdn))
    }
}

impl PublicProfile {
    pub fn belongs_to(&self, impi: &str) -> bool {
        self.state.is_empty() || self.state.contains_key(impi)
    }

    pub fn is_alias_of(&self, other: &Self) -> bool {
        self.uri == other.uri || (self.alias_set.is_some() && self.alias_set == other.alias_set)
    }

    /// Whether both are in one implicit registration set.
    pub fn registers_with(&self, other: &Self) -> bool {
        self.uri == other.uri || (self.implicit_set.is_some() && self.implicit_set == other.implicit_set)
    }

    pub fn shares_a_device_with(&self, other: &Self) -> bool {
        self.state.is_empty() || self.state.keys().any(|impi| other.belongs_to(impi))
    }

    /// Over all its private identities (TS 29.328 §7.6.3).
    pub fn most_registered_state(&self) -> RegistrationState {
        use RegistrationState::{AuthenticationPending, NotRegistered, Registered, RegisteredUnregServices};
        let held = |wanted: &RegistrationState| self.state.values().any(|state| state == wanted);
        [Registered, RegisteredUnregServices, AuthenticationPending].into_iter().find(held).unwrap_or(NotRegistered)
    }

    /// Whether an authentication is pending, and no private identity keeps it registered meanwhile.
    pub fn is_authenticating(&self) -> bool {
        self.state.values().any(|state| *state == RegistrationState::AuthenticationPending)
            && self.most_registered_state() != RegistrationState::Registered
    }

    /// Whether the filter criteria of this priority are bound to DSAIs, none of them active (TS 29.328 §7.6.11).
    pub fn masks(&self, priority: u32) -> bool {
        let bound = || self.dsai.iter().filter(|dsai| dsai.ifc_priorities.contains(&priority));
        bound().next().is_some() && bound().all(|dsai| !dsai.active)
    }
}

impl Device {
    /// The basic MSISDN, then the additional ones.
    pub fn msisdns(&self) -> impl Iterator<Item = &Msisdn> {
        self.msisdn.iter().chain(&self.additional_msisdns)
    }

    /// Whether this is one of its MSISDNs or External Identifiers.
    pub fn has(&self, identity: &UserIdentity) -> bool {
        match identity {
            UserIdentity::Public(_) => false,
            UserIdentity::Msisdn(number) => self.msisdns().any(|own| own == number),
            UserIdentity::External(identifier) => self.external_identifiers.contains(identifier),
        }
    }

    /// Whether `name` is its IMSI or its IMPI, whose realm has no case.
    pub fn is_named(&self, name: &str) -> bool {
        let same_impi = match (self.impi.rsplit_once('@'), name.rsplit_once('@')) {
            (Some((own_user, own_realm)), Some((user, realm))) => {
                own_user == user && own_realm.eq_ignore_ascii_case(realm)
            }
            _ => self.impi == name,
        };
        same_impi || self.imsi.as_deref() == Some(name)
    }
}
