//! The changes that are still to be notified, by subscriber. A subscriber has one Notify under way at a time.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::ldap::Dn;
use crate::soap::Change;

/// Past these, changes are dropped and an audit makes up for them.
const MAX_SUBSCRIBERS: usize = 20_000;
const MAX_REACHABILITY_STATES: usize = 8;
const MAX_EVENTS_EACH: usize = 256;
/// A front end sends the PNRs for its own changes, so their Notify can wait one or two of these. By then the
/// transaction is committed and all its events are in, and one search finds the subscriptions of many.
const DEFERRAL: Duration = Duration::from_millis(20);

/// Names, each with its values.
pub type Attributes = Vec<(String, Vec<String>)>;

/// Says that an entry may have changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyncEvent {
    pub dn: Dn,
    pub change: Change,
    /// The `entryCSN` of the first and of the last event that it stands for.
    pub first: String,
    pub last: String,
    /// The values that the attributes of reachability had in these events, each combination once.
    pub reachability: Vec<Attributes>,
    /// No other account has made any of these events.
    pub is_by_front_end: bool,
}

impl SyncEvent {
    pub fn new(dn: Dn, change: Change, csn: &str) -> Self {
        Self {
            dn,
            change,
            first: csn.to_owned(),
            last: csn.to_owned(),
            reachability: Vec::new(),
            is_by_front_end: false,
        }
    }
}

#[derive(Debug)]
pub struct Work {
    pub subscriber: String,
    pub events: Vec<SyncEvent>,
    pub failures: u32,
    /// The mark at which it was taken.
    mark: u64,
}

/// Is kept while changes are on their way into the backlog.
pub type Hold = Arc<()>;

struct Queued {
    /// Those that no Notify is under way for.
    events: Vec<SyncEvent>,
    /// In a row.
    failures: u32,
    /// The mark at its oldest change that is not notified.
    since: u64,
}

#[derive(Default)]
pub struct Backlog {
    state: Mutex<State>,
    ready: Notify,
    overflow: Notify,
    holds: Hold,
}

#[derive(Default)]
struct State {
    /// Holds each subscriber that is waiting or under way.
    subscribers: HashMap<String, Queued>,
    mark: u64,
    needs_audit: bool,
    waiting: VecDeque<String>,
    /// Those that only front ends have changed: in the previous `DEFERRAL`, and in this one.
    deferred: [HashSet<String>; 2],
}

fn merge(events: &mut Vec<SyncEvent>, event: SyncEvent) {
    let Some(own) = events.iter_mut().find(|own| own.dn == event.dn && own.change == event.change) else {
        return events.push(event);
    };
    own.first = event.first.min(own.first.clone());
    own.last = event.last.max(own.last.clone());
    own.is_by_front_end &= event.is_by_front_end;
    for state in event.reachability {
        if own.reachability.len() < MAX_REACHABILITY_STATES && !own.reachability.contains(&state) {
            own.reachability.push(state);
        }
    }
}

impl Backlog {
    /// With `is_deferred`, it may wait for two of `DEFERRAL`.
    pub fn add(&self, subscriber: &str, event: SyncEvent, is_deferred: bool) {
        let State { subscribers, waiting, deferred, mark, needs_audit } = &mut *self.state.lock();
        let has_room = subscribers.len() < MAX_SUBSCRIBERS;
        match subscribers.get_mut(subscriber) {
            Some(Queued { events, .. }) if events.len() < MAX_EVENTS_EACH => merge(events, event),
            None if has_room => {
                subscribers.insert(subscriber.to_owned(), Queued { events: vec![event], failures: 0, since: *mark });
                deferred[1].insert(subscriber.to_owned());
            }
            _ => {
                *needs_audit = true;
                return self.overflow.notify_one();
            }
        }
        if let Some(urgent) =
            deferred.iter_mut().filter(|_| !is_deferred).find_map(|deferred| deferred.take(subscriber))
        {
            waiting.push_back(urgent);
            self.ready.notify_one();
        }
    }

    pub async fn keep_releasing_deferred(&self) {
        loop {
            tokio::time::sleep(DEFERRAL).await;
            self.release_deferred();
        }
    }

    fn release_deferred(&self) {
        let State { waiting, deferred, .. } = &mut *self.state.lock();
        waiting.extend(deferred[0].drain());
        deferred.swap(0, 1);
        self.ready.notify_one();
    }

    /// Each piece of work must come back through [`Self::finish`].
    pub async fn take(&self, most: usize) -> Vec<Work> {
        loop {
            let taken = self.take_now(most);
            if !taken.is_empty() {
                return taken;
            }
            self.ready.notified().await;
        }
    }

    fn take_now(&self, most: usize) -> Vec<Work> {
        let State { subscribers, waiting, mark, .. } = &mut *self.state.lock();
        let work = |subscriber: String| {
            let Queued { events, failures, .. } = subscribers.get_mut(&subscriber)?;
            Some(Work { events: std::mem::take(events), failures: *failures, mark: *mark, subscriber })
        };
        waiting.drain(..most.min(waiting.len())).filter_map(work).collect()
    }

    pub fn finish(&self, work: Work, succeeded: bool) {
        let mut state = self.state.lock();
        let Some(Queued { events, failures, since }) = state.subscribers.get_mut(&work.subscriber) else { return };
        (*failures, *since) = if succeeded { (0, work.mark) } else { (failures.saturating_add(1), *since) };
        work.events.into_iter().filter(|_| !succeeded).for_each(|event| merge(events, event));
        if events.is_empty() {
            state.subscribers.remove(&work.subscriber);
        } else {
            state.waiting.push_back(work.subscriber);
            self.ready.notify_one();
        }
    }

    /// Whether an audit may add more without delaying live changes or being dropped itself.
    pub fn is_short(&self) -> bool {
        let state = self.state.lock();
        state.waiting.len() < 16 && state.subscribers.len() < MAX_SUBSCRIBERS / 2
    }

    pub fn subscribers(&self) -> usize {
        self.state.lock().subscribers.len()
    }

    pub fn ask_for_audit(&self) {
        self.state.lock().needs_audit = true;
        self.overflow.notify_one();
    }

    pub fn needs_audit(&self) -> bool {
        self.state.lock().needs_audit
    }

    /// The audit keeps the hold until it is done.
    pub async fn overflowed(&self) -> Hold {
        self.overflow.notified().await;
        let hold = self.hold();
        self.state.lock().needs_audit = false;
        hold
    }

    pub fn hold(&self) -> Hold {
        self.holds.clone()
    }

    /// Parts the changes so far from those to come. `None` while some are not in the backlog.
    pub fn mark(&self) -> Option<u64> {
        let mut state = self.state.lock();
        state.mark += 1;
        (!state.needs_audit && Arc::strong_count(&self.holds) == 1).then_some(state.mark)
    }

    pub fn has_finished_before(&self, mark: u64) -> bool {
        self.state.lock().subscribers.values().all(|queued| queued.since >= mark)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn event(csn: &str) -> SyncEvent {
        SyncEvent::new("hssSubscriberId=alice,dc=hss".parse().unwrap(), Change::Modify, csn)
    }

    #[test]
    fn a_change_during_a_notify_waits_for_it_and_merges_with_its_retry() {
        let backlog = Backlog::default();
        backlog.add("alice", event("1"), false);
        let work = backlog.take_now(9).remove(0);
        backlog.add("alice", event("2"), false);
        assert!(backlog.take_now(9).is_empty());
        backlog.finish(work, false);
        let work = backlog.take_now(9).remove(0);
        assert_eq!((&work.events[..], work.failures), (&[SyncEvent { last: "2".into(), ..event("1") }][..], 1));
        backlog.finish(work, true);
        assert!(backlog.state.lock().subscribers.is_empty());
    }

    #[test]
    fn a_front_ends_change_waits_but_delays_no_other_change() {
        let backlog = Backlog::default();
        let taken = || backlog.take_now(9).into_iter().map(|work| work.subscriber).collect::<Vec<_>>();
        ["alice", "bob"].into_iter().for_each(|subscriber| backlog.add(subscriber, event("1"), true));
        backlog.release_deferred();
        backlog.add("bob", event("2"), false);
        assert_eq!(taken(), ["bob"]);
        backlog.release_deferred();
        assert_eq!(taken(), ["alice"]);
    }

    #[test]
    fn an_overflow_calls_for_an_audit() {
        let backlog = Backlog::default();
        (0..MAX_SUBSCRIBERS).for_each(|number| backlog.add(&number.to_string(), event("1"), false));
        assert!(backlog.overflowed().now_or_never().is_none());
        backlog.add("one more", event("1"), false);
        assert!(backlog.overflowed().now_or_never().is_some());
    }
}
