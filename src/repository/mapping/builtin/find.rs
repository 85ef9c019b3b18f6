//! Finding a subscriber's entries.
//!
//! The entries below a root repeat the identities that they serve. These hints let one search find them with the root.

use std::sync::{Arc, LazyLock};

use tokio::time::Instant;

use super::aliases::names_whole_set;
use super::lookup::HintedLookup;
use super::read::decode;
use crate::ldap::{Directory, Dn, Entry, Filter, LdapError, Search, Source, code, is_within, parent_of};
use crate::repository::mapping::batch::Batcher;
use crate::repository::mapping::interface::{Services, UniqueValue};
use crate::repository::mapping::owners::{most_specific, several_owners};
use crate::repository::mapping::schema::Tree;
use crate::repository::mapping::schema::attribute::*;
use crate::repository::mapping::stored::Stored;
use crate::subscriber::{Msisdn, Parts, PublicIdentity, Subscriber, UserIdentity, wildcard_keys};

static IDENTITIES: &[&str] =
    &[SUBSCRIBER_ID, PUBLIC_IDENTITY, SERVICE_IDENTITY, WILDCARDED_IDENTITY, WILDCARD_KEY, SERVED_BY];

static NUMBERS: &[&str] = &[MSISDN, BASIC_MSISDN, ADDITIONAL_MSISDN];

pub struct Finder {
    directory: Arc<Directory>,
    tree: Arc<Tree>,
    batcher: Batcher<HintedLookup>,
}

impl Finder {
    pub fn new(directory: Arc<Directory>, tree: Arc<Tree>) -> Self {
        Self { batcher: Batcher::new(directory.clone(), tree.subscribers.clone()), directory, tree }
    }

    pub async fn find(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<Subscriber>, LdapError> {
        let attributes = attributes_for(user, parts);
        let entries = match user {
            _ if parts.span_several_entries() => {
                let search = Search::below(&self.tree.subscribers, hinted(user, parts));
                Box::pin(self.directory.snapshot(Source::Any, &search, deadline)).await?
            }
            UserIdentity::Public(uri) => {
                let keys: Vec<String> = uri.stored_forms().map(|form| form.to_ascii().into_owned()).collect();
                let terms = keys.iter().flat_map(|key| hints(key, parts)).collect();
                let lookup = HintedLookup {
                    terms,
                    index: &[PUBLIC_IDENTITY],
                    keys,
                    services: parts.services.clone(),
                    attributes,
                };
                self.batcher.search(lookup, deadline).await?
            }
            UserIdentity::Msisdn(_) | UserIdentity::External(_) => {
                let (index, key): (&[&str], _) = match user {
                    UserIdentity::External(identifier) => (&[EXTERNAL_IDENTIFIER], identifier.as_str()),
                    number => (NUMBERS, number.as_str()),
                };
                let (terms, keys) = (vec![hinted(user, parts)], vec![key.to_owned()]);
                self.batcher
                    .search(HintedLookup { terms, index, keys, services: Vec::new(), attributes }, deadline)
                    .await?
            }
        };
        let entries = of_sole_owner(user, entries)?;
        let device =
            entries.first().filter(|_| !matches!(user, UserIdentity::Public(_))).map(|entry| self.key_of(entry));
        let found = match (assemble(entries)?, user) {
            (None, UserIdentity::Public(uri)) => {
                Box::pin(self.find_wildcard(Source::Any, uri, attributes, deadline)).await?
            }
            (found, _) => found,
        };
        let key = match (found, device) {
            (Some(stored), _) if has_all(&stored, user, parts) => return Ok(Some(stored.subscriber)),
            (Some(stored), _) => stored.key,
            (None, Some(key)) => key?,
            (None, None) => return Ok(None),
        };
        let whole = Box::pin(self.entries(Source::Any, &key, Services::Only(&parts.services), deadline)).await?;
        Ok(decode(whole)?.map(|stored| stored.subscriber))
    }

    pub async fn identify(&self, user: &UserIdentity, deadline: Instant) -> Result<Option<String>, LdapError> {
        let (filter, attributes) = (hinted(user, &Parts::default()), &[SUBSCRIBER_ID, PUBLIC_IDENTITY]);
        let entries = of_sole_owner(user, self.search(Source::Writer, filter, attributes, deadline).await?)?;
        match (entries.first(), user) {
            (Some(entry), _) => self.key_of(entry).map(Some),
            (None, UserIdentity::Public(uri)) => {
                let found = self.find_wildcard(Source::Writer, uri, IDENTITIES, deadline).await?;
                found.map(|stored| self.key_of(stored.root())).transpose()
            }
            (None, _) => Ok(None),
        }
    }

    /// For a change of repository data alone, the same search usually gives all that it takes:
    /// the subscriber without its service profiles, and without other data than that of `services`.
    pub async fn identify_for_update(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<(String, Option<Stored>)>, LdapError> {
        if !parts.basics && !parts.services.is_empty() {
            let parts = Parts { devices: true, ..parts.clone() };
            let search = Search::below(&self.tree.subscribers, hinted(user, &parts));
            let entries = of_sole_owner(user, self.directory.search(Source::Writer, &search, deadline).await?)?;
            if let Some(stored) = assemble(entries)? {
                let Subscriber { public_identities: publics, private_identities: devices, .. } = &stored.subscriber;
                let was_read = |impi: &String| devices.iter().any(|device| device.impi == *impi);
                let has_every_device =
                    publics.iter().all(|public| !public.state.is_empty() && public.state.keys().all(was_read));
                let is_enough = has_every_device && has_all(&stored, user, &parts);
                return Ok(Some((self.key_of(stored.root())?, is_enough.then_some(stored))));
            }
        }
        Ok(self.identify(user, deadline).await?.map(|id| (id, None)))
    }

    pub async fn owners(
        &self,
        values: &[UniqueValue],
        deadline: Instant,
    ) -> Result<Vec<(UniqueValue, String)>, LdapError> {
        let terms = values.iter().map(attributes_of).map(|(attributes, text)| Filter::equal(attributes[0], text));
        let attributes = [PUBLIC_IDENTITY, PRIVATE_IDENTITY, IMSI, MSISDN, EXTERNAL_IDENTIFIER];
        let mut owners = Vec::new();
        for entry in self.search(Source::Writer, Filter::any(terms), &attributes, deadline).await? {
            let owner = self.key_of(&entry).unwrap_or_else(|_| entry.dn.clone());
            let is_held = |value: &&UniqueValue| {
                let (attributes, text) = attributes_of(value);
                attributes.iter().any(|attribute| entry.values(attribute).contains(text))
            };
            owners.extend(values.iter().filter(is_held).map(|value| (value.clone(), owner.clone())));
        }
        Ok(owners)
    }

    pub async fn entries(
        &self,
        source: Source,
        id: &str,
        services: Services<'_>,
        deadline: Instant,
    ) -> Result<Vec<Entry>, LdapError> {
        let filter = with_services(services);
        match self.directory.snapshot(source, &Search::below(&self.tree.subscriber(id), filter), deadline).await {
            // No subscriber can have a name that the server finds impossible.
            Err(error) if error.code() == Some(code::INVALID_DN_SYNTAX) => Ok(Vec::new()),
            found => found,
        }
    }

    /// Searches all subscribers. Without `attributes`, entries come whole.
    async fn search(
        &self,
        source: Source,
        filter: Filter,
        attributes: &[&str],
        deadline: Instant,
    ) -> Result<Vec<Entry>, LdapError> {
        self.directory.search(source, &Search::below(&self.tree.subscribers, filter).only(attributes), deadline).await
    }

    /// The key of the subscriber that an entry is part of.
    pub fn key_of(&self, entry: &Entry) -> Result<String, LdapError> {
        let key = entry.dn.parse::<Dn>().ok().and_then(|dn| Some(self.tree.locate(&dn)?.0.to_owned()));
        key.ok_or_else(|| LdapError::BadEntry {
            dn: entry.dn.clone(),
            problem: format!("a subscriber must stand directly below {}", self.tree.subscribers),
        })
    }

    /// Wildcards are indexed by their literal start, or without one by their literal end.
    async fn find_wildcard(
        &self,
        source: Source,
        uri: &PublicIdentity,
        attributes: &'static [&'static str],
        deadline: Instant,
    ) -> Result<Option<Stored>, LdapError> {
        for keys in wildcard_keys(uri).into_iter().filter(|keys| !keys.is_empty()) {
            let terms: Vec<Filter> = keys.iter().map(|key| Filter::equal(WILDCARD_KEY, key)).collect();
            let roots = match source {
                Source::Any => {
                    let lookup = HintedLookup { terms, index: &[WILDCARD_KEY], keys, services: Vec::new(), attributes };
                    self.batcher.search(lookup, deadline).await?
                }
                Source::Writer => self.search(source, Filter::any(terms), attributes, deadline).await?,
            };
            let candidates = roots.into_iter().map(|root| assemble(vec![root])).collect::<Result<Vec<_>, _>>()?;
            if let Some(best) = most_specific(uri, candidates.into_iter().flatten())? {
                return Ok(Some(best));
            }
        }
        Ok(None)
    }
}

/// Matches the entries of a subscriber, save for the repository data that is not wanted.
pub fn with_services(services: Services<'_>) -> Filter {
    match services {
        Services::All => Filter::everything(),
        Services::Only(services) => {
            let wanted = services.iter().map(|service| Filter::equal(SERVICE_INDICATION, service));
            Filter::any([Filter::present(SERVICE_INDICATION).negated()].into_iter().chain(wanted))
        }
    }
}

/// Leaves the entries of the one subscriber that has `user`. A hint that another has kept by mistake brings in nothing.
fn of_sole_owner(user: &UserIdentity, entries: Vec<Entry>) -> Result<Vec<Entry>, LdapError> {
    if entries.len() < 2 {
        return Ok(entries);
    }
    let mut entries = prefer_exact(user, entries);
    // A number is in the subscriber's entry and in its device's, and either may have been left out.
    let mut owners = entries.iter().filter_map(|entry| match (entry.text(SUBSCRIBER_ID), user) {
        (Some(_), _) => Some(entry.dn.as_str()),
        (None, UserIdentity::Msisdn(_) | UserIdentity::External(_)) => Some(parent_of(&entry.dn)),
        (None, UserIdentity::Public(_)) => None,
    });
    let Some(owner) = owners.next().map(str::to_owned) else { return Ok(Vec::new()) };
    if let Some(other) = owners.find(|other| *other != owner) {
        return Err(several_owners(user.as_str(), &owner, other));
    }
    entries.retain(|entry| is_within(&entry.dn, &owner));
    Ok(entries)
}

fn assemble(entries: Vec<Entry>) -> Result<Option<Stored>, LdapError> {
    Ok(decode(entries)?.inspect(Stored::log_problems))
}

/// The attribute that is searched for a value, then its subtypes.
fn attributes_of(value: &UniqueValue) -> (&'static [&'static str], &String) {
    match value {
        UniqueValue::PublicIdentity(text) => (&[PUBLIC_IDENTITY], text),
        UniqueValue::PrivateIdentity(text) => (&[PRIVATE_IDENTITY], text),
        UniqueValue::Imsi(text) => (&[IMSI], text),
        UniqueValue::Msisdn(text) => (NUMBERS, text),
        UniqueValue::ExternalIdentifier(text) => (&[EXTERNAL_IDENTIFIER], text),
    }
}

/// Each attribute that is sent costs both ends more than finding its entry did, so the commonest pulls name theirs.
/// They name the same ones, so that they can share a search.
fn attributes_for(user: &UserIdentity, parts: &Parts) -> &'static [&'static str] {
    static STATES_AND_DATA: LazyLock<Vec<&str>> = LazyLock::new(|| {
        let data = [DATA_OWNER, DATA_IDENTITY, SERVICE_INDICATION, SEQUENCE_NUMBER, SERVICE_DATA];
        [IDENTITIES, &[REGISTRATION, ALIAS_SET], &data].concat()
    });
    match user {
        UserIdentity::Public(_) if !parts.basics => &STATES_AND_DATA,
        _ => &[],
    }
}

fn hinted(user: &UserIdentity, parts: &Parts) -> Filter {
    match user {
        UserIdentity::Public(uri) => Filter::any(uri.stored_forms().flat_map(|form| hints(&form.to_ascii(), parts))),
        UserIdentity::Msisdn(_) => Filter::equal(MSISDN, user.as_str()),
        UserIdentity::External(identifier) => Filter::equal(EXTERNAL_IDENTIFIER, identifier.as_str()),
    }
}

/// A local number finds the subscriber that has it with its context, and the one that has it without. The first wins.
fn prefer_exact(user: &UserIdentity, mut entries: Vec<Entry>) -> Vec<Entry> {
    if let UserIdentity::Public(uri) = user
        && uri.without_context().is_some()
    {
        let exact = uri.to_ascii();
        let is_exact =
            |entry: &Entry| entry.values(PUBLIC_IDENTITY).iter().any(|value| value.trim_matches(' ') == exact);
        if entries.iter().any(is_exact) {
            entries.retain(|entry| entry.text(SUBSCRIBER_ID).is_none() || is_exact(entry));
        }
    }
    entries
}

/// These terms find the root, and with it the entries that say that they serve this identity.
fn hints(uri: &str, parts: &Parts) -> Vec<Filter> {
    let data = || Filter::all([Filter::equal(DATA_IDENTITY, uri), Filter::one_of(SERVICE_INDICATION, &parts.services)]);
    let terms = [
        Some(Filter::equal(PUBLIC_IDENTITY, uri)),
        parts.devices.then(|| Filter::equal(SERVED_IDENTITY, uri)),
        parts.profile.then(|| Filter::equal(PROFILE_OF, uri)),
        (!parts.services.is_empty()).then(data),
    ];
    terms.into_iter().flatten().collect()
}

/// Whether the search is proved to have missed nothing. Hints may be lacking in entries that were added by hand.
fn has_all(stored: &Stored, user: &UserIdentity, parts: &Parts) -> bool {
    let subscriber = &stored.subscriber;
    let uri = match user {
        UserIdentity::Public(uri) => uri,
        UserIdentity::Msisdn(msisdn) => return has_all_for_number(subscriber, msisdn, parts),
        // Only its device's entry has it.
        UserIdentity::External(_) => return false,
    };
    let Some(public) = subscriber.distinct(uri) else {
        return !parts.devices && !parts.profile && parts.services.is_empty();
    };
    let was_read = |impi: &String| subscriber.private_identities.iter().any(|device| device.impi == *impi);
    let has_devices = !parts.devices || (!public.state.is_empty() && public.state.keys().all(was_read));
    let has_data = |service: &String| {
        let mut of_service = stored.entries.iter().filter(|entry| entry.text(SERVICE_INDICATION) == Some(service));
        of_service.any(|data| names_whole_set(data, subscriber, public))
    };
    has_devices && (subscriber.aliases(public).nth(1).is_none() || parts.services.iter().all(has_data))
}

fn has_all_for_number(subscriber: &Subscriber, msisdn: &Msisdn, parts: &Parts) -> bool {
    !parts.profile && parts.services.is_empty() && subscriber.devices_with(msisdn).next().is_some()
}
