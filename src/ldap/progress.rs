//! How far a server has come, as this client last saw it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::{ContextCsn, ENTRY_CSN, Entry, Record, csn_time};
use crate::support::clock;

/// Several heartbeats, and less than a failover takes.
const RECORD_LIFE_MILLIS: i64 = 1500;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Progress {
    pub context: ContextCsn,
    /// Read after `context`, so it is at least as new.
    pub record: Option<Record>,
}

impl Progress {
    /// A cluster's writer renews the marker with each heartbeat. A contextCSN far beyond the last one may be from the
    /// next writer, whose record has yet to arrive, and then says nothing of the former writer's changes.
    pub fn new(context: ContextCsn, marker: &Entry, attribute: &str, has_heartbeats: bool) -> Self {
        let times = marker.text(ENTRY_CSN).and_then(csn_time).zip(context.latest_millis());
        let is_outdated = has_heartbeats && times.is_some_and(|(beat, reached)| reached - beat > RECORD_LIFE_MILLIS);
        Self { record: Record::of(marker, attribute).filter(|_| !is_outdated), context }
    }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ldap::{CONTEXT_CSN, csn_at};

    #[test]
    fn a_server_that_has_left_a_term_does_not_count_for_it() {
        let record = |text: &str, reached: i64, has_heartbeats| {
            let marker = Entry::default().with("writer", [text]).with(ENTRY_CSN, [csn_at(10_000)]);
            let context = ContextCsn::of(&Entry::default().with(CONTEXT_CSN, [csn_at(reached)]));
            Progress::new(context, &marker, "writer", has_heartbeats).record
        };
        let former = Some(Record { epoch: 7, position: 1 });
        assert_eq!([record("7 1", 10_300, true), record("7 1", 13_600, false)], [former; 2]);
        assert_eq!([record("7 1", 13_600, true), record("promotion after 2026", 10_000, true)], [None; 2]);
    }
}
