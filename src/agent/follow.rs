//! Follows the directory, while this agent holds the lease.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::sleep;

use super::audit::Audit;
use super::backlog::SyncEvent;
use super::checkpoint::Checkpoint;
use super::dependents::{MAX_UNRESOLVED, Unresolved};
use super::{Agent, LDAP_TIME, deadline};
use crate::ldap::{
    CONTEXT_CSN, Dn, ENTRY_CSN, Entry, LdapError, MODIFIERS_NAME, Search, Source, SyncChange, SyncSession,
};
use crate::repository::{AgentLease, Lease, StoredCookie};
use crate::soap::Change;
use crate::support::clock;
use crate::support::pace::Pace;

const RENEWAL: Duration = Duration::from_secs(1);
const LEASE_MILLIS: i64 = 5000;
const AUDIT_RETRY: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_millis(200);
/// Each renewal of the lease brings a new cookie, so a session without one for this long is cut.
const SILENCE: Duration = Duration::from_secs(8);
/// A refresh may search a large directory for a long while before it has anything to say.
const SILENCE_IN_REFRESH: Duration = Duration::from_secs(300);

/// Why the agent stopped following.
enum Interruption {
    LeaseLost,
    /// The rest of the refresh would only be dropped, and would hold up live changes.
    RefreshOverflowed,
    Failed(LdapError),
}

impl From<LdapError> for Interruption {
    fn from(error: LdapError) -> Self {
        Self::Failed(error)
    }
}

fn as_ud_change(change: SyncChange) -> Change {
    match change {
        SyncChange::Add => Change::Add,
        SyncChange::Modify => Change::Modify,
        SyncChange::Delete => Change::Delete,
    }
}

impl Agent {
    pub(super) async fn keep_following(&self) {
        let (mut ignores_cookie, mut reported) = (false, None);
        loop {
            let Err(ended) = self.follow(&mut ignores_cookie, &mut reported).await;
            self.metrics.following.set(0);
            let (reason, pause) = match ended {
                Interruption::LeaseLost => ("another agent follows the directory; standing by".to_owned(), RENEWAL),
                Interruption::RefreshOverflowed => ("too much has changed to catch up; auditing".to_owned(), RETRY),
                Interruption::Failed(error) => {
                    // A server that was restored or replaced refuses the cookie. The audit covers the gap.
                    ignores_cookie |= error.code().is_some() && !error.is_conflict();
                    (format!("cannot follow the directory: {error}"), RETRY)
                }
            };
            if reported.as_ref() != Some(&reason) {
                tracing::warn!("{reason}");
                reported = Some(reason);
            }
            sleep(pause).await;
        }
    }

    async fn follow(
        &self,
        ignores_cookie: &mut bool,
        reported: &mut Option<String>,
    ) -> Result<Infallible, Interruption> {
        *ignores_cookie |= self.backlog.overflowed().now_or_never().is_some();
        let (mut hold, stored) = (self.backlog.hold(), self.hold_lease(None).await?.filter(|_| !*ignores_cookie));
        let is_notified = stored.as_ref().is_some_and(|stored| stored.is_notified);
        let (cookie, changed) = (Mutex::new(None), Mutex::new(None));
        let (directory, subscribers) = (&self.store.directory, &self.store.tree.subscribers);
        let (writer, branches) = (directory.writer_url(), self.store.mapping.followed_branches());
        let (unresolved, to_resolve) = mpsc::channel(MAX_UNRESOLVED);
        // Each session adds a permit when it has caught up.
        let refreshed = Semaphore::new(0);
        let is_catching_up = stored.is_some();
        let mut session = self.start_session(subscribers, stored.map(|stored| stored.cookie)).await?;
        let listening = async {
            let mut is_refreshing = true;
            loop {
                let silence = if is_refreshing { SILENCE_IN_REFRESH } else { SILENCE };
                let message = tokio::time::timeout(silence, session.next()).await.map_err(LdapError::from)??;
                if let Some((change, entry)) = message.change {
                    // A refresh calls every change an addition, which a subscription may not have asked for.
                    if is_refreshing {
                        self.add_event(Change::None, entry.clone(), true, &unresolved);
                    }
                    self.add_event(as_ud_change(change), entry, true, &unresolved);
                }
                if is_refreshing && is_catching_up && self.backlog.needs_audit() {
                    return Err(Interruption::RefreshOverflowed);
                }
                if message.cookie.is_some() {
                    *cookie.lock() = message.cookie;
                }
                if message.refresh_done {
                    is_refreshing = false;
                    *changed.lock() = session.take_refreshed();
                    refreshed.add_permits(1);
                }
            }
        };
        let listening_to_branches = async {
            try_join_all(branches.iter().map(|branch| self.follow_branch(branch, &refreshed, &unresolved))).await?;
            std::future::pending().await
        };
        let resolving = async { Ok(self.keep_resolving(to_resolve).await?) };
        let renewing = async {
            let mut checkpoint = Checkpoint::default();
            loop {
                sleep(RENEWAL).await;
                if directory.writer_url() != writer {
                    return Err(LdapError::Lost("writes now go to another server".to_owned()).into());
                }
                let notified = checkpoint.advance(&self.backlog, cookie.lock().clone());
                let is_replaced = notified.is_some();
                self.hold_lease(notified).await?;
                *ignores_cookie &= !is_replaced;
            }
        };
        let auditing = async {
            _ = refreshed.acquire_many(1 + branches.len() as u32).await;
            tracing::info!("following the directory");
            self.metrics.following.set(1);
            *reported = None;
            let mut audit =
                if is_notified { Audit::Deletions { among: changed.lock().take() } } else { Audit::Everyone };
            loop {
                self.store.wait_for_running_write(deadline()).await?;
                match self.audit(&audit).await {
                    Ok(()) => {
                        drop(hold);
                        (hold, audit) = (self.backlog.overflowed().await, Audit::Everyone);
                    }
                    // Such as a size limit. Live changes are still notified meanwhile.
                    Err(error @ LdapError::Refused { .. }) => {
                        tracing::error!(%error, "the audit was cut off, so some changes may not be notified");
                        sleep(AUDIT_RETRY).await;
                    }
                    Err(error) => return Err(error.into()),
                }
            }
        };
        let expiring = async {
            let mut pace = Pace::default();
            loop {
                sleep(5 * RENEWAL).await;
                let started = std::time::Instant::now();
                if pace.is_due(started) {
                    let removed = self.store.remove_expired_ud_subscriptions(LDAP_TIME).await;
                    pace.searched(started, std::time::Instant::now(), removed != Ok(false));
                    removed.map(drop).or_else(LdapError::ignore_conflict)?;
                }
            }
        };
        tokio::select! {
            ended = listening => ended,
            ended = listening_to_branches => ended,
            ended = resolving => ended,
            ended = renewing => ended,
            ended = auditing => ended,
            ended = expiring => ended,
        }
    }

    /// The audit covers what changed before, so no cookie is kept. Another database may be silent for any time.
    async fn follow_branch(
        &self,
        branch: &str,
        refreshed: &Semaphore,
        unresolved: &mpsc::Sender<Unresolved>,
    ) -> Result<Infallible, LdapError> {
        let mut session = self.start_session(branch, None).await?;
        loop {
            let message = session.next().await?;
            message
                .change
                .into_iter()
                .for_each(|(change, entry)| self.add_event(as_ud_change(change), entry, false, unresolved));
            refreshed.add_permits(message.refresh_done.into());
        }
    }

    async fn start_session(&self, branch: &str, cookie: Option<String>) -> Result<SyncSession, LdapError> {
        let cookie = match cookie {
            Some(cookie) => cookie,
            None => self.present_cookie(branch).await?,
        };
        let attributes =
            [self.store.mapping.reachability_attributes(), self.store.mapping.linking_attributes()].concat();
        let link = self.store.directory.open_link(deadline()).await?;
        SyncSession::start(link, branch, &cookie, &attributes, deadline()).await
    }

    fn add_event(&self, change: Change, entry: Entry, is_from_own_branch: bool, unresolved: &mpsc::Sender<Unresolved>) {
        let modifier = entry.parsed::<Dn>(MODIFIERS_NAME);
        let is_by_front_end = modifier.is_some_and(|modifier| modifier.below(&self.front_end_account).is_some());
        // A mapped branch may enclose ours.
        let Some(dn) = entry.dn.parse::<Dn>().ok().filter(|dn| is_from_own_branch || !self.store.tree.is_own(dn))
        else {
            return;
        };
        let csn = entry.text(ENTRY_CSN).unwrap_or_default();
        let mut event = SyncEvent { is_by_front_end, ..SyncEvent::new(dn.clone(), change, csn) };
        if change == Change::Modify {
            let values = |name: String| (name.clone(), entry.values(&name).to_vec());
            event.reachability.push(self.store.mapping.reachability_attributes().into_iter().map(values).collect());
        }
        if let Some((subscriber, _)) = self.store.tree.locate(&dn) {
            return self.backlog.add(subscriber, event, is_by_front_end);
        }
        // A deletion does not say who made it, and a front end may be about to store its pending notifications.
        let is_deferred = is_by_front_end || change == Change::Delete;
        if unresolved.try_send(Unresolved { entry, event, is_deferred, hold: self.backlog.hold() }).is_err() {
            self.backlog.ask_for_audit();
        }
    }

    /// A cookie that says that we know all there is, which spares the server a refresh of every entry.
    async fn present_cookie(&self, branch: &str) -> Result<String, LdapError> {
        let branch: Dn = branch.parse().unwrap_or_default();
        // The top of the database has it.
        for dn in [branch.clone()].into_iter().chain(branch.ancestors()).map(|dn| dn.to_string()) {
            let search = Search::entry(&dn).only(&[CONTEXT_CSN]);
            let entry =
                self.store.directory.search(Source::Writer, &search, deadline()).await?.pop().unwrap_or_default();
            if let csns @ [_, ..] = entry.values(CONTEXT_CSN) {
                return Ok(format!("rid=000,csn={}", csns.join(";")));
            }
        }
        Ok("rid=000".to_owned())
    }

    /// Takes or renews the lease, and stores `cookie` with it. Gives the cookie that was stored before.
    async fn hold_lease(&self, cookie: Option<String>) -> Result<Option<StoredCookie>, Interruption> {
        let lease = Lease { owner: self.owner.clone(), until: clock::now_millis() + LEASE_MILLIS };
        match self.store.take_agent_lease(&lease, cookie, deadline()).await? {
            AgentLease::Held(stored) => Ok(stored),
            AgentLease::HeldByAnother => Err(Interruption::LeaseLost),
        }
    }
}
