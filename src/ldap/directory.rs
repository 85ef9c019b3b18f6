//! The directory as a whole: an active writer, its standbys, and read replicas.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep};
use url::Url;

use super::agreement::Agreement;
use super::csn_time;
use super::recording::{Operation, has_listener, record};
use super::replication::{Stall, Topology};
use super::server::{PROBE_TIMEOUT, Server};
use super::transaction::Failed;
use super::writers::Writers;
use super::{
    DirectorySettings, Dn, Durability, ENTRY_CSN, Entry, Found, LdapError, Link, LinkSettings, Search, ServerStatus,
    Transactions, Update, WriteStatus,
};
use crate::cluster::Etcd;
use crate::support::clock;

const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const REPAIR_INTERVAL: Duration = Duration::from_secs(1);
/// Between two attempts while a server of a cluster restarts in its next role.
const RETRY_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_FAILOVER_MILLIS: i64 = 15_000;

/// Where the LDAP work of a process is counted. An outcome is "ok", "conflict", "unknown", "timeout" or "error".
pub trait Observer: Send + Sync + 'static {
    fn searched(&self, took: Duration, outcome: &'static str);
    fn wrote(&self, took: Duration, outcome: &'static str);
}

fn label(outcome: Result<(), &LdapError>) -> &'static str {
    match outcome {
        Ok(()) => "ok",
        Err(error) if error.is_conflict() => "conflict",
        Err(LdapError::CommitUnknown | LdapError::NotReplicated) => "unknown",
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

pub struct Directory {
    settings: Arc<ArcSwap<DirectorySettings>>,
    pub(super) writers: Writers,
    /// Where it is set, it chooses among `writers`.
    pub(super) agreement: Option<Agreement>,
    stall: Stall,
    replicas: Vec<Arc<Server>>,
    next_replica: AtomicUsize,
    observer: Option<Arc<dyn Observer>>,
}

impl Directory {
    /// Connects to nothing yet.
    pub fn new(settings: DirectorySettings, observer: Option<Arc<dyn Observer>>) -> Arc<Self> {
        let shared = Arc::new(ArcSwap::from_pointee(settings.clone()));
        let server = |url: &Url| Server::new(url.clone(), shared.clone());
        let servers: Vec<_> = settings.writers.iter().map(server).collect();
        let agreement = settings.etcd.map(|etcd| Agreement::new(Etcd::new(etcd, servers.len()), servers.clone()));
        let in_cluster = |url: &Url| servers.iter().find(|own| agreement.is_some() && own.url == *url).cloned();
        let replicas = settings.replicas.iter().map(|url| in_cluster(url).unwrap_or_else(|| server(url))).collect();
        let is_replicated = settings.durability == Durability::Replicated;
        let writers = Writers::new(servers, settings.model.writer_attribute, is_replicated);
        let (next_replica, stall) = Default::default();
        Arc::new(Self { settings: shared, writers, agreement, stall, replicas, next_replica, observer })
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
        if let Some(agreement) = &self.agreement {
            agreement.read().await;
        }
        let writer = self.check_health().await?;
        self.writers.wait_for_handover().await;
        writer.prepare_writing(Instant::now() + 2 * PROBE_TIMEOUT).await
    }

    async fn check_health(&self) -> Result<Arc<Server>, LdapError> {
        let probe = async |servers: &[Arc<Server>]| join_all(servers.iter().map(|server| server.probe())).await;
        let writer = match &self.agreement {
            None => tokio::join!(self.writers.check(), probe(&self.replicas)).0,
            Some(agreement) => {
                let checks = probe(&self.writers.servers).await;
                match agreement.for_reading() {
                    Ok(Topology { writer, .. }) => {
                        let mut checks = self.writers.servers.iter().zip(checks);
                        let own = checks.find(|(server, _)| Arc::ptr_eq(server, &writer));
                        own.and_then(|(_, check)| check.err()).map_or(Ok(writer), Err)
                    }
                    Err(error) => Err(error),
                }
            }
        };
        let reached = writer.as_ref().ok().map(|writer| writer.progress.latest());
        self.servers().for_each(|server| server.progress.measure_lag(reached.as_ref().map(|reached| &reached.context)));
        writer
    }

    /// Each once.
    fn servers(&self) -> impl Iterator<Item = &Arc<Server>> {
        self.writers.servers.iter().chain(self.replicas.iter().filter(|_| self.agreement.is_none()))
    }

    /// The writer as reads see it, which may take no writes at present.
    fn active(&self) -> Result<Arc<Server>, LdapError> {
        match &self.agreement {
            Some(agreement) => Ok(agreement.for_reading()?.writer),
            None => self.writers.active(),
        }
    }

    pub(super) async fn for_writing(&self, deadline: Instant) -> Result<Topology, LdapError> {
        match &self.agreement {
            Some(agreement) => agreement.for_writing(deadline).await,
            None => self.writers.for_writing(deadline).await.map(|(writer, record)| self.mirror(writer, record)),
        }
    }

    /// Without etcd. A read replica is never promoted, so its copy counts only while no standby is up.
    fn mirror(&self, writer: Arc<Server>, record: Option<super::Record>) -> Topology {
        let mut standbys: Vec<_> = self.writers.servers.iter().filter(|own| own.url != writer.url).cloned().collect();
        if !standbys.iter().any(|standby| standby.is_up()) {
            standbys.extend(self.replicas.iter().filter(|replica| replica.url != writer.url).cloned());
        }
        Topology { writer, record, standbys, start: None }
    }

    /// Never returns.
    pub async fn keep_checking_health(&self) {
        let following_etcd = join_all(self.agreement.iter().map(Agreement::keep_reading));
        tokio::join!(self.keep_probing(), self.keep_repairing(), following_etcd);
    }

    async fn keep_repairing(&self) {
        loop {
            sleep(REPAIR_INTERVAL).await;
            if let Ok(writer) = self.active()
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

    pub fn is_replicated(&self) -> bool {
        self.settings.load().durability == Durability::Replicated
    }

    pub fn writer_url(&self) -> Option<Url> {
        self.active().ok().map(|writer| writer.url.clone())
    }

    pub fn is_up(&self) -> bool {
        self.active().is_ok_and(|writer| writer.is_up()) && !self.writers.is_handing_over()
    }

    /// A link of the caller's own to the active writer, for paged and persistent searches.
    pub async fn open_link(&self, deadline: Instant) -> Result<Link, LdapError> {
        self.active()?.open(deadline).await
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
                if is_whole || (!self.is_up() && self.agreement.is_none()) {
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
        if let Some(agreement) = &self.agreement {
            return Box::pin(self.route_in_cluster(agreement, source, search, deadline)).await;
        }
        if let Some(replica) = self.replica(None).filter(|_| source == Source::Any)
            && let Some(found) = Box::pin(search_replica(replica, search, now, deadline)).await
        {
            return Ok((found, Some(replica)));
        }
        Ok((self.writers.active()?.search(search, deadline).await?, None))
    }

    /// Gives nothing that a failover could undo, and outlasts the restarts of a change of roles.
    async fn route_in_cluster(
        &self,
        agreement: &Agreement,
        source: Source,
        search: &Search<'_>,
        deadline: Instant,
    ) -> Result<(Found, Option<&Server>), LdapError> {
        let is_missing = source == Source::Any && !search.attributes.contains(&ENTRY_CSN);
        let attributes: Vec<&str> = search.attributes.iter().copied().chain(is_missing.then_some(ENTRY_CSN)).collect();
        let search = &search.clone().only(&attributes);
        loop {
            let attempt = async {
                let topology = agreement.for_reading()?;
                if let Some(replica) = self.replica(Some(&topology)).filter(|_| source == Source::Any)
                    && let Some(found) = search_replica(replica, search, Instant::now(), deadline).await
                    && found.entries.iter().all(|entry| replica.has_all_beside(entry))
                {
                    return Ok((found, Some(&**replica)));
                }
                let found = topology.writer.search(search, deadline).await?;
                // A writer that was deposed meanwhile may have put its data aside.
                if !found.base_exists || found.entries.is_empty() {
                    topology.writer.ensure_loaded(deadline).await?;
                }
                let unreplicated = topology.unreplicated(&found.entries).filter(|_| self.is_replicated());
                let Some(csn) = unreplicated else { return Ok((found, None)) };
                // Without a standby there can be no failover, unless it is this client that is cut off.
                let is_last_server = !topology.standbys.iter().any(|standby| standby.is_up())
                    && (agreement.writable().is_ok() || topology.start.is_none())
                    && csn_time(csn).is_some_and(|changed| changed + LONGEST_FAILOVER_MILLIS < clock::now_millis());
                let soon = deadline.min(Instant::now() + 5 * RETRY_PAUSE);
                match is_last_server || topology.until_held(&[csn], None, soon).await {
                    true => Ok((found, None)),
                    false => Err(LdapError::NoStandby),
                }
            };
            match attempt.await {
                Err(error) if error.passes_with_a_failover() && Instant::now() + 3 * RETRY_PAUSE < deadline => {
                    sleep(RETRY_PAUSE).await;
                    _ = tokio::time::timeout(RETRY_PAUSE, agreement.read()).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Those that pulls go to. In a cluster, the standbys stand in for a writer that is down.
    fn readable(&self, cluster: Option<&Topology>) -> impl Iterator<Item = &Arc<Server>> {
        let bound = self.settings.load().max_replica_lag;
        let listed =
            if cluster.is_some_and(|cluster| !cluster.writer.is_up()) { &self.writers.servers } else { &self.replicas };
        listed.iter().filter(move |server| {
            server.is_up()
                && bound.is_none_or(|bound| server.progress.lag().is_some_and(|lag| lag <= bound))
                && cluster.is_none_or(|cluster| cluster.following().any(|standby| Arc::ptr_eq(standby, server)))
        })
    }

    fn replica(&self, cluster: Option<&Topology>) -> Option<&Arc<Server>> {
        let count = Some(self.readable(cluster).count()).filter(|count| *count > 0)?;
        self.readable(cluster).nth(self.next_replica.fetch_add(1, Relaxed) % count)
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
        let (updates, transactions) = match &self.agreement {
            None => (updates, transactions),
            Some(_) if count > 1 => (self.settings.load().model.journal.enclose(updates), transactions),
            // A transaction without the journal could be missed by a standby that connects.
            Some(_) => (updates, Transactions::MultiEntry),
        };
        let written = match (self.is_replicated(), &self.agreement) {
            (true, _) => Box::pin(self.write_replicated(updates, transactions, deadline)).await,
            (false, agreement) => {
                let writer = match agreement {
                    Some(agreement) => agreement.for_writing(deadline).await?.writer,
                    None => self.writers.for_writing(deadline).await?.0,
                };
                writer.write(updates, transactions, deadline).await.map(drop).map_err(|failed| failed.error)
            }
        };
        let (took, outcome) = (started.elapsed(), written.as_ref().map(drop));
        tracing::debug!(dn = first, updates = count, ?took, ?outcome, "LDAP write");
        if let Some(updates) = &recorded {
            let is_transaction = count > 1 || transactions != Transactions::MultiEntry;
            record(Operation::Write { updates, is_transaction, outcome }, took);
        }
        self.observer.iter().for_each(|observer| observer.wrote(took, label(outcome)));
        written
    }

    async fn write_replicated(
        &self,
        updates: Vec<Update>,
        transactions: Transactions,
        deadline: Instant,
    ) -> Result<(), LdapError> {
        let topology = self.protected_writer(deadline).await?;
        let deleted =
            updates.last().filter(|last| matches!(last, Update::Delete { .. })).map(|last| last.dn().to_owned());
        let (outcome, is_held) = match topology.writer.write(updates, transactions, deadline).await {
            Ok(csns) => (Ok(()), topology.until_held(&csns, deleted.as_deref(), deadline).await),
            // Standbys hold the updates before the one that failed, until the repair reaches them.
            Err(Failed { error, rolled_back }) if rolled_back > 0 && error.code().is_some() => {
                (Err(error), topology.until_caught_up(deadline).await.is_ok())
            }
            Err(Failed { error, .. }) => return Err(error),
        };
        if !is_held {
            self.stall.note();
            return Err(LdapError::NotReplicated);
        }
        outcome
    }

    /// Waits for a writer that a standby follows.
    async fn protected_writer(&self, deadline: Instant) -> Result<Topology, LdapError> {
        loop {
            let topology = self.for_writing(deadline).await?;
            // The writer or its standbys may change meanwhile, so the wait is in steps.
            let step = (Instant::now() + PROBE_TIMEOUT).min(deadline - RETRY_PAUSE);
            match self.stall.wait_for_end(&topology, step).await {
                Ok(()) => return Ok(topology),
                Err(error) if Instant::now() + 3 * RETRY_PAUSE >= deadline => return Err(error),
                Err(_) => sleep(RETRY_PAUSE).await,
            }
            if let Some(agreement) = &self.agreement {
                _ = tokio::time::timeout_at(deadline, agreement.read()).await;
            }
        }
    }

    /// For a request that finds its write stored already: waits until that is as safe as a write of its own would be.
    pub async fn confirm_stored(&self, deadline: Instant) -> Result<(), LdapError> {
        if !self.is_replicated() {
            return Ok(());
        }
        Box::pin(async { self.protected_writer(deadline).await?.until_caught_up(deadline).await }).await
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
        let unbinding = self.servers().map(|server| server.unbind());
        _ = tokio::time::timeout(Duration::from_millis(500), join_all(unbinding)).await;
    }

    pub fn status(&self) -> Vec<ServerStatus> {
        let (active, cluster) = (self.active().ok(), self.agreement.as_ref().and_then(|own| own.for_reading().ok()));
        let readable: Vec<_> = self.readable(cluster.as_ref()).collect();
        let status = |(index, server): (usize, &Arc<Server>)| {
            let is_writer = active.as_ref().is_some_and(|active| Arc::ptr_eq(active, server));
            let other_role = if index < self.writers.servers.len() { "standby" } else { "replica" };
            let ((links, operations), up) = (server.load(), server.is_up());
            let lag = if is_writer { Some(Duration::ZERO) } else { server.progress.lag().filter(|_| up) };
            ServerStatus {
                url: server.url.to_string(),
                role: if is_writer { "writer" } else { other_role }.to_owned(),
                up,
                links,
                operations,
                lag_seconds: lag.map(|lag| lag.as_millis() as f64 / 1000.0),
                serves_reads: (is_writer && up && readable.is_empty())
                    || readable.iter().any(|own| Arc::ptr_eq(own, server)),
            }
        };
        self.servers().enumerate().map(status).collect()
    }

    pub fn write_status(&self) -> WriteStatus {
        let topology = match &self.agreement {
            Some(agreement) => agreement.writable(),
            None => self.writers.active().map(|writer| self.mirror(writer, self.writers.record())),
        };
        let problem = match topology {
            Err(error) => Some(error),
            Ok(_) if !self.is_up() => Some(LdapError::NoWriter),
            Ok(topology) => (self.is_replicated() && !topology.is_protected()).then_some(LdapError::NoStandby),
        };
        WriteStatus {
            durability: self.settings.load().durability,
            protected: self.is_replicated() && problem.is_none(),
            problem: problem.map(|problem| problem.to_string()),
            etcd_up: self.agreement.as_ref().map(Agreement::has_majority),
        }
    }
}

/// Half of the time is kept for the writer.
async fn search_replica(replica: &Server, search: &Search<'_>, now: Instant, deadline: Instant) -> Option<Found> {
    let found = replica.search(search, now + deadline.saturating_duration_since(now) / 2).await;
    found.ok().filter(|found| found.base_exists && replica.is_still_up())
}
