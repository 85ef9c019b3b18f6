//! The directory alone: one indexed search that returns the wanted data, and one durable transaction.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::pace::{Operation, Outcome};
use super::population::{self, Reservation, SERVICE, Sequences};
use crate::config::{Account, Config};
use crate::ldap::{Directory, DirectorySettings, Edit, Filter, LdapError, Link, Search, Transactions, Update};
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

/// Half for repository data and half for user state, as the pulls are.
pub struct Searches {
    links: Vec<Link>,
    tree: Tree,
    subscribers: usize,
}

impl Searches {
    pub async fn open(config: &Config, subscribers: usize, links: usize) -> anyhow::Result<Arc<Self>> {
        let settings = config.directory(Account::FrontEnd)?;
        let opening = (0..links).map(|_| Link::open(&settings.writers[0], &settings.link, deadline()));
        let links = futures_util::future::try_join_all(opening).await?;
        Ok(Arc::new(Self { links, tree: Tree::new(&settings.base), subscribers }))
    }
}

impl Operation for Searches {
    async fn run(&self, worker: usize) -> Outcome {
        let (number, wants_data) = (fastrand::usize(..self.subscribers), fastrand::bool());
        let uri = population::uri(number);
        let (filter, attributes): (_, &[&str]) = match wants_data {
            true => (
                Filter::all([Filter::equal(DATA_IDENTITY, &uri), Filter::equal(SERVICE_INDICATION, SERVICE)]),
                &[SEQUENCE_NUMBER, SERVICE_DATA],
            ),
            false => (Filter::equal(PUBLIC_IDENTITY, &uri), &[REGISTRATION]),
        };
        let search = Search::below(&self.tree.subscribers, filter).only(attributes);
        let entries = match self.links[worker % self.links.len()].search(&search, deadline()).await {
            Ok(found) => found.entries,
            Err(error) => return failure(&error),
        };
        let [entry] = &entries[..] else { return Outcome::Wrong };
        Outcome::checked(match wants_data {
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
