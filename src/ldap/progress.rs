//! How far a server has come, as this client last saw it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::{ContextCsn, Record};
use crate::support::clock;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Progress {
    pub context: ContextCsn,
    /// Read after `context`, so it is at least as new.
    pub record: Option<Record>,
}

#[derive(Default)]
pub(super) struct Tracker {
    seen: watch::Sender<Arc<Progress>>,
    /// Whether a task reads the progress for those who wait.
    is_polled: Mutex<bool>,
    lag: Mutex<Lag>,
}

#[derive(Default)]
struct Lag {
    caught_up: Option<Instant>,
    estimate: Option<Duration>,
}

impl Tracker {
    pub fn latest(&self) -> Arc<Progress> {
        self.seen.borrow().clone()
    }

    pub fn update(&self, progress: Progress) {
        self.seen.send_if_modified(|seen| *std::mem::replace(seen, Arc::new(progress)) != **seen);
    }

    /// Also tells whether the caller must start the task that polls.
    pub fn subscribe(&self) -> (watch::Receiver<Arc<Progress>>, bool) {
        let mut is_polled = self.is_polled.lock();
        (self.seen.subscribe(), !std::mem::replace(&mut *is_polled, true))
    }

    /// The task that polls must end when this is false.
    pub fn is_awaited(&self) -> bool {
        let mut is_polled = self.is_polled.lock();
        *is_polled = self.seen.receiver_count() > 0;
        *is_polled
    }

    pub fn lag(&self) -> Option<Duration> {
        self.lag.lock().estimate
    }

    /// After a health check. Without a `writer` to compare with, the lag grows until the server gets a change.
    ///
    /// The oldest change that it lacks is not known, but came after its newest, and after it was last seen caught up.
    pub fn measure_lag(&self, writer: Option<&ContextCsn>) {
        let (own, mut lag) = (self.latest(), self.lag.lock());
        if writer.is_some_and(|writer| writer.values().iter().all(|csn| own.context.covers(csn))) {
            lag.caught_up = Some(Instant::now());
        }
        let age = own.context.latest_millis().map(|at| Duration::from_millis((clock::now_millis() - at).max(0) as u64));
        lag.estimate = age.map(|age| lag.caught_up.map_or(age, |at| at.elapsed().min(age)));
    }
}
