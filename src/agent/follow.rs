//! Follows the directory, while this agent holds the lease.

use std::convert::Infallible;
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::backlog::Hint;
use super::{Agent, deadline};
use crate::ldap::{Dn, Edit, Entry, Filter, LdapError, Pages, Search, Source, SyncChange, SyncSession, Update};
use crate::repository::Lease;
use crate::repository::schema::attribute::{CLAIM, ENTRY_CSN, MODIFIERS_NAME, SYNC_COOKIE, UD_TARGET};
use crate::repository::schema::unchanged;
use crate::soap::Change;
use crate::support::clock;
use crate::support::locks::Unpoisoned;

const RENEWAL: Duration = Duration::from_secs(1);
const LEASE_MILLIS: i64 = 5000;
const RETRY: Duration = Duration::from_millis(200);
/// Each renewal of the lease brings a new cookie, so a session without one for this long is cut.
const SILENCE: Duration = Duration::from_secs(8);
/// A refresh may search a large directory for a long while before it has anything to say.
const SILENCE_IN_REFRESH: Duration = Duration::from_secs(300);

/// Why a spell of following ended.
enum Break {
    LeaseLost,
    Failed(LdapError),
}

impl From<LdapError> for Break {
    fn from(error: LdapError) -> Self {
        Self::Failed(error)
    }
}

impl Agent {
    pub(super) async fn keep_following(&self) {
        let (cookie, mut reported) = (Mutex::new(None), None);
        loop {
            let Err(ended) = self.follow(&cookie, &mut reported).await;
            self.metrics.following.set(0);
            let (news, pause) = match ended {
                Break::LeaseLost => ("another agent follows the directory; standing by".to_owned(), RENEWAL),
                Break::Failed(error) => {
                    // A server that was restored or replaced refuses the cookie. The audit covers the gap.
                    if error.code().is_some() && !error.is_conflict() {
                        *cookie.locked() = Some(String::new());
                    }
                    (format!("cannot follow the directory: {error}"), RETRY)
                }
            };
            if reported.as_ref() != Some(&news) {
                tracing::warn!("{news}");
                reported = Some(news);
            }
            sleep(pause).await;
        }
    }

    async fn follow(&self, cookie: &Mutex<Option<String>>, reported: &mut Option<String>) -> Result<Infallible, Break> {
        let state = self.hold_lease(None).await.inspect_err(|ended| {
            if matches!(ended, Break::LeaseLost) {
                *cookie.locked() = None;
            }
        })?;
        let known = cookie.locked().clone().or_else(|| state.parsed(SYNC_COOKIE)).filter(|cookie| !cookie.is_empty());
        let start = match known {
            Some(cookie) => cookie,
            None => self.present_cookie().await?,
        };
        let (directory, refreshed) = (&self.store.directory, Notify::new());
        let writer = directory.writer_url();
        let mut session =
            SyncSession::start(directory.open_link(deadline()).await?, &self.store.tree.subscribers, &start).await?;
        let listening = async {
            let mut silence = SILENCE_IN_REFRESH;
            loop {
                let event = tokio::time::timeout(silence, session.next()).await.map_err(LdapError::from)??;
                event.change.iter().for_each(|(change, entry)| self.note(*change, entry));
                if event.cookie.is_some() {
                    *cookie.locked() = event.cookie;
                }
                if event.refresh_done {
                    tracing::info!("following the directory");
                    self.metrics.following.set(1);
                    (silence, *reported) = (SILENCE, None);
                    refreshed.notify_one();
                }
            }
        };
        let renewing = async {
            while directory.writer_url() == writer {
                sleep(RENEWAL).await;
                let latest = cookie.locked().clone().filter(|cookie| !cookie.is_empty());
                self.hold_lease(latest).await?;
            }
            Err(LdapError::Lost("writes now go to another server".to_owned()).into())
        };
        let auditing = async {
            refreshed.notified().await;
            loop {
                self.wait_for_the_writer().await?;
                self.audit().await?;
                self.backlog.overflowed().await;
            }
        };
        let tidying = async {
            loop {
                sleep(5 * RENEWAL).await;
                self.remove_expired().await.or_else(LdapError::ignore_conflict)?;
            }
        };
        tokio::select! {
            ended = listening => ended,
            ended = renewing => ended,
            ended = auditing => ended,
            ended = tidying => ended,
        }
    }

    fn note(&self, change: SyncChange, entry: &Entry) {
        let change = match change {
            SyncChange::Add => Change::Add,
            SyncChange::Modify => Change::Modify,
            SyncChange::Delete => Change::Delete,
        };
        let modifier = entry.parsed::<Dn>(MODIFIERS_NAME);
        let is_echo = modifier.is_some_and(|modifier| modifier.below(&self.front_end_account).is_some());
        self.hint(&entry.dn, change, entry.text(ENTRY_CSN).unwrap_or_default(), is_echo);
    }

    fn hint(&self, dn: &str, change: Change, csn: &str, is_echo: bool) {
        if let Ok(dn) = dn.parse::<Dn>()
            && let Some((subscriber, _)) = self.store.tree.locate(&dn)
        {
            self.backlog.add(subscriber, Hint::new(dn.clone(), change, csn), is_echo);
        }
    }

    /// Tells the front ends to look at every entry that has a subscription. A refresh names no deleted entry, and the
    /// cookie is stored without waiting for the changes before it to be notified.
    async fn audit(&self) -> Result<(), LdapError> {
        let search = Search::below(&self.store.tree.agent, Filter::everything()).only(&[UD_TARGET]);
        let (mut pages, mut count) = (Pages::open(&self.store.directory, search).await?, 0);
        while let Some(entries) = pages.next().await? {
            for target in entries.iter().filter_map(|entry| entry.text(UD_TARGET)) {
                while !self.backlog.is_short() {
                    sleep(Duration::from_millis(5)).await;
                }
                self.hint(target, Change::None, "", false);
                count += 1;
            }
        }
        tracing::info!(subscriptions = count, "audit done");
        Ok(())
    }

    /// A cookie that says that we know all there is, which spares the server a refresh of every entry.
    async fn present_cookie(&self) -> Result<String, LdapError> {
        let search = Search::entry(&self.store.tree.base).only(&["contextCSN"]);
        let base = self.store.directory.search(Source::Writer, &search, deadline()).await?.pop().unwrap_or_default();
        Ok(match base.values("contextCSN") {
            [] => "rid=000".to_owned(),
            csns => format!("rid=000,csn={}", csns.join(";")),
        })
    }

    /// Takes or renews the lease, and stores `cookie` with it. Gives the agent's entry as it was.
    async fn hold_lease(&self, cookie: Option<String>) -> Result<Entry, Break> {
        let (dn, now) = (&self.store.tree.agent, clock::now_millis());
        let state = self.store.directory.entry(dn, deadline()).await?.ok_or_else(|| LdapError::NoTree(dn.clone()))?;
        if Lease::all_of(&state).iter().any(|claim| claim.excludes(&self.owner, now)) {
            return Err(Break::LeaseLost);
        }
        let claim = Edit::replace(CLAIM, [Lease { owner: self.owner.clone(), until: now + LEASE_MILLIS }]);
        let edits = [claim].into_iter().chain(cookie.map(|cookie| Edit::replace(SYNC_COOKIE, [cookie]))).collect();
        let update = Update::Modify { dn: dn.clone(), edits, assertion: Some(unchanged(&state)) };
        self.store.directory.write_alone(update, deadline()).await?;
        Ok(state)
    }

    /// Lets a standby take over at once.
    pub(super) async fn resign(&self) {
        let (directory, deadline) = (&self.store.directory, Instant::now() + RENEWAL);
        if let Ok(Some(state)) = directory.entry(&self.store.tree.agent, deadline).await
            && Lease::all_of(&state).iter().any(|claim| claim.owner == self.owner)
        {
            let (edits, assertion) = (vec![Edit::Replace(CLAIM, Vec::new())], Some(unchanged(&state)));
            _ = directory.write_alone(Update::Modify { dn: state.dn, edits, assertion }, deadline).await;
        }
    }
}
