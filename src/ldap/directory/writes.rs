//! A write, from the choice of its server until it is as durable as `ud.durability` asks.

use tokio::time::{Instant, sleep};

use super::{Directory, RETRY_PAUSE, label};
use crate::ldap::recording::{Operation, has_listener, record};
use crate::ldap::replication::Topology;
use crate::ldap::server::PROBE_TIMEOUT;
use crate::ldap::transaction::Failed;
use crate::ldap::{LdapError, Transactions, Update};

impl Directory {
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
        let before = topology.writer.progress.latest();
        let (outcome, is_held) = match topology.writer.write(updates, transactions, deadline).await {
            // The writer's clock was set back. A standby ignores such a change, although its contextCSN covers it.
            Ok(csns) if deleted.is_none() && csns.iter().all(|csn| before.context.covers(csn)) => (Ok(()), false),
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
}
