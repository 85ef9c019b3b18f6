//! The directory alone: one indexed search that returns the wanted data of one user or of several, and one durable transaction.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::pace::{Operation, Outcome};
use super::population::{self, Reservation, SERVICE, Sequences};
use crate::config::{Account, Config};
use crate::ldap::{
    Directory, DirectorySettings, Edit, Entry, Filter, Found, LdapError, Link, Search, Transactions, Update,
};
use crate::repository::mapping;
use crate::repository::schema::Tree;
use crate::repository::schema::attribute::*;
use crate::sh::client::successor;

const MOST_LINKS: usize = 16;

fn deadline() -> Instant {
    Instant::now() + Duration::from_secs(10)
}

fn failure(error: &LdapError) -> Outcome {
    if error.code().is_some() { Outcome::Refused } else { Outcome::Unanswered }
}

/// How many users one search is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SearchKind {
    One,
    Eight,
    /// Each user's identities and alias sets come too. Without them, a UDR cannot tell that the data is that user's.
    EightWithIdentities,
}

/// Half for repository data and half for user state, as the pulls are.
pub struct Searches {
    links: Vec<Link>,
    tree: Tree,
    subscribers: usize,
    kind: SearchKind,
}

impl Searches {
    pub async fn open(
        config: &Config,
        subscribers: usize,
        links: usize,
        kind: SearchKind,
    ) -> anyhow::Result<Arc<Self>> {
        let settings = config.directory(Account::FrontEnd)?;
        let opening = (0..links).map(|_| Link::open(&settings.writers[0], &settings.link, deadline()));
        let links = futures_util::future::try_join_all(opening).await?;
        Ok(Arc::new(Self { links, tree: Tree::new(&settings.base), subscribers, kind }))
    }
}

/// The subscriber whose state or data one search asks for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Wanted {
    is_data: bool,
    number: usize,
}

impl Wanted {
    fn filter(self) -> Filter {
        let uri = population::uri(self.number);
        match self.is_data {
            true => Filter::all([Filter::equal(DATA_IDENTITY, &uri), Filter::equal(SERVICE_INDICATION, SERVICE)]),
            false => Filter::equal(PUBLIC_IDENTITY, &uri),
        }
    }

    fn is_among(self, entries: &[Entry]) -> bool {
        let (Self { is_data, number }, rdn) = (self, format!("={},", population::id(self.number)));
        entries.iter().filter(|entry| entry.dn.contains(&rdn)).any(|entry| match is_data {
            true => entry
                .parsed(SEQUENCE_NUMBER)
                .is_some_and(|sequence| entry.text(SERVICE_DATA) == Some(&population::service_data(number, sequence))),
            false => {
                entry.text(REGISTRATION).and_then(|text| text.rsplit(' ').next())
                    == Some(population::state_name(number))
            }
        })
    }
}

impl Operation for Searches {
    async fn run(&self, worker: usize) -> Outcome {
        let random = |_| Wanted { is_data: fastrand::bool(), number: fastrand::usize(..self.subscribers) };
        // Plain terms first and each once, as in a front end's shared search.
        let mut wanted: BTreeSet<Wanted> = (0..self.users_each()).map(random).collect();
        let has_identities = self.kind == SearchKind::EightWithIdentities;
        if has_identities {
            wanted = wanted.into_iter().flat_map(|each| [each, Wanted { is_data: false, ..each }]).collect();
        }
        let attributes: &[&str] = match [wanted.first(), wanted.last()].map(|end| end.is_some_and(|end| end.is_data)) {
            _ if has_identities => &[PUBLIC_IDENTITY, ALIAS_SET, REGISTRATION, SEQUENCE_NUMBER, SERVICE_DATA],
            [true, _] => &[SEQUENCE_NUMBER, SERVICE_DATA],
            [_, false] => &[REGISTRATION],
            _ => &[REGISTRATION, SEQUENCE_NUMBER, SERVICE_DATA],
        };
        let filter = Filter::any(wanted.iter().map(|each| each.filter()));
        let search = Search::below(&self.tree.subscribers, filter).only(attributes);
        match self.links[worker % self.links.len()].search(&search, deadline()).await {
            Ok(Found { entries, .. }) => {
                Outcome::checked(entries.len() == wanted.len() && wanted.iter().all(|each| each.is_among(&entries)))
            }
            Err(error) => failure(&error),
        }
    }

    fn users_each(&self) -> usize {
        if self.kind == SearchKind::One { 1 } else { 8 }
    }
}

/// Each is one modify, of the sequence number and the data.
pub struct Writes {
    /// One for each worker, since a directory limits its own writes.
    directories: Vec<Arc<Directory>>,
    tree: Tree,
    sequences: Arc<Sequences>,
    subscribers: usize,
}

impl Writes {
    /// As a front end's transactions.
    pub fn transactions(config: &Config, subscribers: usize) -> anyhow::Result<Arc<Self>> {
        let settings = DirectorySettings { transactions: Transactions::Always, ..config.directory(Account::FrontEnd)? };
        Ok(Self::new(settings, &Arc::new(Sequences::new(Some(0))), subscribers))
    }

    /// As `ldapmodify` sends them.
    pub fn plain(config: &Config, sequences: &Arc<Sequences>) -> anyhow::Result<Arc<Self>> {
        let settings = config.directory(Account::Provisioning)?;
        Ok(Self::new(DirectorySettings { transactions: Transactions::MultiEntry, ..settings }, sequences, 0))
    }

    fn new(settings: DirectorySettings, sequences: &Arc<Sequences>, subscribers: usize) -> Arc<Self> {
        let directories = (0..MOST_LINKS).map(|_| Directory::new(settings.clone(), None)).collect();
        Arc::new(Self { directories, tree: Tree::new(&settings.base), sequences: sequences.clone(), subscribers })
    }

    pub async fn write(&self, worker: usize, reserved: &mut Reservation<'_>, sequence: u16) -> Outcome {
        let root = self.tree.subscriber(&population::id(reserved.number));
        let edits = vec![
            Edit::replace(SEQUENCE_NUMBER, [sequence]),
            Edit::Replace(SERVICE_DATA, vec![population::service_data(reserved.number, sequence)]),
        ];
        let dn = mapping::data_dn(&root, &population::uri(reserved.number), SERVICE);
        let update = Update::Modify { dn, edits, assertion: None };
        let written = self.directories[worker % MOST_LINKS].write(vec![update], deadline()).await;
        reserved.sequence = written.is_ok().then_some(sequence);
        written.map_or_else(|error| failure(&error), |()| Outcome::Correct)
    }
}

impl Operation for Writes {
    async fn run(&self, worker: usize) -> Outcome {
        let Some(mut reserved) = self.sequences.reserve(0..self.subscribers) else { return Outcome::Unanswered };
        let sequence = successor(reserved.sequence.unwrap_or(0));
        self.write(worker, &mut reserved, sequence).await
    }
}
