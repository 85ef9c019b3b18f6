//! A node's work while its server is the writer.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::time::{Instant, sleep, timeout};

use super::clock_watch::Reading;
use super::database::History;
use super::holding::context_of;
use super::slapd_conf::Role;
use super::{Cluster, HANG, LOCK_LIFE, Node, SHORT_TICK, TICK, Trouble, record_of};
use crate::cluster::{Phase, State, Term};
use crate::ldap::{ENTRY_CSN, Edit, Filter, LdapError, Link, Search, Update, csn_at, csn_time};
use crate::support::clock;

/// In a switchover, for the clients to learn of it and end their writes.
const QUIET_TIME: Duration = Duration::from_millis(800);
const CATCH_UP_TIME: Duration = Duration::from_secs(4);
const REWRITTEN_A_SEARCH: usize = 500;
/// In place of a record. The CSN of the last heartbeat follows, for a promotion that has to start again.
const IN_PROMOTION: &str = "promotion after ";

impl Node {
    /// Returns when the term is over, or slapd has failed.
    pub(super) async fn write(&mut self, state: &State, term: &Term) -> anyhow::Result<()> {
        let holding = self.slapd.holding(&self.cluster.model).await?;
        // The data may have been lost since its report.
        let Some(holding) = holding.filter(|holding| holding.complete >= term.start) else {
            return self.report(state).await;
        };
        let mut clock = Reading::now();
        // CSNs are times, and a standby ignores a change that is not later than its last.
        let ahead = csn_time(&holding.newest).unwrap_or_default() - clock::now_millis();
        ensure!(ahead < 0, "waiting for this host's clock to pass the last change, {}", holding.newest);
        let set_back_to = self.slapd.database.history()?.and_then(|history| history.set_back_to);
        let history = History { term: term.number, is_writer: true, lacks_context: true, ..History::default() };
        self.slapd.database.record(&History { set_back_to: set_back_to.clone(), ..history.clone() })?;
        // A session log starts at the contextCSN, and would hide a deletion beyond that.
        let has_session_log = holding.is_exact && holding.newest == holding.complete;
        let link = self.slapd.start(Role::Writer { has_session_log }).await?;
        let (cluster, suffix) = (&self.cluster, self.slapd.conf.suffix.to_string());
        let last_beat = cluster.leave_former_term(&link).await.context("cannot promote this server")?;
        if let Some(oldest) = set_back_to {
            cluster.rewrite_changes(&link, &suffix, &oldest, &holding.newest).await?;
            self.slapd.database.record(&history)?;
        }
        cluster.promote(&link, term, &last_beat).await.context("cannot promote this server")?;
        self.slapd.has_written = true;
        tracing::info!(term = term.number, "this server is the writer");
        let outcome = tokio::select! {
            failure = cluster.keep_beating(&link, term) => Err(failure).context("the writer's slapd has failed"),
            () = cluster.until_deposed(&link, term, &suffix) => Ok(()),
            () = until_set_back(&mut clock) => Ok(()),
        };
        if let Some(millis) = Reading::now().set_back_to(clock) {
            tracing::warn!("this host's clock was set back, so its term ends");
            // As after a crash, the standbys then compare all entries, and this server is loaded anew unless it wins.
            self.slapd.has_written = false;
            self.slapd.database.record(&History { set_back_to: Some(csn_at(millis)), ..history })?;
        }
        outcome
    }
}

/// Leaves the last reading from before the step.
async fn until_set_back(clock: &mut Reading) {
    while let Some(now) = Some(Reading::now()).filter(|now| now.set_back_to(*clock).is_none()) {
        *clock = now;
        sleep(SHORT_TICK).await;
    }
}

impl Cluster {
    /// Gives a new CSN to each entry whose own is in this range, so that the standbys take it.
    async fn rewrite_changes(&self, link: &Link, suffix: &str, oldest: &str, newest: &str) -> Result<(), LdapError> {
        let range = Filter::all([Filter::at_least(ENTRY_CSN, oldest), Filter::at_most(ENTRY_CSN, newest)]);
        let search = Search::below(suffix, range).only(&["1.1"]).at_most(REWRITTEN_A_SEARCH);
        while let entries @ [_, ..] = &link.search(&search, Instant::now() + HANG).await?.entries[..] {
            for entry in entries {
                link.write(&(self.model.journal.touch)(&entry.dn, None), Instant::now() + HANG).await?;
            }
        }
        Ok(())
    }

    /// Must be the first write. Each write raises the contextCSN, and while the marker has the former record, a client
    /// of the former writer would take that for a copy of its own change. Gives the CSN of the last heartbeat.
    async fn leave_former_term(&self, link: &Link) -> Result<String, LdapError> {
        let (deadline, attribute) = (Instant::now() + HANG, self.model.writer_attribute);
        let marker = link.search(&Search::entry(&self.model.marker), deadline).await?.entries.pop();
        let marker = marker.ok_or_else(|| LdapError::NoTree(self.model.marker.clone()))?;
        (self.model.check_marker)(&marker)?;
        let kept = marker.text(attribute).and_then(|text| text.strip_prefix(IN_PROMOTION));
        let last_beat = kept.or(marker.text(ENTRY_CSN)).unwrap_or_default().to_owned();
        let edits = vec![Edit::replace(attribute, [format!("{IN_PROMOTION}{last_beat}")])];
        link.write(&Update::Modify { dn: marker.dn, edits, assertion: None }, deadline).await?;
        Ok(last_beat)
    }

    async fn promote(&self, link: &Link, term: &Term, last_beat: &str) -> anyhow::Result<()> {
        // A journal from before the last heartbeat is that of a transaction which was rolled back.
        self.model.journal.recover(link, last_beat, Instant::now() + HANG).await?;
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
