//! Health checks, and the choice of the one writer that all clients use.
//!
//! Two writers of a mirror could each grant the same sequence number. So the choice is recorded in the directory,
//! and stands until that writer fails: one that comes back may still lack what was written meanwhile.
//! A new writer is not written to until every client has had time to learn of it, and to leave the old one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::server::Server;
use super::{Directory, Edit, Entry, Filter, LdapError, Search, Transactions, Update};
use crate::repository::schema::{FORMAT_VERSION, Tree, attribute};
use crate::support::clock;

const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const PROBE_TIMEOUT: Duration = Duration::from_millis(1500);
/// A writer that is back within this time keeps its place.
const GRACE: Duration = Duration::from_secs(2);
/// A client whose last check is older, as after a freeze, checks again before it writes.
const CHECK_LIFE: Duration = Duration::from_secs(2);
/// From the recording of a new writer to the first write there. Longer than `CHECK_LIFE`.
const HANDOVER: Duration = Duration::from_secs(3);
const REPAIR_INTERVAL: Duration = Duration::from_secs(1);

/// The value of `hssActiveWriter`. Positions count from 1, in `ud.ldap`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Record {
    epoch: u64,
    position: usize,
}

impl Record {
    /// What holds until one is stored.
    const FIRST: Self = Self { epoch: 0, position: 1 };

    fn of(marker: &Entry) -> Option<Self> {
        let (epoch, position) = marker.text(attribute::ACTIVE_WRITER)?.split_once(' ')?;
        Some(Self { epoch: epoch.parse().ok()?, position: position.parse().ok()? })
    }
}

/// The time in which this client may write to a server.
pub(super) struct Tenure {
    server: Arc<Server>,
    record: Record,
    from: Instant,
    until: Instant,
}

/// What is left of the handover that the marker's last change began. An `entryCSN` starts with its time.
fn handover_left(marker: &Entry, now_millis: i64) -> Duration {
    let changed = marker.text(attribute::ENTRY_CSN).and_then(|csn| {
        let time = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S%.f", csn.split_once('Z')?.0).ok()?;
        jiff::tz::Offset::UTC.to_timestamp(time).ok()
    });
    let age = changed.map_or(0, |changed| now_millis - changed.as_millisecond());
    HANDOVER.saturating_sub(Duration::from_millis(age.max(0) as u64))
}

#[derive(Debug)]
pub(super) struct Election {
    record: Record,
    answered: Option<Instant>,
}

impl Default for Election {
    fn default() -> Self {
        Self { record: Record::FIRST, answered: None }
    }
}

#[derive(Debug, PartialEq, Eq)]
enum Decision {
    Use(usize),
    Promote(Record),
    Wait,
}

impl Election {
    /// `seen` has, for each writer that answered, the record that it holds.
    fn decide(&mut self, seen: &[Option<Option<Record>>], now: Instant) -> Decision {
        let records = seen.iter().flatten().flatten().copied().chain([self.record]);
        let newest = records.max_by_key(|record| (record.epoch, std::cmp::Reverse(record.position)));
        self.record = newest.unwrap_or(self.record);
        let index = self.record.position.wrapping_sub(1);
        // A writer that lacks the record lacks what was written before it, too.
        if seen.get(index).copied().flatten().is_some_and(|own| own.unwrap_or(Record::FIRST) == self.record) {
            self.answered = Some(now);
            return Decision::Use(index);
        }
        match seen.iter().position(Option::is_some) {
            Some(index) if self.answered.is_none_or(|answered| now >= answered + GRACE) => {
                Decision::Promote(Record { epoch: self.record.epoch.saturating_add(1), position: index + 1 })
            }
            _ => Decision::Wait,
        }
    }
}

impl Directory {
    /// Waits for a writer, however long, unless the fault is one that only the operator can mend.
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
        let writer = self.check_health(&mut *self.election.lock().await).await?;
        if let Some(tenure) = self.tenure.load_full() {
            sleep_until(tenure.from).await;
        }
        writer.prepare_writing(Instant::now() + 2 * PROBE_TIMEOUT).await
    }

    pub(super) fn is_handing_over(&self) -> bool {
        self.tenure.load().as_ref().is_some_and(|tenure| Instant::now() < tenure.from)
    }

    /// The server that this client may write to now, as far as a recent check shows.
    pub(super) async fn writer_in_tenure(&self, deadline: Instant) -> Result<Arc<Server>, LdapError> {
        if self.writers.len() == 1 {
            return self.writer();
        }
        let checked = || self.tenure.load_full().filter(|tenure| Instant::now() < tenure.until);
        loop {
            match checked() {
                Some(tenure) if tenure.from <= Instant::now() => return Ok(tenure.server.clone()),
                Some(tenure) if tenure.from < deadline => sleep_until(tenure.from).await,
                Some(_) => return Err(LdapError::NoWriter),
                None => {
                    let mut election = timeout_at(deadline, self.election.lock()).await?;
                    if checked().is_none() {
                        timeout_at(deadline, Box::pin(self.check_health(&mut election))).await??;
                    }
                }
            }
        }
    }

    /// Never returns.
    pub async fn keep_checking_health(&self) {
        tokio::join!(self.keep_probing(), self.keep_repairing());
    }

    async fn keep_repairing(&self) {
        loop {
            sleep(REPAIR_INTERVAL).await;
            if let Ok(writer) = self.writer()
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
            let now = self.check_health(&mut *self.election.lock().await).await.err();
            match (&trouble, &now) {
                (None, Some(error)) => tracing::error!(%error, "the repository is down"),
                (Some(_), None) => tracing::info!("the repository is back"),
                _ => {}
            }
            trouble = now;
        }
    }

    async fn check_health(&self, election: &mut Election) -> Result<Arc<Server>, LdapError> {
        let marker = Tree::new(&self.base()).marker;
        let mut markers =
            join_all(self.writers.iter().chain(&self.replicas).map(|server| probe(server, &marker))).await;
        markers.truncate(self.writers.len());
        if let [only] = &self.writers[..] {
            return markers.remove(0).map(|_| only.clone());
        }
        let seen: Vec<_> = markers.iter().map(|marker| marker.as_ref().ok().map(Record::of)).collect();
        let decision = election.decide(&seen, Instant::now());
        let former = self.tenure.load_full().filter(|tenure| tenure.record == election.record);
        if former.is_none() || matches!(decision, Decision::Promote(_)) {
            self.tenure.store(None);
        }
        let (index, from) = match (decision, former) {
            (Decision::Use(index), Some(tenure)) => (index, tenure.from),
            (Decision::Use(index), None) if election.record == Record::FIRST => (index, Instant::now()),
            (Decision::Use(index), None) => {
                (index, Instant::now() + handover_left(&markers.swap_remove(index)?, clock::now_millis()))
            }
            (Decision::Promote(record), _) => {
                let index = record.position - 1;
                promote(&self.writers[index], &markers.swap_remove(index)?, record).await?;
                (election.record, election.answered) = (record, Some(Instant::now()));
                (index, Instant::now() + HANDOVER)
            }
            (Decision::Wait, _) => {
                return Err(markers.into_iter().find_map(Result::err).unwrap_or(LdapError::NoWriter));
            }
        };
        let (writer, until) = (self.writers[index].clone(), Instant::now() + CHECK_LIFE);
        self.tenure.store(Some(Arc::new(Tenure { server: writer.clone(), record: election.record, from, until })));
        if self.active.swap(Some(writer.clone())).is_some_and(|former| !Arc::ptr_eq(&former, &writer)) {
            tracing::warn!(url = %writer.url, "writes now go to another server");
        }
        Ok(writer)
    }
}

async fn probe(server: &Server, marker: &str) -> Result<Entry, LdapError> {
    let found = server.probe(&Search::entry(marker), Instant::now() + PROBE_TIMEOUT).await;
    let checked = found.and_then(|mut found| {
        let entry = found.entries.pop().ok_or_else(|| LdapError::NoTree(marker.to_owned()))?;
        match entry.parsed(attribute::FORMAT_VERSION).ok_or_else(|| LdapError::NoTree(marker.to_owned()))? {
            found if found > FORMAT_VERSION => Err(LdapError::NewerFormat { found, known: FORMAT_VERSION }),
            _ => Ok(entry),
        }
    });
    server.is_up.store(checked.is_ok(), Relaxed);
    checked
}

async fn promote(server: &Arc<Server>, marker: &Entry, record: Record) -> Result<(), LdapError> {
    let assertion = match marker.text(attribute::ACTIVE_WRITER) {
        Some(former) => Filter::equal(attribute::ACTIVE_WRITER, former),
        None => Filter::present(attribute::ACTIVE_WRITER).negated(),
    };
    let edits = vec![Edit::replace(attribute::ACTIVE_WRITER, [format!("{} {}", record.epoch, record.position)])];
    let update = Update::Modify { dn: marker.dn.clone(), edits, assertion: Some(assertion) };
    match server.write(vec![update], Transactions::MultiEntry, Instant::now() + PROBE_TIMEOUT).await {
        // Another client was first; the next check follows what it recorded.
        Err(error) if error.is_conflict() => Err(LdapError::NoWriter),
        outcome => outcome,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND_WRITER: Record = Record { epoch: 1, position: 2 };

    #[test]
    fn a_standby_is_promoted_after_the_grace_and_keeps_its_place() {
        let (mut election, start) = (Election::default(), Instant::now());
        assert_eq!(election.decide(&[Some(None), Some(None)], start), Decision::Use(0));
        assert_eq!(election.decide(&[None, Some(None)], start + GRACE / 2), Decision::Wait);
        assert_eq!(election.decide(&[None, Some(None)], start + GRACE), Decision::Promote(SECOND_WRITER));
        assert_eq!(election.decide(&[Some(None), Some(Some(SECOND_WRITER))], start + GRACE), Decision::Use(1));
    }

    #[test]
    fn a_writer_is_not_used_before_its_own_appointment_has_reached_it() {
        let (mut election, start) = (Election::default(), Instant::now());
        assert_eq!(election.decide(&[Some(None), Some(None)], start), Decision::Use(0));
        assert_eq!(election.decide(&[Some(Some(SECOND_WRITER)), Some(None)], start), Decision::Wait);
        assert_eq!(election.decide(&[Some(Some(SECOND_WRITER)); 2], start), Decision::Use(1));
    }

    #[test]
    fn a_handover_counts_from_the_change_of_the_record() {
        let marker = Entry::default().with(attribute::ENTRY_CSN, ["19700101000010.250000Z#000000#001#000000"]);
        let left = [0, 11_250, 99_000].map(|now| handover_left(&marker, now));
        assert_eq!(left, [HANDOVER, HANDOVER - Duration::from_secs(1), Duration::ZERO]);
        assert_eq!(handover_left(&Entry::default(), 99_000), HANDOVER);
    }

    #[test]
    fn a_stale_writer_that_returns_is_not_used_unannounced() {
        let (mut election, start) = (Election::default(), Instant::now());
        assert_eq!(election.decide(&[None, Some(Some(SECOND_WRITER))], start), Decision::Use(1));
        assert_eq!(election.decide(&[Some(None), None], start), Decision::Wait);
        assert_eq!(
            election.decide(&[Some(None), None], start + GRACE),
            Decision::Promote(Record { epoch: 2, position: 1 })
        );
    }
}
