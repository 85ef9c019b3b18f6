//! Moves the writer on request.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use tokio::time::{Instant, sleep};
use url::Url;

use super::replication::Topology;
use super::server::Server;
use super::{Directory, LdapError};
use crate::cluster::{Etcd, Phase, State};

const POLL: Duration = Duration::from_millis(100);
const CATCH_UP_TIME: Duration = Duration::from_secs(10);
const ELECTION_TIME: Duration = Duration::from_secs(30);

impl Directory {
    /// To the server at `position` of `ud.ldap`, or else to the standby that lags least. Gives the new writer once it
    /// takes writes.
    pub async fn switch_over(&self, position: Option<usize>) -> anyhow::Result<Url> {
        let servers = &self.writers.servers;
        ensure!(servers.len() > 1, "ud.ldap lists one server, so there is none to switch to");
        self.connect().await?;
        let topology = self.for_writing(Instant::now() + CATCH_UP_TIME).await?;
        let is_listed = |server: &&Arc<Server>| servers.iter().any(|listed| Arc::ptr_eq(listed, server));
        let successor = match position {
            Some(position) => &servers[position - 1],
            None => (topology.following().filter(is_listed).min_by_key(|server| server.progress.lag()))
                .context("no standby follows the writer, which stays")?,
        };
        let url = &successor.url;
        if Arc::ptr_eq(successor, &topology.writer) {
            return Ok(url.clone());
        }
        let alone = Topology { standbys: vec![successor.clone()], ..topology.clone() };
        let caught_up = alone.until_caught_up(Instant::now() + CATCH_UP_TIME).await;
        caught_up.map_err(|_| anyhow!("{url} is down or does not catch up, so {} stays", topology.writer.url))?;
        let position = 1 + servers.iter().take_while(|server| !Arc::ptr_eq(server, successor)).count();
        match &self.agreement {
            Some(agreement) => {
                let ask = |state: &mut State| {
                    ensure!(
                        [Phase::Writing, Phase::Switchover(position)].contains(&state.phase),
                        "an election or another switchover is under way"
                    );
                    state.phase = Phase::Switchover(position);
                    Ok(())
                };
                change_and_wait(&agreement.etcd, ask).await?;
            }
            None => self.writers.hand_over(&topology, position).await?,
        }
        let writer = self.writer_once_writable().await?;
        ensure!(writer == *url, "{url} did not catch up in time, and {writer} is the writer");
        Ok(writer)
    }

    /// Ends an election that waits for servers which are gone. What only they held is lost.
    pub async fn force_election(&self, position: Option<usize>) -> anyhow::Result<Url> {
        let agreement = self.agreement.as_ref().context("--force has no use without an [etcd] table")?;
        let force = |state: &mut State| {
            let Phase::Election(election) = &mut state.phase else {
                bail!("no election waits, so nothing needs to be lost; leave out --force");
            };
            let mut candidates = election.reports.iter().filter(|(_, holding)| holding.is_some());
            ensure!(
                candidates.any(|(own, _)| position.is_none_or(|position| position == *own)),
                "no such server has reported usable data; see the logs of udr-node"
            );
            (election.is_forced, election.successor) = (true, position);
            Ok(())
        };
        change_and_wait(&agreement.etcd, force).await?;
        Ok(self.writer_once_writable().await?)
    }

    async fn writer_once_writable(&self) -> Result<Url, LdapError> {
        let deadline = Instant::now() + ELECTION_TIME;
        loop {
            let checked = async {
                self.connect().await?;
                self.for_writing(deadline).await
            };
            match checked.await {
                Err(_) if Instant::now() < deadline => sleep(POLL).await,
                checked => return checked.map(|topology| topology.writer.url.clone()),
            }
        }
    }
}

/// Stores a change, and waits until the nodes have acted on it and a writer is at work.
async fn change_and_wait(etcd: &Etcd, change: impl Fn(&mut State) -> anyhow::Result<()>) -> anyhow::Result<()> {
    loop {
        let (mut state, revision) = etcd.read().await?;
        change(&mut state)?;
        if etcd.replace(&revision, &state).await? {
            break;
        }
    }
    let deadline = Instant::now() + ELECTION_TIME;
    while !etcd.read().await.is_ok_and(|(state, _)| state.phase == Phase::Writing) {
        ensure!(
            Instant::now() < deadline,
            "no writer has been elected yet; see `hss-fe status` and the logs of udr-node"
        );
        sleep(POLL).await;
    }
    Ok(())
}
