//! `udr-node`: runs one slapd of a cluster in the role that the state in etcd gives it. See docs/cluster.md.

mod clock_watch;
mod database;
mod holding;
mod init;
mod refresh;
mod slapd;
mod slapd_conf;
mod standby;
mod writer;

use std::convert::Infallible;
use std::time::Duration;

use anyhow::Context;
use tokio::time::{Instant, sleep};
use url::Url;

pub use self::init::init;
use self::slapd::Slapd;
#[cfg(feature = "internals")]
pub use self::{init::copy_without_csns, slapd_conf::suffix_in};
use crate::cluster::{Etcd, Phase, State, Term};
use crate::config::Config;
use crate::ldap::{Entry, LdapError, Link, LinkSettings, Model, Record, Search};

/// Between two reads of etcd, two heartbeats, or two looks at another server.
const TICK: Duration = Duration::from_millis(250);
/// The same, while writes wait for this node.
const SHORT_TICK: Duration = Duration::from_millis(40);
/// How long an election that could end waits for the other standbys.
const PATIENCE: Duration = Duration::from_secs(2);
/// The same for the successor of a switchover, which has just been seen at work.
const PATIENCE_FOR_SUCCESSOR: Duration = Duration::from_secs(8);
/// A slapd that has not answered for this long is restarted.
const HANG: Duration = Duration::from_secs(15);
/// The writer removes a lock of the journal that it has seen for this long.
const LOCK_LIFE: Duration = Duration::from_secs(4);

pub struct Node {
    cluster: Cluster,
    slapd: Slapd,
}

/// This node's place among the others.
struct Cluster {
    position: usize,
    servers: Vec<Url>,
    /// Bound as the rootdn, whose password all nodes share.
    link: LinkSettings,
    model: Model,
    etcd: Etcd,
    failover_after: Duration,
}

impl Node {
    /// Takes the data folder, and shows that slapd starts.
    pub async fn open(config: &Config) -> anyhow::Result<Self> {
        let directory = config.directory_without_account()?;
        let etcd = directory.etcd.context("udr-node needs an [etcd] table; see docs/cluster.md")?;
        let mut slapd = Slapd::open(config).await?;
        let LinkSettings { bind_dn, password, .. } = slapd.conf.root.clone();
        slapd.holding(&directory.model).await?;
        let cluster = Cluster {
            position: slapd.conf.position,
            etcd: Etcd::new(etcd, directory.writers.len()),
            servers: directory.writers,
            link: LinkSettings { bind_dn, password, ..directory.link },
            model: directory.model,
            failover_after: config.node.failover_after,
        };
        Ok(Self { cluster, slapd })
    }

    pub async fn run(&mut self) -> Infallible {
        let mut trouble = Trouble::default();
        loop {
            let outcome = self.take_role().await;
            sleep(if outcome.is_ok() { Duration::ZERO } else { TICK }).await;
            trouble.note(outcome);
        }
    }

    pub async fn stop(mut self) -> anyhow::Result<()> {
        self.slapd.stop().await
    }

    /// Only a new read of etcd begins a role: after its report, a server may not go back to the term before.
    async fn take_role(&mut self) -> anyhow::Result<()> {
        let state = match self.cluster.etcd.read().await {
            Ok((state, _)) => state,
            Err(error) => return self.slapd.serve_read_only().await.and(Err(error.into())),
        };
        let position = self.cluster.position;
        match (&state.phase, state.term()) {
            (Phase::Election(_), _) | (_, None) => self.report(&state).await,
            (_, Some(term)) if term.writer != position => self.follow(&state, term).await,
            (Phase::Promotion, Some(term)) => self.write(&state, term).await,
            // A term ends with the slapd that wrote in it.
            _ => self.report(&state).await,
        }
    }

    /// Stops writing and replicating, reports what this server holds, and waits for the next term.
    async fn report(&mut self, seen: &State) -> anyhow::Result<()> {
        let holding = self.slapd.holding(&self.cluster.model).await?;
        let (position, since) = (self.cluster.position, Instant::now());
        tracing::info!(?holding, "taking part in an election");
        let take_part = |state: &mut State| {
            if state.term() == seen.term() {
                state.report(position, holding.clone());
                let patience = if state.awaits_successor() { PATIENCE_FOR_SUCCESSOR } else { PATIENCE };
                state.elect(since.elapsed() < patience);
            }
        };
        while self.slapd.is_running() && self.cluster.etcd.change(take_part).await?.term() == seen.term() {
            sleep(if since.elapsed() < 2 * PATIENCE { SHORT_TICK } else { TICK }).await;
        }
        Ok(())
    }
}

impl Cluster {
    async fn connect(&self, position: usize, deadline: Instant) -> Result<Link, LdapError> {
        Link::open(&self.servers[position - 1], &self.link, deadline).await
    }

    /// `None` unless the server at `link` has the record of this term.
    async fn marker_in(&self, term: &Term, link: &Link, deadline: Instant) -> Result<Option<Entry>, LdapError> {
        let marker = link.search(&Search::entry(&self.model.marker), deadline).await?.entries.pop();
        Ok(marker.filter(|marker| Record::of(marker, self.model.writer_attribute) == Some(record_of(term))))
    }
}

fn record_of(term: &Term) -> Record {
    Record { epoch: term.number, position: term.writer }
}

/// Logs a failure once, however often it repeats.
#[derive(Default)]
struct Trouble(Option<String>);

impl Trouble {
    fn note<T>(&mut self, outcome: anyhow::Result<T>) -> Option<T> {
        let text = outcome.as_ref().err().map(|error| format!("{error:#}"));
        if let Some(text) = text.as_ref().filter(|_| text != self.0) {
            tracing::warn!("{text}");
        }
        self.0 = text;
        outcome.ok()
    }
}
