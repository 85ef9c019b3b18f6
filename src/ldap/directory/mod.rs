//! The directory as a whole: an active writer, its standbys, and read replicas.

mod reads;
mod status;
mod writes;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::join_all;
pub use reads::Source;
pub use status::{ServerStatus, WriteStatus};
use tokio::time::{Instant, sleep};
use url::Url;

use super::agreement::Agreement;
use super::replication::{Stall, Topology};
use super::server::{PROBE_TIMEOUT, Server};
use super::writers::Writers;
use super::{DirectorySettings, Dn, Durability, LdapError, Link, LinkSettings, Transactions};
use crate::cluster::Etcd;

const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const REPAIR_INTERVAL: Duration = Duration::from_secs(1);
/// Between two attempts while a server of a cluster restarts in its next role.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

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
        Topology { writer, record, standbys, safe_until: None }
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

    pub fn is_cluster(&self) -> bool {
        self.agreement.is_some()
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
}
