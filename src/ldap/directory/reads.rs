//! Which server answers a search, and when its answer may be used.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::time::{Instant, sleep};

use super::{Directory, RETRY_PAUSE, label};
use crate::ldap::agreement::Agreement;
use crate::ldap::recording::{Operation, record};
use crate::ldap::replication::Topology;
use crate::ldap::server::Server;
use crate::ldap::{ENTRY_CSN, Entry, Found, LdapError, Search, csn_time};
use crate::support::clock;

const LONGEST_FAILOVER_MILLIS: i64 = 15_000;

/// Where a search may go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Writer,
    /// A read replica if one is up, which may lag.
    Any,
}

impl Directory {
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
                    && (agreement.writable().is_ok() || topology.safe_until.is_none())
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
    pub(super) fn readable(&self, cluster: Option<&Topology>) -> impl Iterator<Item = &Arc<Server>> {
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
}

/// Half of the time is kept for the writer.
async fn search_replica(replica: &Server, search: &Search<'_>, now: Instant, deadline: Instant) -> Option<Found> {
    let found = replica.search(search, now + deadline.saturating_duration_since(now) / 2).await;
    found.ok().filter(|found| found.base_exists && replica.is_still_up())
}
