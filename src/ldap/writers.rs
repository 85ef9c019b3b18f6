//! The choice of the one writer that all clients use, where there is no etcd.
//!
//! Two writers of a mirror could each grant the same sequence number. So the choice is recorded in the directory,
//! and stands until that writer fails: one that comes back may still lack what was written meanwhile.
//! A new writer is not written to until every client has had time to learn of it, and to leave the old one.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::csn::csn_time;
use super::replication::Topology;
use super::server::{PROBE_TIMEOUT, Server};
use super::{ENTRY_CSN, Edit, Entry, Filter, LdapError, Transactions, Update};
use crate::support::clock;

/// A writer that is back within this time keeps its place.
const GRACE: Duration = Duration::from_secs(2);
/// A client whose last check is older, as after a freeze, checks again before it writes.
const CHECK_LIFE: Duration = Duration::from_secs(2);
/// From the recording of a new writer to the first write there. Longer than `CHECK_LIFE`.
const HANDOVER: Duration = Duration::from_secs(3);

/// As the marker holds it: "EPOCH POSITION". Positions count from 1, in the list of writers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    pub epoch: u64,
    pub position: usize,
}

impl Record {
    /// What holds until one is stored.
    pub const FIRST: Self = Self { epoch: 0, position: 1 };

    pub fn of(marker: &Entry, attribute: &str) -> Option<Self> {
        let (epoch, position) = marker.text(attribute)?.split_once(' ')?;
        Some(Self { epoch: epoch.parse().ok()?, position: position.parse().ok()? })
    }

    pub fn edit(self, attribute: &'static str) -> Edit {
        Edit::replace(attribute, [format!("{} {}", self.epoch, self.position)])
    }
}

/// The time in which this client may write to a server.
struct WriteWindow {
    server: Arc<Server>,
    record: Record,
    from: Instant,
    until: Instant,
}

/// What is left of the handover that the marker's last change began.
fn handover_left(marker: &Entry, now_millis: i64) -> Duration {
    let age = marker.text(ENTRY_CSN).and_then(csn_time).map_or(0, |changed| now_millis - changed);
    HANDOVER.saturating_sub(Duration::from_millis(age.max(0) as u64))
}

#[derive(Debug)]
struct Election {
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

pub(super) struct Writers {
    /// In order of preference.
    pub servers: Vec<Arc<Server>>,
    /// The marker's attribute that holds the [`Record`].
    attribute: &'static str,
    /// Otherwise the first that answers is promoted.
    prefers_most_advanced: bool,
    active: ArcSwapOption<Server>,
    election: tokio::sync::Mutex<Election>,
    window: ArcSwapOption<WriteWindow>,
}

impl Writers {
    /// Of several servers, none is used before [`Self::check`] has chosen one.
    pub fn new(servers: Vec<Arc<Server>>, attribute: &'static str, prefers_most_advanced: bool) -> Self {
        let active = ArcSwapOption::new(servers.first().filter(|_| servers.len() == 1).cloned());
        Self {
            servers,
            attribute,
            prefers_most_advanced,
            active,
            election: Default::default(),
            window: Default::default(),
        }
    }

    pub fn active(&self) -> Result<Arc<Server>, LdapError> {
        self.active.load_full().ok_or(LdapError::NoWriter)
    }

    /// Checks each server, and gives the one that takes the writes.
    pub async fn check(&self) -> Result<Arc<Server>, LdapError> {
        self.check_health(&mut *self.election.lock().await).await
    }

    pub async fn wait_for_handover(&self) {
        if let Some(window) = self.window.load_full() {
            sleep_until(window.from).await;
        }
    }

    pub fn record(&self) -> Option<Record> {
        self.window.load().as_ref().map(|window| window.record)
    }

    /// Records the next writer on the present one. It is used once that has replicated, and so all before it.
    pub async fn hand_over(&self, present: &Topology, position: usize) -> Result<(), LdapError> {
        let epoch = present.record.unwrap_or(Record::FIRST).epoch.saturating_add(1);
        promote(&present.writer, self.attribute, &present.writer.probe().await?, Record { epoch, position }).await
    }

    pub fn is_handing_over(&self) -> bool {
        self.window.load().as_ref().is_some_and(|window| Instant::now() < window.from)
    }

    /// The server that this client may write to now, as far as a recent check shows.
    pub async fn for_writing(&self, deadline: Instant) -> Result<(Arc<Server>, Option<Record>), LdapError> {
        if self.servers.len() == 1 {
            return Ok((self.active()?, None));
        }
        let checked = || self.window.load_full().filter(|window| Instant::now() < window.until);
        loop {
            match checked() {
                Some(window) if window.from <= Instant::now() => {
                    return Ok((window.server.clone(), Some(window.record)));
                }
                Some(window) if window.from < deadline => sleep_until(window.from).await,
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

    async fn check_health(&self, election: &mut Election) -> Result<Arc<Server>, LdapError> {
        let mut markers = join_all(self.servers.iter().map(|server| server.probe())).await;
        if let [only] = &self.servers[..] {
            return markers.remove(0).map(|_| only.clone());
        }
        let seen: Vec<_> = markers
            .iter()
            .map(|marker| marker.as_ref().ok().map(|marker| Record::of(marker, self.attribute)))
            .collect();
        let decision = election.decide(&seen, Instant::now());
        let former = self.window.load_full().filter(|window| window.record == election.record);
        if former.is_none() || matches!(decision, Decision::Promote(_)) {
            self.window.store(None);
        }
        let (index, from) = match (decision, former) {
            (Decision::Use(index), Some(window)) => (index, window.from),
            (Decision::Use(index), None) if election.record == Record::FIRST => (index, Instant::now()),
            (Decision::Use(index), None) => {
                (index, Instant::now() + handover_left(&markers.swap_remove(index)?, clock::now_millis()))
            }
            (Decision::Promote(mut record), _) => {
                if self.prefers_most_advanced {
                    let answering = (1..=seen.len()).rev().filter(|position| seen[position - 1].is_some());
                    let reached = |position: &usize| {
                        self.servers[position - 1].progress.latest().context.latest().map(str::to_owned)
                    };
                    record.position = answering.max_by_key(reached).unwrap_or(record.position);
                }
                let index = record.position - 1;
                promote(&self.servers[index], self.attribute, &markers.swap_remove(index)?, record).await?;
                (election.record, election.answered) = (record, Some(Instant::now()));
                (index, Instant::now() + HANDOVER)
            }
            (Decision::Wait, _) => {
                return Err(markers.into_iter().find_map(Result::err).unwrap_or(LdapError::NoWriter));
            }
        };
        let (writer, until) = (self.servers[index].clone(), Instant::now() + CHECK_LIFE);
        self.window.store(Some(Arc::new(WriteWindow { server: writer.clone(), record: election.record, from, until })));
        if self.active.swap(Some(writer.clone())).is_some_and(|former| !Arc::ptr_eq(&former, &writer)) {
            tracing::warn!(url = %writer.url, "writes now go to another server");
        }
        Ok(writer)
    }
}

async fn promote(
    server: &Arc<Server>,
    attribute: &'static str,
    marker: &Entry,
    record: Record,
) -> Result<(), LdapError> {
    let assertion = match marker.text(attribute) {
        Some(former) => Filter::equal(attribute, former),
        None => Filter::present(attribute).negated(),
    };
    let edits = vec![record.edit(attribute)];
    let update = Update::Modify { dn: marker.dn.clone(), edits, assertion: Some(assertion) };
    match server
        .write(vec![update], Transactions::MultiEntry, Instant::now() + PROBE_TIMEOUT)
        .await
        .map_err(|failed| failed.error)
    {
        // Another client was first; the next check follows what it recorded.
        Err(error) if error.is_conflict() => Err(LdapError::NoWriter),
        outcome => outcome.map(drop),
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
    fn a_writer_is_not_used_before_its_own_promotion_has_reached_it() {
        let (mut election, start) = (Election::default(), Instant::now());
        assert_eq!(election.decide(&[Some(None), Some(None)], start), Decision::Use(0));
        assert_eq!(election.decide(&[Some(Some(SECOND_WRITER)), Some(None)], start), Decision::Wait);
        assert_eq!(election.decide(&[Some(Some(SECOND_WRITER)); 2], start), Decision::Use(1));
    }

    #[test]
    fn a_handover_counts_from_the_change_of_the_record() {
        let marker = Entry::default().with(ENTRY_CSN, ["19700101000010.250000Z#000000#001#000000"]);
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
