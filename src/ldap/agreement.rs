//! The writer that etcd names, as a client follows it.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout_at};

use super::replication::Topology;
use super::server::Server;
use super::{LdapError, Record};
use crate::cluster::{Etcd, EtcdError, Phase, State};

const REFRESH: Duration = Duration::from_millis(400);
/// Between two reads while a request waits.
const POLL: Duration = Duration::from_millis(100);
/// A client that has not heard from etcd's majority for this long begins no write.
const READ_LIFE: Duration = Duration::from_secs(3);

pub(super) struct Agreement {
    pub etcd: Etcd,
    servers: Vec<Arc<Server>>,
    /// With the time at which it was asked for.
    known: ArcSwapOption<(State, Instant)>,
    reading: tokio::sync::Mutex<()>,
    trouble: Mutex<Option<EtcdError>>,
}

impl Agreement {
    pub fn new(etcd: Etcd, servers: Vec<Arc<Server>>) -> Self {
        Self { etcd, servers, known: Default::default(), reading: Default::default(), trouble: Default::default() }
    }

    /// Never returns.
    pub async fn keep_reading(&self) {
        loop {
            sleep(REFRESH).await;
            self.read().await;
        }
    }

    /// Callers that wait at the same time share one request.
    pub async fn read(&self) {
        let _alone = self.reading.lock().await;
        if self.known.load().as_ref().is_some_and(|known| known.1.elapsed() < POLL) {
            return;
        }
        let (asked, read) = (Instant::now(), self.etcd.read().await);
        match (std::mem::replace(&mut *self.trouble.lock(), read.as_ref().err().cloned()), &read) {
            (None, Err(error)) => tracing::error!(%error, "etcd is lost, so writes will stop"),
            (Some(_), Ok(_)) => tracing::info!("etcd is back"),
            _ => {}
        }
        let Ok((state, _)) = read else { return };
        let term = state.term().cloned();
        let former = self.known.swap(Some(Arc::new((state, asked))));
        if let Some(term) = term.filter(|term| former.is_some_and(|former| former.0.term() != Some(term))) {
            tracing::warn!(url = %self.servers[term.writer - 1].url, term = term.number, "a writer was elected");
        }
    }

    fn recent(&self) -> Result<Arc<(State, Instant)>, LdapError> {
        self.known.load_full().filter(|known| known.1.elapsed() < READ_LIFE).ok_or_else(|| {
            let silent = || EtcdError::Unavailable("no answer has come".to_owned());
            self.trouble.lock().clone().unwrap_or_else(silent).into()
        })
    }

    pub fn has_majority(&self) -> bool {
        self.recent().is_ok()
    }

    /// Where a write may begin now.
    pub fn writable(&self) -> Result<Topology, LdapError> {
        let state = &self.recent()?.0;
        let waiting = || match &state.awaited()[..] {
            [] => "the election waits for a server that holds every acknowledged write and has no refresh half done"
                .to_owned(),
            awaited => {
                let urls: Vec<_> = awaited.iter().map(|position| self.servers[position - 1].url.as_str()).collect();
                format!("the election waits for the udr-node of {}", urls.join(" and "))
            }
        };
        match state.phase {
            Phase::Writing => self.agreed(state).ok_or(LdapError::NoWriter),
            Phase::Election(_) => Err(LdapError::NoAgreedWriter(waiting())),
            Phase::Promotion => Err(LdapError::NoAgreedWriter("the elected server is being promoted".to_owned())),
            Phase::Switchover(_) => Err(LdapError::NoAgreedWriter("a switchover is under way".to_owned())),
        }
    }

    pub async fn for_writing(&self, deadline: Instant) -> Result<Topology, LdapError> {
        loop {
            if let Ok(topology) = self.writable() {
                return Ok(topology);
            }
            let waiting = async {
                self.read().await;
                if self.writable().is_err() {
                    sleep(POLL).await;
                }
            };
            if timeout_at(deadline - POLL, Box::pin(waiting)).await.is_err() {
                return self.writable();
            }
        }
    }

    /// Each writer records its term in the directory, so reads follow it without etcd too.
    pub fn for_reading(&self) -> Result<Topology, LdapError> {
        let known = self.known.load();
        let state = known.as_ref().map(|known| &known.0);
        let agreed = state.filter(|state| state.phase != Phase::Promotion).and_then(|state| self.agreed(state));
        let term = state.and_then(State::term).map_or(0, |term| term.number);
        let recorded = self.servers.iter().filter_map(|server| server.record()).max_by_key(|record| record.epoch);
        match (agreed, recorded.filter(|record| record.epoch >= term)) {
            (Some(agreed), recorded) if recorded.is_none_or(|record| record.epoch == term) => Ok(agreed),
            (_, Some(record)) if (1..=self.servers.len()).contains(&record.position) => {
                let others = (1..=self.servers.len()).filter(|position| *position != record.position);
                Ok(self.topology(record, others, None))
            }
            _ => Err(self.writable().err().unwrap_or(LdapError::NoWriter)),
        }
    }

    fn agreed(&self, state: &State) -> Option<Topology> {
        let term = state.term()?;
        let record = Record { epoch: term.number, position: term.writer };
        Some(self.topology(record, state.standbys.iter().copied(), Some(term.acknowledged.clone())))
    }

    fn topology(&self, record: Record, standbys: impl Iterator<Item = usize>, safe_until: Option<String>) -> Topology {
        let server = |position: usize| self.servers[position - 1].clone();
        Topology {
            writer: server(record.position),
            record: Some(record),
            standbys: standbys.map(server).collect(),
            safe_until,
        }
    }
}
