//! The directory as a whole: an active writer, its standbys, and read replicas.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use url::Url;

use super::recording::{Operation, has_listener, record};
use super::server::{PROBE_TIMEOUT, Server};
use super::writers::Writers;
use super::{
    DirectorySettings, Dn, ENTRY_CSN, Entry, Found, LdapError, Link, LinkSettings, Search, Transactions, Update,
};

const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const REPAIR_INTERVAL: Duration = Duration::from_secs(1);

/// Where the LDAP work of a process is counted. An outcome is "ok", "conflict", "unknown", "timeout" or "error".
pub trait Observer: Send + Sync + 'static {
    fn searched(&self, took: Duration, outcome: &'static str);
    fn wrote(&self, took: Duration, outcome: &'static str);
}

fn label(outcome: Result<(), &LdapError>) -> &'static str {
    match outcome {
        Ok(()) => "ok",
        Err(error) if error.is_conflict() => "conflict",
        Err(LdapError::CommitUnknown) => "unknown",
        Err(LdapError::Timeout) => "timeout",
        Err(_) => "error",
    }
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
    settings: Arc<ArcSwap<DirectorySettings>>,
    writers: Writers,
    replicas: Vec<Arc<Server>>,
    next_replica: AtomicUsize,
    observer: Option<Arc<dyn Observer>>,
}

impl Directory {
    /// Connects to nothing yet.
    pub fn new(settings: DirectorySettings, observer: Option<Arc<dyn Observer>>) -> Arc<Self> {
        let shared = Arc::new(ArcSwap::from_pointee(settings.clone()));
        let servers = |urls: Vec<Url>| urls.into_iter().map(|url| Server::new(url, shared.clone())).collect::<Vec<_>>();
        let writers = Writers::new(servers(settings.writers), settings.model.writer_attribute);
        let replicas = servers(settings.replicas);
        Arc::new(Self { settings: shared, writers, replicas, next_replica: AtomicUsize::new(0), observer })
    }

    /// Waits for a writer, however long, unless the fault is one that only the operator can fix.
    pub async fn wait_until_up(&self) -> Result<(), LdapError> {
        let mut reported = None;
        loop {
            match self.connect().await {
                Err(error) if !error.is_permanent() => {
                    if reported.replace(error.clone()).is_none_or(|earlier| earlier != error) {
                        tracing::warn!(%error, "waiting for the repository");
                    }
                }
                outcome => return outcome,
            }
            sleep(PROBE_INTERVAL).await;
        }
    }

    /// One attempt to find the writer, and to see that transactions are safe on it.
    pub async fn connect(&self) -> Result<(), LdapError> {
        let writer = self.check_health().await?;
        self.writers.wait_for_handover().await;
        writer.prepare_writing(Instant::now() + 2 * PROBE_TIMEOUT).await
    }

    async fn check_health(&self) -> Result<Arc<Server>, LdapError> {
        tokio::join!(self.writers.check(), join_all(self.replicas.iter().map(|replica| replica.probe()))).0
    }

    /// Never returns.
    pub async fn keep_checking_health(&self) {
        tokio::join!(self.keep_probing(), self.keep_repairing());
    }

    async fn keep_repairing(&self) {
        loop {
            sleep(REPAIR_INTERVAL).await;
            if let Ok(writer) = self.writers.active()
                && self.is_up()
            {
                writer.retry_repairs().await;
            }
        }
    }

    async fn keep_probing(&self) {
        let mut trouble = None;
        loop {
            sleep(PROBE_INTERVAL).await;
            let now = self.check_health().await.err();
            match (&trouble, &now) {
                (None, Some(error)) => tracing::error!(%error, "the repository is down"),
                (Some(_), None) => tracing::info!("the repository is back"),
                _ => {}
            }
            trouble = now;
        }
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

    pub fn writer_url(&self) -> Option<Url> {
        self.writers.active().ok().map(|writer| writer.url.clone())
    }

    pub fn is_up(&self) -> bool {
        self.writers.active().is_ok_and(|writer| writer.is_up()) && !self.writers.is_handing_over()
    }

    /// A link of the caller's own to the active writer, for paged and persistent searches.
    pub async fn open_link(&self, deadline: Instant) -> Result<Link, LdapError> {
        self.writers.active()?.open(deadline).await
    }

    pub async fn search(
        &self,
        source: Source,
        search: &Search<'_>,
        deadline: Instant,
    ) -> Result<Vec<Entry>, LdapError> {
        Ok(self.search_any(source, search, deadline).await?.0.entries)
    }

    /// Like [`Self::search`], but never with half of a transaction. The attributes must include `entryCSN`.
    pub async fn snapshot(
        &self,
        mut source: Source,
        search: &Search<'_>,
        deadline: Instant,
    ) -> Result<Vec<Entry>, LdapError> {
        let versions = |entries: &[Entry]| -> BTreeSet<(String, Option<String>)> {
            entries.iter().map(|entry| (entry.dn.clone(), entry.parsed(ENTRY_CSN))).collect()
        };
        loop {
            let (found, replica) = self.search_any(source, search, deadline).await?;
            if let Some(replica) = replica {
                let is_whole =
                    !found.may_span_commits && found.entries.iter().all(|entry| replica.has_all_beside(entry));
                if is_whole || !self.is_up() {
                    return Ok(found.entries);
                }
                source = Source::Writer;
            } else if !found.may_span_commits || found.entries.len() < 2 {
                return Ok(found.entries);
            } else {
                let again = self.search(Source::Writer, &search.clone().only(&[ENTRY_CSN]), deadline).await?;
                if versions(&again) == versions(&found.entries) {
                    return Ok(found.entries);
                }
            }
        }
    }

    /// Also gives the replica, if one answered.
    async fn search_any(
        &self,
        source: Source,
        search: &Search<'_>,
        deadline: Instant,
    ) -> Result<(Found, Option<&Server>), LdapError> {
        let started = Instant::now();
        let found = self.route(source, search, started, deadline).await;
        let (took, outcome) = (started.elapsed(), found.as_ref().map(drop));
        tracing::debug!(base = search.base, filter = search.filter.as_str(), ?took, ?outcome, "LDAP search");
        record(Operation::Search(search, found.as_ref().map(|(found, _)| found)), took);
        self.observer.iter().for_each(|observer| observer.searched(took, label(outcome)));
        found
    }

    async fn route(
        &self,
        source: Source,
        search: &Search<'_>,
        now: Instant,
        deadline: Instant,
    ) -> Result<(Found, Option<&Server>), LdapError> {
        if let Some(replica) = self.replica().filter(|_| source == Source::Any) {
            // Half of the time is kept for the writer.
            let found = Box::pin(replica.search(search, now + deadline.saturating_duration_since(now) / 2)).await;
            if let Some(found) = found.ok().filter(|found| found.base_exists && replica.is_still_up()) {
                return Ok((found, Some(replica)));
            }
        }
        Ok((self.writers.active()?.search(search, deadline).await?, None))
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
        let recorded = has_listener().then(|| updates.clone());
        let written = self.writers.for_writing(deadline).await?.write(updates, transactions, deadline).await;
        let (took, outcome) = (started.elapsed(), written.as_ref().map(drop));
        tracing::debug!(dn = first, updates = count, ?took, ?outcome, "LDAP write");
        if let Some(updates) = &recorded {
            let is_transaction = count > 1 || transactions != Transactions::MultiEntry;
            record(Operation::Write { updates, is_transaction, outcome }, took);
        }
        self.observer.iter().for_each(|observer| observer.wrote(took, label(outcome)));
        written
    }

    /// To be awaited before the process exits, since slapd may crash when a transaction's link closes.
    pub async fn finish_writes(&self) {
        let deadline = Instant::now() + Duration::from_secs(3);
        for writer in &self.writers.servers {
            writer.finish_writes(deadline).await;
        }
    }

    /// For a process that is about to exit: finishes the writes, then ends each session with Unbind.
    pub async fn close(&self) {
        self.finish_writes().await;
        let unbinding = self.writers.servers.iter().chain(&self.replicas).map(|server| server.unbind());
        _ = tokio::time::timeout(Duration::from_millis(500), join_all(unbinding)).await;
    }

    pub fn status(&self) -> Vec<ServerStatus> {
        let active = self.writers.active().ok();
        let writers = self.writers.servers.iter().map(|server| {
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
