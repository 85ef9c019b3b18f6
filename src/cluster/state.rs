//! The value in etcd. Servers are named by their position in `ud.ldap`, which counts from 1.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Election, Holding};

/// A server that was away for more terms is loaded anew.
const TERMS_KEPT: usize = 64;

/// The time in which one slapd process is the writer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Term {
    pub number: u64,
    pub writer: usize,
    /// The CSN up to which the writer held all changes when it was elected.
    pub start: String,
    /// No later change of an earlier term was acknowledged. It is before `start` if only the writer held those.
    pub acknowledged: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    Election(Election),
    /// The new writer completes the last transaction of the old one.
    Promotion,
    Writing,
    /// No write begins, so that this server can catch up and take over.
    Switchover(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct State {
    pub servers: usize,
    pub phase: Phase,
    /// The latest is last.
    pub terms: Vec<Term>,
    /// Those that have joined the latest term. Only their copy lets a write be acknowledged.
    pub standbys: BTreeSet<usize>,
    /// Those that see no progress of the writer.
    pub complaints: BTreeSet<usize>,
}

impl State {
    pub fn new(servers: usize) -> Self {
        let phase = Phase::Election(Election::default());
        Self { servers, phase, terms: Vec::new(), standbys: BTreeSet::new(), complaints: BTreeSet::new() }
    }

    /// Every position in what this returns is one of `servers`.
    pub fn parse(json: &[u8], servers: usize) -> Result<Self, String> {
        let state: Self = serde_json::from_slice(json).map_err(|error| error.to_string())?;
        if state.servers != servers {
            return Err(format!("it is for {} servers, and ud.ldap lists {servers}", state.servers));
        }
        let of_phase = match &state.phase {
            Phase::Election(election) => election.reports.keys().copied().chain(election.successor).collect(),
            _ if state.terms.is_empty() => return Err("it names no writer".to_owned()),
            Phase::Switchover(successor) => vec![*successor],
            Phase::Promotion | Phase::Writing => Vec::new(),
        };
        let writers = state.terms.iter().map(|term| &term.writer);
        let mut positions = writers.chain(&state.standbys).chain(&state.complaints).chain(&of_phase);
        match positions.find(|position| !(1..=servers).contains(*position)) {
            Some(position) => Err(format!("it names a server at position {position}")),
            None => Ok(state),
        }
    }

    pub fn term(&self) -> Option<&Term> {
        self.terms.last()
    }

    /// Whether `term` is the latest, and no election has begun.
    pub fn is_in(&self, term: &Term) -> bool {
        self.term() == Some(term) && !matches!(self.phase, Phase::Election(_))
    }

    /// Whether the server holds nothing that a later writer lacked. Otherwise it must be loaded anew.
    pub fn continues(&self, position: usize, holding: &Holding) -> bool {
        let was_elected = |term: &Term| term.writer == position && holding.complete >= term.start;
        let mut later = self.terms.iter().filter(|term| term.number > holding.term);
        // What came before the first known term may be another history, so there only equal data will do.
        let is_known =
            |first: &Term| first.number <= holding.term || was_elected(first) || holding.complete == first.start;
        self.terms.first().is_none_or(is_known)
            && later.all(|term| was_elected(term) || (holding.is_exact && holding.newest <= term.start))
    }

    /// When a majority has lost the writer, an election begins.
    pub fn complain(&mut self, position: usize) {
        self.complaints.insert(position);
        if self.is_writer_lost() && !matches!(self.phase, Phase::Election(_)) {
            self.phase = Phase::Election(Election::default());
        }
    }

    pub(super) fn is_writer_lost(&self) -> bool {
        2 * self.complaints.len() > self.servers
    }

    pub(super) fn begin(&mut self, term: Term) {
        self.terms.drain(..self.terms.len().saturating_sub(TERMS_KEPT - 1));
        self.terms.push(term);
        (self.phase, self.standbys, self.complaints) = (Phase::Promotion, BTreeSet::new(), BTreeSet::new());
    }
}
