//! A node's work while its server is the writer.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::time::{Instant, sleep, timeout};

use super::database::History;
use super::holding::context_of;
use super::slapd_conf::Role;
use super::{Cluster, HANG, LOCK_LIFE, Node, SHORT_TICK, TICK, Trouble, record_of};
use crate::cluster::{Phase, State, Term};
use crate::ldap::{ENTRY_CSN, LdapError, Link, Search, Update, csn_time};
use crate::support::clock;

/// In a switchover, for the clients to learn of it and end their writes.
const QUIET_TIME: Duration = Duration::from_millis(800);
const CATCH_UP_TIME: Duration = Duration::from_secs(4);

impl Node {
    /// Returns when the term is over, or slapd has failed.
    pub(super) async fn write(&mut self, state: &State, term: &Term) -> anyhow::Result<()> {
        let holding = self.slapd.holding(&self.cluster.model).await?;
        // The data may have been lost since its report.
        let Some(holding) = holding.filter(|holding| holding.complete >= term.start) else {
            return self.report(state).await;
        };
        // CSNs are times, and a standby ignores a change that is not later than its last.
        let ahead = csn_time(&holding.newest).unwrap_or_default() - clock::now_millis();
        ensure!(ahead < 0, "waiting for this host's clock to pass the last change, {}", holding.newest);
        let history = History { term: term.number, is_writer: true, lacks_context: true, before_joining: None };
        self.slapd.database.record(&history)?;
        // A session log starts at the contextCSN, and would hide a deletion beyond that.
        let has_session_log = holding.is_exact && holding.newest == holding.complete;
        let link = self.slapd.start(Role::Writer { has_session_log }).await?;
        let (cluster, suffix) = (&self.cluster, self.slapd.conf.suffix.to_string());
        cluster.promote(&link, term).await.context("cannot promote this server")?;
        self.slapd.has_written = true;
        tracing::info!(term = term.number, "this server is the writer");
        tokio::select! {
            failure = cluster.keep_beating(&link, term) => Err(failure).context("the writer's slapd has failed"),
            () = cluster.until_deposed(&link, term, &suffix) => Ok(()),
        }
    }
}

impl Cluster {
    async fn promote(&self, link: &Link, term: &Term) -> anyhow::Result<()> {
        let deadline = Instant::now() + HANG;
        let marker = link.search(&Search::entry(&self.model.marker), deadline).await?.entries.pop();
        let marker = marker.ok_or_else(|| LdapError::NoTree(self.model.marker.clone()))?;
        (self.model.check_marker)(&marker)?;
        // A journal from before the last heartbeat is that of a transaction which was rolled back.
        self.model.journal.recover(link, marker.text(ENTRY_CSN).unwrap_or_default(), deadline).await?;
        Ok(self.beat(link, term).await?)
    }

    /// Writes the term's record. That shows the standbys a writer at work, and moves a contextCSN that stayed behind.
    async fn beat(&self, link: &Link, term: &Term) -> Result<(), LdapError> {
        let edits = vec![record_of(term).edit(self.model.writer_attribute)];
        let update = Update::Modify { dn: self.model.marker.clone(), edits, assertion: None };
        link.write(&update, Instant::now() + HANG.max(self.failover_after)).await
    }

    async fn keep_beating(&self, link: &Link, term: &Term) -> LdapError {
        let mut locks = HashMap::new();
        loop {
            sleep(TICK).await;
            if let Err(error) = self.beat(link, term).await.and(self.expire_locks(link, &mut locks).await) {
                return error;
            }
        }
    }

    /// `seen` has the time at which each was first seen.
    async fn expire_locks(&self, link: &Link, seen: &mut HashMap<String, Instant>) -> Result<(), LdapError> {
        let (journal, deadline) = (&self.model.journal, Instant::now() + HANG);
        let entry = link.search(&Search::entry(&journal.entry.dn), deadline).await?.entries.pop().unwrap_or_default();
        let owners = entry.values(journal.lock_attribute);
        seen.retain(|owner, _| owners.contains(owner));
        for owner in owners {
            if seen.entry(owner.clone()).or_insert_with(Instant::now).elapsed() > LOCK_LIFE {
                link.write(&journal.unlock(owner), deadline).await.or_else(LdapError::ignore_conflict)?;
            }
        }
        Ok(())
    }

    /// Without etcd it goes on, since no write is acknowledged once the standbys have left.
    async fn until_deposed(&self, link: &Link, term: &Term, suffix: &str) {
        let mut trouble = Trouble::default();
        let open_for_writes = |state: &mut State| {
            if state.is_in(term) && state.phase == Phase::Promotion {
                state.phase = Phase::Writing;
            }
        };
        loop {
            match trouble.note(self.etcd.change(open_for_writes).await.map_err(Into::into)) {
                Some(state) if !state.is_in(term) => return,
                Some(State { phase: Phase::Switchover(successor), .. }) => {
                    sleep(QUIET_TIME).await;
                    // If it has not caught up, the election keeps this server.
                    _ = timeout(CATCH_UP_TIME, self.until_caught_up(link, successor, suffix)).await;
                    return;
                }
                _ => sleep(TICK).await,
            }
        }
    }

    async fn until_caught_up(&self, own: &Link, successor: usize, suffix: &str) -> Result<(), LdapError> {
        let deadline = Instant::now() + CATCH_UP_TIME;
        let other = self.connect(successor, deadline).await?;
        while context_of(&other, suffix, deadline).await? < context_of(own, suffix, deadline).await? {
            sleep(SHORT_TICK).await;
        }
        Ok(())
    }
}
