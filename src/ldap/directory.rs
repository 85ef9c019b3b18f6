//! The repository as one thing: an active writer, its stand-ins, and read replicas.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use url::Url;

use super::server::Server;
use super::{Dn, Entry, Found, LdapError, Link, LinkSettings, Observer, Search, Update};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Transactions {
    #[default]
    Always,
    /// A write to a single entry is sent alone.
    MultiEntry,
}

#[derive(Clone, Debug, Default)]
pub struct DirectorySettings {
    /// In order of preference.
    pub writers: Vec<Url>,
    pub replicas: Vec<Url>,
    pub base: Dn,
    pub link: LinkSettings,
    pub transactions: Transactions,
    /// What the operator states, for a slapd whose monitor cannot be read.
    pub slapd_threads: Option<u32>,
}

/// Where a search may go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Writer,
    /// A read replica if one is up, which may lag.
    Any,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServerStatus {
    pub url: String,
    /// "writer", "standby" or "replica".
    pub role: String,
    pub up: bool,
    pub links: usize,
    pub operations: usize,
}

pub struct Directory {
    pub(super) settings: Arc<ArcSwap<DirectorySettings>>,
    pub(super) writers: Vec<Arc<Server>>,
    pub(super) replicas: Vec<Arc<Server>>,
    pub(super) active: ArcSwapOption<Server>,
    pub(super) election: tokio::sync::Mutex<super::writers::Election>,
    /// With several writers: when the active one may be written to.
    pub(super) tenure: ArcSwapOption<super::writers::Tenure>,
    next_replica: AtomicUsize,
    observer: Option<Arc<dyn Observer>>,
}

impl Directory {
    /// Connects to nothing yet. With several writers, none is used before [`Self::check_health`] has chosen one.
    pub fn new(settings: DirectorySettings, observer: Option<Arc<dyn Observer>>) -> Arc<Self> {
        let shared = Arc::new(ArcSwap::from_pointee(settings.clone()));
        let servers = |urls: Vec<Url>| urls.into_iter().map(|url| Server::new(url, shared.clone())).collect::<Vec<_>>();
        let (writers, replicas) = (servers(settings.writers), servers(settings.replicas));
        let active = ArcSwapOption::new(writers.first().filter(|_| writers.len() == 1).cloned());
        let (election, tenure, next_replica) = Default::default();
        Arc::new(Self { settings: shared, writers, replicas, active, election, tenure, next_replica, observer })
    }

    /// Links opened from now on use these credentials and certificates.
    pub fn reload(&self, link: LinkSettings) {
        self.settings.store(Arc::new(DirectorySettings { link, ..DirectorySettings::clone(&self.settings.load()) }));
    }

    pub fn base(&self) -> Dn {
        self.settings.load().base.clone()
    }

    pub fn transactions(&self) -> Transactions {
        self.settings.load().transactions
    }

    pub(super) fn writer(&self) -> Result<Arc<Server>, LdapError> {
        self.active.load_full().ok_or(LdapError::NoWriter)
    }

    pub fn writer_url(&self) -> Option<Url> {
        self.writer().ok().map(|writer| writer.url.clone())
    }

    pub fn is_up(&self) -> bool {
        self.writer().is_ok_and(|writer| writer.is_up()) && !self.is_handing_over()
    }

    /// A link of the caller's own to the active writer, for paged and persistent searches.
    pub async fn open_link(&self, deadline: Instant) -> Result<Link, LdapError> {
        self.writer()?.open(deadline).await
    }

    pub async fn search(
        &self,
        source: Source,
        search: &Search<'_>,
        deadline: Instant,
    ) -> Result<Vec<Entry>, LdapError> {
        let started = Instant::now();
        let found = self.route(source, search, started, deadline).await;
        let (took, outcome) = (started.elapsed(), found.as_ref().map(drop));
        tracing::debug!(base = search.base, filter = search.filter.as_str(), ?took, ?outcome, "LDAP search");
        self.observer.iter().for_each(|observer| observer.searched(took, outcome));
        Ok(found?.entries)
    }

    async fn route(
        &self,
        source: Source,
        search: &Search<'_>,
        now: Instant,
        deadline: Instant,
    ) -> Result<Found, LdapError> {
        if let Some(replica) = self.replica().filter(|_| source == Source::Any) {
            // Half of the time is kept for the writer.
            let found = Box::pin(replica.search(search, now + deadline.saturating_duration_since(now) / 2)).await;
            if found.as_ref().is_ok_and(|found| found.base_exists) {
                return found;
            }
        }
        self.writer()?.search(search, deadline).await
    }

    fn replica(&self) -> Option<&Arc<Server>> {
        let up = || self.replicas.iter().filter(|replica| replica.is_up());
        let count = Some(up().count()).filter(|count| *count > 0)?;
        up().nth(self.next_replica.fetch_add(1, Relaxed) % count)
    }

    pub async fn entry(&self, dn: &str, deadline: Instant) -> Result<Option<Entry>, LdapError> {
        Ok(self.search(Source::Writer, &Search::entry(dn), deadline).await?.pop())
    }

    /// All of the updates or none. Only the first should be able to fail: see `repair`.
    pub async fn write(&self, updates: Vec<Update>, deadline: Instant) -> Result<(), LdapError> {
        self.write_as(updates, self.transactions(), deadline).await
    }

    /// For bookkeeping in one entry, which is no user data and gains nothing from a transaction.
    pub async fn write_alone(&self, update: Update, deadline: Instant) -> Result<(), LdapError> {
        self.write_as(vec![update], Transactions::MultiEntry, deadline).await
    }

    async fn write_as(
        &self,
        updates: Vec<Update>,
        transactions: Transactions,
        deadline: Instant,
    ) -> Result<(), LdapError> {
        let Some(first) = updates.first().map(|update| update.dn().to_owned()) else { return Ok(()) };
        let (started, count) = (Instant::now(), updates.len());
        let written = self.writer_in_tenure(deadline).await?.write(updates, transactions, deadline).await;
        let (took, outcome) = (started.elapsed(), written.as_ref().map(drop));
        tracing::debug!(dn = first, updates = count, ?took, ?outcome, "LDAP write");
        self.observer.iter().for_each(|observer| observer.wrote(took, outcome));
        written
    }

    /// To be awaited before the process exits, since slapd may crash when a transaction's link closes.
    pub async fn finish_writes(&self) {
        let deadline = Instant::now() + Duration::from_secs(3);
        for writer in &self.writers {
            writer.finish_writes(deadline).await;
        }
    }

    /// For a process that is about to exit: finishes the writes, then ends each session with Unbind.
    pub async fn close(&self) {
        self.finish_writes().await;
        let unbinding = self.writers.iter().chain(&self.replicas).map(|server| server.unbind());
        _ = tokio::time::timeout(Duration::from_millis(500), futures_util::future::join_all(unbinding)).await;
    }

    pub fn status(&self) -> Vec<ServerStatus> {
        let active = self.writer().ok();
        let writers = self.writers.iter().map(|server| {
            (
                server,
                if active.as_ref().is_some_and(|active| Arc::ptr_eq(active, server)) { "writer" } else { "standby" },
            )
        });
        let status = |(server, role): (&Arc<Server>, &str)| {
            let (links, operations) = server.load();
            ServerStatus { url: server.url.to_string(), role: role.to_owned(), up: server.is_up(), links, operations }
        };
        writers.chain(self.replicas.iter().map(|server| (server, "replica"))).map(status).collect()
    }
}
