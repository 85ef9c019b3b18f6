//! From a subscriber to entries.

use std::collections::BTreeSet;

use super::role::Role;
use crate::ldap::Entry;
use crate::repository::mapping::fields::Fields;
use crate::repository::schema::attribute::*;
use crate::repository::schema::{child_of, class};
use crate::subscriber::{Device, Dsai, PublicProfile, RegistrationState, RepositoryData, Subscriber, Wildcard};
use crate::support::digest::digest;

/// The attributes that [`entries`] decides, beyond those that name the entry. Any other is left as it is found.
pub(super) fn managed(role: Role<'_>) -> Vec<&'static str> {
    const IDENTITY_TABLE: &[&str] = &[
        PUBLIC_IDENTITY,
        SERVICE_IDENTITY,
        WILDCARDED_IDENTITY,
        WILDCARD_KEY,
        BARRED_IDENTITY,
        IMPLICIT_SET,
        ALIAS_SET,
        REGISTRATION,
        MSISDN,
    ];
    match role {
        Role::Root(_) => [IDENTITY_TABLE, Subscriber::ATTRIBUTES].concat(),
        Role::Device(_) => [&[SERVED_IDENTITY], Device::ATTRIBUTES].concat(),
        Role::Profile(_) => [&[ACTIVE_DSAI, INACTIVE_DSAI], PublicProfile::ATTRIBUTES].concat(),
        Role::Data { .. } => vec![DATA_OWNER, DATA_IDENTITY, SEQUENCE_NUMBER, SERVICE_DATA],
    }
}

/// The root at `dn` first, then what is below it.
pub fn entries(dn: &str, subscriber: &Subscriber) -> Vec<Entry> {
    let mut entries = vec![root(dn, subscriber)];
    entries.extend(subscriber.private_identities.iter().map(|private| device(dn, subscriber, private)));
    for public in &subscriber.public_identities {
        entries.extend(profile(dn, public));
        entries.extend(public.repository_data.iter().map(|data| repository_data(dn, subscriber, public, data)));
    }
    entries
}

/// Those of [`entries`] that hold repository data.
pub(super) fn data_entries(dn: &str, subscriber: &Subscriber) -> Vec<Entry> {
    let publics = subscriber.public_identities.iter();
    let all = publics.flat_map(|public| public.repository_data.iter().map(move |data| (public, data)));
    all.map(|(public, data)| repository_data(dn, subscriber, public, data)).collect()
}

fn uris<'a>(publics: impl Iterator<Item = &'a PublicProfile>) -> impl Iterator<Item = String> {
    publics.map(|public| public.uri.to_ascii().into_owned())
}

fn root(dn: &str, subscriber: &Subscriber) -> Entry {
    let publics = || subscriber.public_identities.iter();
    let wildcarded = || publics().filter(|public| public.kind.is_wildcarded());
    let keys: BTreeSet<String> =
        wildcarded().filter_map(|public| Some(Wildcard::new(&public.uri).ok()?.key())).collect();
    let msisdns: BTreeSet<_> = subscriber.private_identities.iter().flat_map(Device::msisdns).collect();
    let in_set =
        |public: &PublicProfile, set: &Option<String>| Some(format!("{} {}", public.uri.to_ascii(), set.as_ref()?));
    let mut entry = Entry::new(dn, class::SUBSCRIBER)
        .with(SUBSCRIBER_ID, [&subscriber.id])
        .with(PUBLIC_IDENTITY, uris(publics()))
        .with(SERVICE_IDENTITY, uris(publics().filter(|public| public.kind.is_service())))
        .with(WILDCARDED_IDENTITY, uris(wildcarded()))
        .with(WILDCARD_KEY, keys)
        .with(BARRED_IDENTITY, uris(publics().filter(|public| public.barred)))
        .with(IMPLICIT_SET, publics().filter_map(|public| in_set(public, &public.implicit_set)))
        .with(ALIAS_SET, publics().filter_map(|public| in_set(public, &public.alias_set)))
        .with(REGISTRATION, publics().flat_map(|public| registrations(subscriber, public)))
        .with(MSISDN, msisdns);
    subscriber.store(&mut entry);
    entry
}

/// Always spelt out, so that the root alone tells which private identities an identity belongs to.
fn registrations(subscriber: &Subscriber, public: &PublicProfile) -> Vec<String> {
    let everyone = subscriber.private_identities.iter().filter(|_| public.state.is_empty());
    let implied = everyone.map(|private| (&private.impi, &RegistrationState::NotRegistered));
    let states: std::collections::BTreeMap<_, _> = public.state.iter().chain(implied).collect();
    states.into_iter().map(|(impi, state)| format!("{} {impi} {state}", public.uri.to_ascii())).collect()
}

fn device(parent: &str, subscriber: &Subscriber, private: &Device) -> Entry {
    let served = subscriber.public_identities.iter().filter(|public| public.belongs_to(&private.impi));
    let mut entry = Entry::new(child_of(parent, PRIVATE_IDENTITY, &private.impi), class::DEVICE)
        .with(PRIVATE_IDENTITY, [&private.impi])
        .with(SERVED_IDENTITY, uris(served));
    private.store(&mut entry);
    entry
}

/// An entry that says nothing.
pub fn empty_profile(parent: &str, public: &PublicProfile) -> Entry {
    let uri = public.uri.to_ascii();
    Entry::new(child_of(parent, PROFILE_OF, &uri), class::SERVICE_PROFILE).with(PROFILE_OF, [&uri])
}

/// Only for an identity that has something to put there.
fn profile(parent: &str, public: &PublicProfile) -> Option<Entry> {
    let mut entry = empty_profile(parent, public);
    let bare = entry.attributes.len();
    public.store(&mut entry);
    for (attribute, active) in [(ACTIVE_DSAI, true), (INACTIVE_DSAI, false)] {
        let values: BTreeSet<String> =
            public.dsai.iter().filter(|dsai| dsai.active == active).map(dsai_value).collect();
        entry.set(attribute, values);
    }
    (entry.attributes.len() > bare).then_some(entry)
}

fn dsai_value(dsai: &Dsai) -> String {
    let priorities: Vec<String> = dsai.ifc_priorities.iter().map(u32::to_string).collect();
    if priorities.is_empty() && !dsai.tag.contains(' ') {
        dsai.tag.clone()
    } else {
        format!("{} {}", dsai.tag, priorities.join(","))
    }
}

/// A service indication is opaque, so the name holds only what no directory would fold, and a digest.
fn data_name(owner: &str, service: &str) -> String {
    let readable: String = service.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '-').take(32).collect();
    format!("{readable}-{}", &digest([owner.as_bytes(), service.as_bytes()])[..16])
}

/// Where new repository data goes.
pub fn data_dn(parent: &str, owner: &str, service: &str) -> String {
    child_of(parent, CN, &data_name(owner, service))
}

fn repository_data(parent: &str, subscriber: &Subscriber, owner: &PublicProfile, data: &RepositoryData) -> Entry {
    let name = data_name(owner.uri.as_str(), &data.service);
    Entry::new(child_of(parent, CN, &name), class::REPOSITORY_DATA)
        .with(CN, [name])
        .with(DATA_OWNER, [owner.uri.to_ascii()])
        .with(DATA_IDENTITY, uris(subscriber.aliases(owner).filter(|alias| alias.uri != owner.uri)))
        .with(SERVICE_INDICATION, [&data.service])
        .with(SEQUENCE_NUMBER, [data.sequence])
        .with(SERVICE_DATA, Some(&data.data).filter(|text| !text.is_empty()))
}
