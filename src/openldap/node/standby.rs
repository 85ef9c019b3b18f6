//! A node's work while its server follows the writer.

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::database::History;
use super::slapd::Slapd;
use super::slapd_conf::Role;
use super::{Cluster, HANG, LOCK_LIFE, Node, SHORT_TICK, TICK, Trouble};
use crate::cluster::{State, Term};
use crate::ldap::{ENTRY_CSN, Entry, Filter, LdapError, Link, Search};
use crate::support::digest::nonce;

/// For slapd to start and hear from the writer. With the time to stop it again, less than `LOCK_LIFE`.
const JOIN_TIME: Duration = Duration::from_millis(2500);
/// Each join holds up the writer's transactions, so one that keeps failing is tried less and less often.
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// A refresh may search a large directory for a long while before it has anything to say.
const SILENCE_IN_REFRESH: Duration = Duration::from_secs(600);

struct Standby<'a> {
    cluster: &'a Cluster,
    /// As it was when this node learnt of the term.
    state: &'a State,
    term: &'a Term,
    is_over: CancellationToken,
    /// When the writer was last seen to commit.
    writer_seen: Cell<Instant>,
    /// It holds the writer's record, and gets each change as it happens.
    has_joined: Cell<bool>,
}

/// What slapd's monitor shows of its replication.
#[derive(PartialEq, Eq)]
struct Consumer {
    is_connected: bool,
    is_refreshing: bool,
    /// The time and the cookie of the last message, if any has come.
    contact: Option<(String, String)>,
}

impl Node {
    /// Returns when the term is over.
    pub(super) async fn follow(&mut self, state: &State, term: &Term) -> anyhow::Result<()> {
        let (is_over, has_joined) = Default::default();
        // A promotion gets twice the time.
        let writer_seen = Cell::new(Instant::now() + self.cluster.failover_after);
        let standby = Standby { cluster: &self.cluster, state, term, is_over, writer_seen, has_joined };
        tokio::join!(
            standby.keep_telling_etcd(),
            standby.is_over.run_until_cancelled(standby.keep_watching_writer()),
            standby.keep_replicating(&mut self.slapd),
        );
        Ok(())
    }
}

impl Standby<'_> {
    async fn keep_telling_etcd(&self) {
        let (position, mut trouble) = (self.cluster.position, Trouble::default());
        let is_writer_lost = || self.writer_seen.get().elapsed() > self.cluster.failover_after;
        let tell = |state: &mut State| {
            if !state.is_in(self.term) {
                return;
            }
            state.standbys.extend(self.has_joined.get().then_some(position));
            match is_writer_lost() {
                true => state.complain(position),
                false => _ = state.complaints.remove(&position),
            }
        };
        let since = Instant::now();
        loop {
            match trouble.note(self.cluster.etcd.change(tell).await.map_err(Into::into)) {
                Some(state) if !state.is_in(self.term) => return self.is_over.cancel(),
                Some(state) if !state.standbys.contains(&position) && since.elapsed() < LOCK_LIFE => {
                    sleep(SHORT_TICK).await;
                }
                _ => sleep(TICK).await,
            }
        }
    }

    async fn keep_watching_writer(&self) {
        let (mut last, mut trouble) = (None, Trouble::default());
        loop {
            let watching = async {
                let deadline = || Instant::now() + self.cluster.failover_after / 2;
                let link = self.cluster.connect(self.term.writer, deadline()).await?;
                while let Some(marker) = self.cluster.marker_in(self.term, &link, deadline()).await? {
                    let beat = marker.parsed::<String>(ENTRY_CSN);
                    if std::mem::replace(&mut last, beat) != last {
                        self.writer_seen.set(Instant::now());
                    }
                    sleep(TICK).await;
                }
                Ok::<(), LdapError>(())
            };
            trouble.note(watching.await.context("cannot watch the writer"));
            sleep(TICK).await;
        }
    }

    /// A join is never cancelled, since the data could not be trusted after half of one.
    async fn keep_replicating(&self, slapd: &mut Slapd) {
        let (mut trouble, mut pause, since) = (Trouble::default(), Duration::ZERO, Instant::now());
        while !self.is_over.is_cancelled() {
            let ready = async {
                let is_usable = self.is_usable(slapd).await?;
                let writer = self.is_over.run_until_cancelled(self.reach_writer()).await.transpose()?;
                anyhow::Ok(writer.flatten().map(|writer| (writer, is_usable)))
            };
            let Some((writer, is_usable)) = trouble.note(ready.await).flatten() else {
                sleep(if since.elapsed() < LOCK_LIFE { SHORT_TICK } else { TICK }).await;
                continue;
            };
            let started = Instant::now();
            let replicating = async {
                let link = self.join(slapd, writer, is_usable).await?;
                self.is_over.run_until_cancelled(self.watch_replication(&link)).await.unwrap_or(Ok(()))
            };
            trouble.note(replicating.await.context("replication has stopped"));
            pause =
                if started.elapsed() > LONGEST_PAUSE { Duration::ZERO } else { (2 * pause + TICK).min(LONGEST_PAUSE) };
            self.is_over.run_until_cancelled(sleep(pause)).await;
        }
    }

    /// Whether the data is a part of the writer's history. `None` without any data.
    async fn is_usable(&self, slapd: &mut Slapd) -> anyhow::Result<Option<bool>> {
        let holding = slapd.holding(&self.cluster.model).await?;
        Ok(holding.map(|holding| self.state.continues(self.cluster.position, &holding)))
    }

    /// `None` until it is promoted.
    async fn reach_writer(&self) -> Result<Option<Link>, LdapError> {
        let deadline = Instant::now() + JOIN_TIME;
        let link = self.cluster.connect(self.term.writer, deadline).await?;
        Ok(self.cluster.marker_in(self.term, &link, deadline).await?.map(|_| link))
    }

    /// Starts replication, and gives a link to the own slapd.
    ///
    /// A standby that connects during a transaction never gets the updates that have run: syncprov has sent them
    /// already, and the refresh does not see them yet. So it connects only while the journal is locked.
    async fn join(&self, slapd: &mut Slapd, writer: Link, is_usable: Option<bool>) -> anyhow::Result<Link> {
        let (journal, owner) = (&self.cluster.model.journal, format!("{}-{}", self.cluster.position, nonce()));
        let mut before_refresh = None;
        if is_usable == Some(true) {
            before_refresh = slapd.before_refresh(&self.cluster.model).await?;
        } else {
            slapd.stop().await?;
            slapd.database.discard(is_usable.is_some())?;
        }
        let context = before_refresh.as_ref().map(|before| before.context.clone());
        let history = History { term: self.term.number, before_refresh, ..History::default() };
        slapd.database.record(&History { before_joining: Some(context.unwrap_or_default()), ..history.clone() })?;
        let asked = Instant::now();
        let connecting = async {
            writer.write(&journal.lock(&owner), asked + JOIN_TIME).await?;
            let link = slapd.start(Role::Standby(self.cluster.servers[self.term.writer - 1].clone())).await?;
            while Consumer::of(&link, asked + JOIN_TIME).await?.contact.is_none() {
                ensure!(asked.elapsed() < JOIN_TIME, "slapd has not reached the writer; check the TLS settings");
                sleep(Duration::from_millis(5)).await;
            }
            Ok(link)
        };
        let link = connecting.await;
        if link.is_err() {
            slapd.stop().await?;
        }
        let was_in_time = asked.elapsed() < LOCK_LIFE;
        _ = writer.write(&journal.unlock(&owner), Instant::now() + 2 * TICK).await;
        if !was_in_time {
            slapd.stop().await?;
            bail!("the connection to the writer took longer than the journal stays locked");
        }
        slapd.database.record(&history)?;
        link
    }

    /// Returns only when replication has failed.
    async fn watch_replication(&self, link: &Link) -> anyhow::Result<()> {
        let (mut last, mut changed, since) = (None, Instant::now(), Instant::now());
        let mut is_following = false;
        loop {
            let deadline = Instant::now() + HANG;
            let consumer = Consumer::of(link, deadline).await.context("slapd has failed")?;
            if !is_following && !consumer.is_refreshing {
                is_following = self.cluster.marker_in(self.term, link, deadline).await?.is_some();
                if is_following {
                    tracing::info!(term = self.term.number, writer = self.term.writer, "this server is a standby");
                    self.has_joined.set(true);
                }
            }
            let silence = if consumer.is_refreshing { SILENCE_IN_REFRESH } else { self.cluster.failover_after };
            // The monitor shows the connection a moment after its first message.
            ensure!(consumer.is_connected || since.elapsed() < TICK, "the link to the writer is closed");
            if last.as_ref() != Some(&consumer) {
                (last, changed) = (Some(consumer), Instant::now());
            }
            ensure!(changed.elapsed() < silence, "nothing comes from the writer");
            sleep(if is_following { TICK } else { SHORT_TICK }).await;
        }
    }
}

impl Consumer {
    async fn of(link: &Link, deadline: Instant) -> Result<Self, LdapError> {
        let search = Search::below("cn=Databases,cn=Monitor", Filter::equal("objectClass", "olmSyncReplInstance"));
        let entry: Entry = link.search(&search.only(&["+"]), deadline).await?.entries.pop().unwrap_or_default();
        let text = |name| entry.text(name).unwrap_or_default().to_owned();
        let has_contact = entry.text("olmSRLastContact").is_some_and(|time| !time.starts_with("0000"));
        Ok(Self {
            is_connected: !text("olmSRConnection").is_empty(),
            is_refreshing: text("olmSRSyncPhase") != "Persist",
            contact: has_contact.then(|| (text("olmSRLastContact"), text("olmSRLastCookieRcvd"))),
        })
    }
}
