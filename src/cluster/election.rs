//! The choice of a server that holds every acknowledged write. No sockets and no clock.
//!
//! Such a write is on the writer and on a standby of its term. A server stops writing and replicating before it
//! reports. So the old writer has them all, and so has the most advanced standby once every standby has reported.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Phase, State, Term};

/// What a server's database holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    /// The latest term that it has data from.
    pub term: u64,
    /// It has every change up to this CSN.
    pub complete: String,
    /// Later than `complete` if a refresh was cut short.
    pub newest: String,
    /// False for a writer that crashed, since its last deletions have left no CSN.
    pub is_exact: bool,
    /// A refresh was cut short after it had changed entries, which may be a part of a transaction.
    #[serde(default)]
    pub is_partial: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Election {
    /// `None` from a server whose data is missing or has diverged.
    pub reports: BTreeMap<usize, Option<Holding>>,
    /// Wins if it holds as much as any.
    pub successor: Option<usize>,
    /// The operator accepts the loss of what the servers that reported lack.
    pub is_forced: bool,
}

impl State {
    /// The server must neither write nor replicate until the next term. Begins an election if there is none.
    pub fn report(&mut self, position: usize, holding: Option<Holding>) {
        let holding = holding.filter(|holding| self.continues(position, holding));
        let mut election = match &self.phase {
            Phase::Election(election) => election.clone(),
            Phase::Switchover(successor) => Election { successor: Some(*successor), ..Election::default() },
            Phase::Promotion | Phase::Writing => Election::default(),
        };
        election.reports.insert(position, holding);
        self.phase = Phase::Election(election);
    }

    /// Begins the next term if the reports allow it. While `is_patient`, it waits for every standby, since one that
    /// holds more than the new writer has to be loaded anew.
    pub fn elect(&mut self, is_patient: bool) {
        let Phase::Election(election) = &self.phase else { return };
        if is_patient && !self.awaited().is_empty() {
            return;
        }
        let former = self.term().map(|term| term.writer);
        let candidates = election.holdings().filter(|(position, holding)| {
            if election.is_forced {
                election.successor.is_none_or(|successor| successor == *position)
            } else {
                !holding.is_partial && self.holds_all(election, *position, holding)
            }
        });
        let best = candidates.max_by_key(|&(position, holding)| {
            let (is_former, is_successor) = (Some(position) == former, Some(position) == election.successor);
            // Without a known history, as after the loss of etcd's data, a later term outranks a later CSN.
            let term = if former.is_none() { holding.term } else { 0 };
            let is_reachable = !(is_former && self.is_writer_lost());
            (is_reachable, term, &holding.complete, &holding.newest, is_successor, is_former, self.servers - position)
        });
        let Some((writer, holding)) = best else { return };
        let last = self.term().map_or(holding.term, |term| term.number);
        let start = holding.complete.clone();
        let acknowledged = self.acknowledged(election).map_or(&start, |csn| csn.min(&start)).clone();
        self.begin(Term { number: last.saturating_add(1), writer, start, acknowledged });
    }

    /// The CSN after which nothing was acknowledged, once every standby has reported its data.
    fn acknowledged<'a>(&'a self, election: &'a Election) -> Option<&'a String> {
        let reached = |standby: &usize| Some(&election.reports.get(standby)?.as_ref()?.complete);
        self.standbys.iter().try_fold(&self.term()?.acknowledged, |csn, standby| Some(csn.max(reached(standby)?)))
    }

    /// The servers whose report an election still lacks. The first one needs them all.
    pub fn awaited(&self) -> Vec<usize> {
        let Phase::Election(election) = &self.phase else { return Vec::new() };
        let is_needed = |position: &usize| self.terms.is_empty() || self.standbys.contains(position);
        (1..=self.servers).filter(is_needed).filter(|position| !election.reports.contains_key(position)).collect()
    }

    /// In a switchover, until the server that is to take over has reported.
    pub fn awaits_successor(&self) -> bool {
        let Phase::Election(election) = &self.phase else { return false };
        election.successor.is_some_and(|successor| !election.reports.contains_key(&successor))
    }

    fn holds_all(&self, election: &Election, position: usize, holding: &Holding) -> bool {
        let Some(term) = self.term() else { return self.awaited().is_empty() };
        let report_of = |position: &usize| election.reports.get(position).and_then(Option::as_ref);
        let covers = |other: &Holding| holding.complete >= other.complete;
        holding.complete >= term.acknowledged
            && (position == term.writer
                || report_of(&term.writer).is_some_and(|writer| writer.is_exact && covers(writer))
                || self.standbys.iter().all(|standby| report_of(standby).is_some_and(covers)))
    }
}

impl Election {
    fn holdings(&self) -> impl Iterator<Item = (usize, &Holding)> {
        self.reports.iter().filter_map(|(position, holding)| Some((*position, holding.as_ref()?)))
    }
}
