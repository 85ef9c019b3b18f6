//! Bookkeeping writes that wait at the same time share one commit, and so one flush to disk.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::error::{ErrorKind, StoreError};
use crate::ldap::{Directory, LdapError, Update};

/// slapd's one writer serves nobody else during a commit.
const MAX_UPDATES: usize = 32;
/// Between two commits, while they have several updates. Each commit costs as much as a PUR.
const INTERVAL: Duration = Duration::from_millis(20);

struct Member {
    update: Update,
    outcome: oneshot::Sender<Result<(), LdapError>>,
}

#[derive(Default)]
pub(super) struct GroupCommit {
    waiting: Mutex<VecDeque<Member>>,
    /// Its holder writes for all that wait. It is fair, so the holder's own update is the first of them.
    leader: tokio::sync::Mutex<()>,
    next: Mutex<Option<Instant>>,
}

impl GroupCommit {
    /// Under load, the time for which an update should wait, so that others join it.
    pub fn next(&self) -> Option<Instant> {
        self.next.lock().filter(|next| *next > Instant::now())
    }

    /// With nothing else under way, the update goes at once and alone. In a group, one lost race fails them all.
    pub async fn write(&self, directory: &Directory, update: Update, deadline: Instant) -> Result<(), StoreError> {
        let (outcome, mut written) = oneshot::channel();
        self.waiting.lock().push_back(Member { update, outcome });
        let outcome = loop {
            tokio::select! {
                biased;
                outcome = &mut written => break outcome,
                leader = timeout_at(deadline, self.leader.lock()) => {
                    let _leader = leader?;
                    self.write_waiting(directory, deadline).await;
                }
            }
        };
        Ok(outcome.map_err(|_| StoreError::new(ErrorKind::Conflict, "the group's write was given up"))??)
    }

    async fn write_waiting(&self, directory: &Directory, deadline: Instant) {
        // Lets in those that have waited for the same time.
        tokio::task::yield_now().await;
        let next = || self.waiting.lock().pop_front();
        let members = std::iter::from_fn(next).filter(|member| !member.outcome.is_closed()).take(MAX_UPDATES);
        let (mut updates, outcomes): (Vec<_>, Vec<_>) = members.map(|member| (member.update, member.outcome)).unzip();
        *self.next.lock() = (updates.len() > 1).then(|| Instant::now() + INTERVAL);
        let written = match updates.len() {
            1 => directory.write_alone(updates.remove(0), deadline).await,
            _ => directory.write(updates, deadline).await,
        };
        outcomes.into_iter().for_each(|outcome| _ = outcome.send(written.clone()));
    }
}
