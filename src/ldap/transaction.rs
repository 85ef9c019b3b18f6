//! A link that writes: RFC 5805 transactions, which always reach their End.

use std::time::Duration;

use ldap3::controls::{RawControl, TxnSpec};
use ldap3::exop::{EndTxn, StartTxn};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout, timeout_at};

use super::link::guarded;
use super::monitor::OwnConnection;
use super::{LdapError, Link, Update};

/// Closing a connection behind a Start Transaction or a queued update crashes slapd, so one that is slow or frozen is
/// waited for far past any deadline.
const LONGEST_WAIT: Duration = Duration::from_secs(120);
/// Longer than slapd takes from the first update of a transaction to its last.
pub const LONGEST_COMMIT_MILLIS: i64 = 5000;

pub(super) struct WriteLink {
    pub link: Link,
    pub monitor: Option<OwnConnection>,
}

/// Why a write failed, and how many of its updates may have run and been rolled back.
pub(super) struct Failed {
    pub error: LdapError,
    pub rolled_back: usize,
}

impl From<LdapError> for Failed {
    fn from(error: LdapError) -> Self {
        Self { error, rolled_back: 0 }
    }
}

/// When a write may commit: before its deadline, and holding one of a few permits.
#[derive(Clone, Copy)]
pub(super) struct CommitLimit<'a> {
    pub permits: &'a Semaphore,
    pub deadline: Instant,
}

impl CommitLimit<'_> {
    /// Runs `commit`. An answer that is late gives up its permit, so that a cut link holds up no other.
    async fn run<T>(self, commit: impl Future<Output = Result<T, LdapError>>) -> Option<Result<T, LdapError>> {
        let permit =
            timeout_at(self.deadline, self.permits.acquire()).await.ok().filter(|_| Instant::now() < self.deadline)?;
        let mut commit = std::pin::pin!(commit);
        let prompt = timeout_at(self.deadline, &mut commit).await;
        drop(permit);
        let answer = match prompt {
            Ok(answer) => answer,
            Err(_) => commit.await,
        };
        Some(answer.map_err(|_| LdapError::CommitUnknown))
    }
}

impl WriteLink {
    pub async fn alone(&self, update: &Update, limit: CommitLimit<'_>) -> Result<(), Failed> {
        let result = limit.run(with_longest_wait(update.send(&mut self.link.handle(), Vec::new()))).await;
        Ok(LdapError::check(result.ok_or(LdapError::Timeout)??)?)
    }

    /// Must not be cancelled.
    pub async fn transact(&self, updates: &[Update], limit: CommitLimit<'_>) -> Result<(), Failed> {
        let mut ldap = self.link.handle();
        let started = with_longest_wait(ldap.extended(StartTxn)).await?;
        LdapError::check(started.1)?;
        let id = String::from_utf8_lossy(started.0.val.as_deref().unwrap_or_default()).into_owned();
        let queued =
            if Instant::now() < limit.deadline { self.queue(updates, &id).await } else { Err(LdapError::Timeout) };
        if let Some(monitor) = &self.monitor {
            monitor.wait_until_idle(&self.link, Instant::now() + LONGEST_WAIT).await.map_err(as_lost)?;
        }
        let end = |commit: bool| {
            let (mut ldap, txn_id) = (self.link.handle(), id.as_str());
            with_longest_wait(async move { ldap.extended(EndTxn { txn_id, commit }).await })
        };
        let error = match queued {
            Err(error) => error,
            Ok(message_ids) => match limit.run(end(true)).await {
                None => LdapError::Timeout,
                // slapd may have died between the updates and their commit.
                Some(Err(error)) => return Err(Failed { error, rolled_back: updates.len() }),
                Some(Ok(ended)) => {
                    // Without a message id it was the commit itself that failed, after every update had run.
                    let failing = ended.0.val.as_deref().and_then(failing_message);
                    let rolled_back = message_ids.iter().position(|id| Some(*id) == failing).unwrap_or(updates.len());
                    return LdapError::check(ended.1).map_err(|error| Failed { error, rolled_back });
                }
            },
        };
        end(false).await?;
        Err(error.into())
    }

    /// One at a time: slapd would run pipelined updates in any order.
    async fn queue(&self, updates: &[Update], txn_id: &str) -> Result<Vec<u64>, LdapError> {
        let (mut ldap, mut message_ids) = (self.link.handle(), Vec::new());
        for update in updates {
            LdapError::check(
                with_longest_wait(update.send(&mut ldap, vec![RawControl::from(TxnSpec { txn_id })])).await?,
            )?;
            message_ids.push(ldap.last_id() as u64);
        }
        Ok(message_ids)
    }
}

async fn with_longest_wait<T>(operation: impl Future<Output = ldap3::result::Result<T>>) -> Result<T, LdapError> {
    timeout(LONGEST_WAIT, guarded(operation)).await.map_err(|elapsed| as_lost(elapsed.into()))?
}

/// The link's state is unknown, so it must not be used again.
fn as_lost(error: LdapError) -> LdapError {
    if matches!(error, LdapError::Lost(_)) { error } else { LdapError::Lost(error.to_string()) }
}

/// The `messageID` of a txnEndRes (RFC 5805 §2.3).
fn failing_message(value: &[u8]) -> Option<u64> {
    let first = ldap3::asn1::parse_tag(value).ok()?.1.expect_constructed()?.into_iter().next()?;
    Some(ldap3::asn1::parse_uint(&first.expect_primitive()?).ok()?.1)
}
