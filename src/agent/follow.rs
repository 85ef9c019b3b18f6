//! Follows the directory, while this agent holds the lease.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::try_join_all;
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::audit::Audit;
use super::branch::Branch;
use super::checkpoint::Checkpoint;
use super::dependents::MAX_UNRESOLVED;
use super::{Agent, LDAP_TIME, deadline};
use crate::ldap::LdapError;
use crate::repository::{AgentLease, Lease, StoredCookies};
use crate::support::clock;
use crate::support::pace::Pace;

const RENEWAL: Duration = Duration::from_secs(1);
const LEASE_MILLIS: i64 = 5000;
const AUDIT_RETRY: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_millis(200);

/// Why the agent stopped following.
pub(super) enum Interruption {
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
        let StoredCookies { cookies, is_notified } = stored.unwrap_or_default();
        let (directory, (unresolved, to_resolve)) = (&self.store.directory, mpsc::channel(MAX_UNRESOLVED));
        let writer = directory.writer_url();
        let branches = self.branches(cookies, unresolved).await?;
        let (refreshed, mut refreshes) = mpsc::channel(branches.len());
        let listening = async {
            try_join_all(branches.iter().map(|branch| self.follow_branch(branch, refreshed.clone()))).await?;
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
                let notified = checkpoint.advance(&self.backlog, branches.iter().map(Branch::cookie).collect());
                let is_replaced = notified.is_some();
                self.hold_lease(notified).await?;
                *ignores_cookie &= !is_replaced;
            }
        };
        let auditing = async {
            let mut audit = if is_notified { Audit::Deletions { among: Some(Vec::new()) } } else { Audit::Everyone };
            for _ in 0..branches.len() {
                audit = audit.and(refreshes.recv().await.unwrap_or(Audit::Everyone));
            }
            tracing::info!("following the directory");
            self.metrics.following.set(1);
            *reported = None;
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
            ended = resolving => ended,
            ended = renewing => ended,
            ended = auditing => ended,
            ended = expiring => ended,
        }
    }

    /// Takes or renews the lease, and stores `cookies` with it. Gives those that were stored before.
    async fn hold_lease(&self, cookies: Option<Vec<String>>) -> Result<Option<StoredCookies>, Interruption> {
        let lease = Lease { owner: self.owner.clone(), until: clock::now_millis() + LEASE_MILLIS };
        match self.store.take_agent_lease(&lease, cookies, deadline()).await? {
            AgentLease::Held(stored) => Ok(stored),
            AgentLease::HeldByAnother => Err(Interruption::LeaseLost),
        }
    }
}
