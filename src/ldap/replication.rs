//! Waits until a second server holds a change.
//!
//! A server holds all changes up to its contextCSN. It counts only while it also holds the writer's record, and so
//! follows that writer: a standby stops replicating before another is elected, which fences the old writer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::select_all;
use tokio::time::{Instant, sleep, timeout_at};

use super::progress::Progress;
use super::server::Server;
use super::{ENTRY_CSN, Entry, LdapError, Record, Search};

/// A standby that is further behind protects no write in the time that a request has.
const LONGEST_USEFUL_LAG: Duration = Duration::from_secs(3);

/// A writer, and the servers whose copy counts.
#[derive(Clone)]
pub(super) struct Topology {
    pub writer: Arc<Server>,
    /// `None` where only one server can be the writer.
    pub record: Option<Record>,
    pub standbys: Vec<Arc<Server>>,
    /// Every later writer will hold the changes up to this CSN.
    pub safe_until: Option<String>,
}

impl Topology {
    fn is_followed_by(&self, progress: &Progress) -> bool {
        self.record.is_none_or(|record| progress.record.unwrap_or(Record::FIRST) == record)
    }

    /// The standbys that were up and following at their last health check.
    pub fn following(&self) -> impl Iterator<Item = &Arc<Server>> {
        self.standbys.iter().filter(|server| server.is_up() && self.is_followed_by(&server.progress.latest()))
    }

    pub fn is_protected(&self) -> bool {
        self.following().any(|server| server.progress.lag().is_some_and(|lag| lag < LONGEST_USEFUL_LAG))
    }

    fn is_held_by(&self, progress: &Progress, csns: &[impl AsRef<str>]) -> bool {
        self.is_followed_by(progress) && csns.iter().all(|csn| progress.context.covers(csn.as_ref()))
    }

    /// `deleted` is an entry that the standby must lack. A deletion leaves no CSN of its own to wait for.
    pub async fn until_held(&self, csns: &[impl AsRef<str> + Sync], deleted: Option<&str>, deadline: Instant) -> bool {
        let holds = async |standby: &Arc<Server>| {
            standby.wait_for(|progress| self.is_held_by(progress, csns)).await;
            while let Some(dn) = deleted {
                match standby.search(&Search::entry(dn).only(&["1.1"]), deadline).await {
                    Ok(found) if !found.base_exists && standby.is_still_up() => break,
                    _ => sleep(Duration::from_millis(10)).await,
                }
            }
        };
        let waits: Vec<_> = self.standbys.iter().map(|standby| Box::pin(holds(standby))).collect();
        !waits.is_empty() && timeout_at(deadline, select_all(waits)).await.is_ok()
    }

    /// Waits for all that the writer has committed so far.
    pub async fn until_caught_up(&self, deadline: Instant) -> Result<(), LdapError> {
        self.writer.check(deadline).await?;
        let context = self.writer.progress.latest().context.clone();
        let is_held = !context.values().is_empty() && self.until_held(context.values(), None, deadline).await;
        if is_held { Ok(()) } else { Err(LdapError::NoStandby) }
    }

    /// The newest change among `entries`, if a failover could still undo it as far as this client knows.
    pub fn unreplicated<'a>(&self, entries: &'a [Entry]) -> Option<&'a str> {
        let newest = entries.iter().filter_map(|entry| entry.text(ENTRY_CSN)).max()?;
        let is_safe = self.safe_until.as_deref().is_some_and(|safe| newest <= safe)
            || self.standbys.iter().any(|standby| self.is_held_by(&standby.progress.latest(), &[newest]));
        (!is_safe).then_some(newest)
    }
}

/// Keeps writes from piling up on a writer that nobody follows: once one has waited in vain, the next begin only when
/// a standby has caught up.
#[derive(Default)]
pub(super) struct Stall(AtomicBool);

impl Stall {
    pub fn note(&self) {
        self.0.store(true, Relaxed);
    }

    pub async fn wait_for_end(&self, topology: &Topology, deadline: Instant) -> Result<(), LdapError> {
        if self.0.load(Relaxed) || topology.following().next().is_none() {
            topology.until_caught_up(deadline).await?;
            self.0.store(false, Relaxed);
        }
        Ok(())
    }
}
