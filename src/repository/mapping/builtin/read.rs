//! From entries to a subscriber.

use std::collections::HashMap;

use super::aliases::{holders, names_whole_set};
use super::role::Role;
use crate::ldap::{Entry, LdapError};
use crate::repository::mapping::fields::{Fields, parse, problem};
use crate::repository::mapping::stored::Stored;
use crate::repository::schema::attribute::*;
use crate::subscriber::{Device, Dsai, IdentityKind, PublicIdentity, PublicProfile, RepositoryData, Subscriber};

/// `None` without a root. Unreadable repository data is an error: left out, it would pass for removed.
pub fn decode(mut entries: Vec<Entry>) -> Result<Option<Stored>, LdapError> {
    let Some(at) = entries.iter().position(|entry| entry.text(SUBSCRIBER_ID).is_some()) else { return Ok(None) };
    entries[..=at].rotate_right(1);
    let (mut subscriber, mut problems) = (Subscriber::default(), Vec::new());
    let positions = read_root(&entries[0], &mut subscriber, &mut problems);
    let mut data = Vec::new();
    for entry in &entries[1..] {
        let publics = &mut subscriber.public_identities;
        match Role::of(entry) {
            Some(Role::Device(impi)) => {
                let mut private = Device { impi: impi.to_owned(), ..Device::default() };
                private.load(entry, &mut problems);
                subscriber.private_identities.push(private);
            }
            Some(Role::Profile(uri)) => match positions.of(publics, uri) {
                Some(at) => read_profile(entry, &mut publics[at], &mut problems),
                None => problems.push(problem(entry, PROFILE_OF, "the subscriber has no such identity")),
            },
            Some(Role::Data { service, .. }) => match holders(entry).find_map(|uri| positions.of(publics, uri)) {
                Some(at) => data.push((service, at, entry)),
                None => problems.push(problem(entry, DATA_OWNER, "the subscriber has no such identity")),
            },
            Some(Role::Root(_)) | None => {}
        }
    }
    data.sort_by_key(|(service, at, _)| (*service, *at));
    for of_one_service in data.chunk_by(|a, b| a.0 == b.0) {
        for (index, &(service, at, entry)) in of_one_service.iter().enumerate() {
            if is_overridden(&subscriber, at, entry, &of_one_service[index + 1..]) {
                problems.push(problem(entry, SERVICE_INDICATION, "another entry holds this data for its alias set"));
            } else {
                subscriber.public_identities[at].repository_data.push(read_data(entry, service)?);
            }
        }
    }
    subscriber.private_identities.sort_by(|a, b| a.impi.cmp(&b.impi));
    let is_emptied = entries[0].values(PUBLIC_IDENTITY).is_empty();
    Ok(Some(Stored { key: subscriber.id.clone(), subscriber, problems, entries, is_emptied }))
}

/// Where an alias set has two entries for one service, the first identity's counts. But a pull stops searching at an
/// entry that names the whole set, so such an entry goes before any that does not.
fn is_overridden(subscriber: &Subscriber, at: usize, entry: &Entry, later: &[(&str, usize, &Entry)]) -> bool {
    let (publics, public) = (&subscriber.public_identities, &subscriber.public_identities[at]);
    let rivals = later.iter().filter(|(_, other, _)| publics[*other].is_alias_of(public));
    rivals.map(|(.., rival)| rival).any(|rival| names_whole_set(rival, subscriber, public))
        && !names_whole_set(entry, subscriber, public)
}

/// Finds the identity that an attribute value names. Values are canonical, save for %-escapes.
pub struct Positions(HashMap<String, usize>);

impl Positions {
    /// Up to this many identities, comparing with each is quicker than a map.
    const FEW: usize = 16;

    pub fn new(publics: &[PublicProfile]) -> Self {
        let many = publics.iter().enumerate().rev().filter(|_| publics.len() > Self::FEW);
        Self(many.map(|(at, public)| (public.uri.to_string(), at)).collect())
    }

    pub fn of(&self, publics: &[PublicProfile], uri: &str) -> Option<usize> {
        let exactly = |uri: &str| match self.0.is_empty() {
            true => publics.iter().position(|public| public.uri.as_str() == uri),
            false => self.0.get(uri).copied(),
        };
        exactly(uri).or_else(|| exactly(uri.parse::<PublicIdentity>().ok()?.as_str()))
    }
}

fn read_root(root: &Entry, subscriber: &mut Subscriber, problems: &mut Vec<String>) -> Positions {
    subscriber.id = root.text(SUBSCRIBER_ID).unwrap_or_default().to_owned();
    subscriber.load(root, problems);
    let publics = &mut subscriber.public_identities;
    for uri in root.values(PUBLIC_IDENTITY) {
        match parse(uri) {
            Ok(uri) => publics.push(PublicProfile::new(uri)),
            Err(cause) => problems.push(problem(root, PUBLIC_IDENTITY, &cause)),
        }
    }
    let positions = Positions::new(publics);
    // Each of these values starts with an identity. One that is no longer listed has left it behind.
    let mut each = |attribute: &str, apply: fn(&mut PublicProfile, &str) -> Result<(), String>| {
        for value in root.values(attribute) {
            let (uri, rest) = value.split_once(' ').unwrap_or((value, ""));
            let applied = positions.of(publics, uri).map(|at| apply(&mut publics[at], rest));
            problems.extend(applied.and_then(Result::err).map(|cause| problem(root, attribute, &cause)));
        }
    };
    each(SERVICE_IDENTITY, |public, _| assign(&mut public.kind, IdentityKind::Psi));
    each(WILDCARDED_IDENTITY, |public, _| {
        let kind = if public.kind.is_service() { IdentityKind::WildcardedPsi } else { IdentityKind::WildcardedImpu };
        assign(&mut public.kind, kind)
    });
    each(BARRED_IDENTITY, |public, _| assign(&mut public.barred, true));
    each(IMPLICIT_SET, |public, set| assign(&mut public.implicit_set, Some(set.to_owned())));
    each(ALIAS_SET, |public, set| assign(&mut public.alias_set, Some(set.to_owned())));
    each(REGISTRATION, |public, rest| {
        let (impi, state) = rest.rsplit_once(' ').ok_or("it is not URI IMPI STATE")?;
        public.state.insert(impi.to_owned(), parse(state)?);
        Ok(())
    });
    positions
}

fn assign<T>(field: &mut T, value: T) -> Result<(), String> {
    *field = value;
    Ok(())
}

fn read_profile(entry: &Entry, public: &mut PublicProfile, problems: &mut Vec<String>) {
    public.load(entry, problems);
    for (attribute, active) in [(ACTIVE_DSAI, true), (INACTIVE_DSAI, false)] {
        public.dsai.extend(entry.values(attribute).iter().map(|value| read_dsai(value, active)));
    }
    public.dsai.sort_by(|a, b| a.tag.cmp(&b.tag));
}

/// "TAG", or "TAG 20,30". A tag that holds a space is always followed by one.
fn read_dsai(value: &str, active: bool) -> Dsai {
    let split = value.rsplit_once(' ').and_then(|(tag, list)| {
        let priorities = list.split(',').filter(|priority| !priority.is_empty()).map(|priority| priority.parse().ok());
        Some((tag, priorities.collect::<Option<_>>()?))
    });
    let (tag, ifc_priorities) = split.unwrap_or((value, Vec::new()));
    Dsai { tag: tag.to_owned(), active, ifc_priorities }
}

fn read_data(entry: &Entry, service: &str) -> Result<RepositoryData, LdapError> {
    let bad = || LdapError::BadEntry { dn: entry.dn.clone(), problem: format!("{SEQUENCE_NUMBER} is not 0 to 65535") };
    let sequence = entry.parsed(SEQUENCE_NUMBER).ok_or_else(bad)?;
    let data = entry.text(SERVICE_DATA).unwrap_or_default();
    Ok(RepositoryData { service: service.to_owned(), sequence, data: data.to_owned() })
}
