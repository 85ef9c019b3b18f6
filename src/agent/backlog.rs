//! The changes that are still to be notified, by subscriber. A subscriber has one Notify under way at a time.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::Notify;

use crate::ldap::Dn;
use crate::soap::Change;
use crate::support::locks::Unpoisoned;

/// Past these, changes are dropped and an audit makes up for them.
const MAX_SUBSCRIBERS: usize = 20_000;
const MAX_HINTS_EACH: usize = 256;
/// A front end sends the PNRs for its own changes, so their Notify can wait one or two of these. By then the
/// transaction is committed and all its events are in, and one search finds the subscriptions of many.
const ECHO_PAUSE: Duration = Duration::from_millis(20);

/// That an entry may have changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hint {
    pub dn: Dn,
    pub change: Change,
    /// The `entryCSN` of the first and of the last event that it stands for.
    pub first: String,
    pub last: String,
}

impl Hint {
    pub fn new(dn: Dn, change: Change, csn: &str) -> Self {
        Self { dn, change, first: csn.to_owned(), last: csn.to_owned() }
    }
}

#[derive(Debug)]
pub struct Work {
    pub subscriber: String,
    pub hints: Vec<Hint>,
    pub failures: u32,
}

#[derive(Default)]
pub struct Backlog {
    state: Mutex<State>,
    ready: Notify,
    overflow: Notify,
}

#[derive(Default)]
struct State {
    /// Holds each subscriber that is waiting or under way, with its new hints and its failures in a row.
    subscribers: HashMap<String, (Vec<Hint>, u32)>,
    waiting: VecDeque<String>,
    /// Those that have only echoes: from the pause before this one, and from this one.
    pausing: [HashSet<String>; 2],
}

fn merge(hints: &mut Vec<Hint>, hint: Hint) {
    match hints.iter_mut().find(|own| own.dn == hint.dn && own.change == hint.change) {
        Some(own) => (own.first, own.last) = (hint.first.min(own.first.clone()), hint.last.max(own.last.clone())),
        None => hints.push(hint),
    }
}

impl Backlog {
    pub fn add(&self, subscriber: &str, hint: Hint, is_echo: bool) {
        let State { subscribers, waiting, pausing } = &mut *self.state.locked();
        let has_room = subscribers.len() < MAX_SUBSCRIBERS;
        match subscribers.get_mut(subscriber) {
            Some((hints, _)) if hints.len() < MAX_HINTS_EACH => merge(hints, hint),
            None if has_room => {
                subscribers.insert(subscriber.to_owned(), (vec![hint], 0));
                pausing[1].insert(subscriber.to_owned());
            }
            _ => return self.overflow.notify_one(),
        }
        if let Some(urgent) = pausing.iter_mut().filter(|_| !is_echo).find_map(|pausing| pausing.take(subscriber)) {
            waiting.push_back(urgent);
            self.ready.notify_one();
        }
    }

    pub async fn keep_releasing_echoes(&self) {
        loop {
            tokio::time::sleep(ECHO_PAUSE).await;
            self.release_echoes();
        }
    }

    fn release_echoes(&self) {
        let State { waiting, pausing, .. } = &mut *self.state.locked();
        waiting.extend(pausing[0].drain());
        pausing.swap(0, 1);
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
        let State { subscribers, waiting, .. } = &mut *self.state.locked();
        let work = |subscriber: String| {
            let (hints, failures) = subscribers.get_mut(&subscriber)?;
            Some(Work { hints: std::mem::take(hints), failures: *failures, subscriber })
        };
        waiting.drain(..most.min(waiting.len())).filter_map(work).collect()
    }

    pub fn finish(&self, work: Work, succeeded: bool) {
        let mut state = self.state.locked();
        let Some((hints, failures)) = state.subscribers.get_mut(&work.subscriber) else { return };
        *failures = if succeeded { 0 } else { failures.saturating_add(1) };
        work.hints.into_iter().filter(|_| !succeeded).for_each(|hint| merge(hints, hint));
        if hints.is_empty() {
            state.subscribers.remove(&work.subscriber);
        } else {
            state.waiting.push_back(work.subscriber);
            self.ready.notify_one();
        }
    }

    /// Whether an audit may add more without delaying live changes or being dropped itself.
    pub fn is_short(&self) -> bool {
        let state = self.state.locked();
        state.waiting.len() < 16 && state.subscribers.len() < MAX_SUBSCRIBERS / 2
    }

    pub fn subscribers(&self) -> usize {
        self.state.locked().subscribers.len()
    }

    pub async fn overflowed(&self) {
        self.overflow.notified().await;
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn hint(csn: &str) -> Hint {
        Hint::new("hssSubscriberId=alice,dc=hss".parse().unwrap(), Change::Modify, csn)
    }

    #[test]
    fn a_change_during_a_notify_waits_for_it_and_merges_with_its_retry() {
        let backlog = Backlog::default();
        backlog.add("alice", hint("1"), false);
        let work = backlog.take_now(9).remove(0);
        backlog.add("alice", hint("2"), false);
        assert!(backlog.take_now(9).is_empty());
        backlog.finish(work, false);
        let work = backlog.take_now(9).remove(0);
        assert_eq!((&work.hints[..], work.failures), (&[Hint { last: "2".into(), ..hint("1") }][..], 1));
        backlog.finish(work, true);
        assert!(backlog.state.locked().subscribers.is_empty());
    }

    #[test]
    fn an_echo_waits_but_delays_no_other_change() {
        let backlog = Backlog::default();
        let taken = || backlog.take_now(9).into_iter().map(|work| work.subscriber).collect::<Vec<_>>();
        ["alice", "bob"].into_iter().for_each(|subscriber| backlog.add(subscriber, hint("1"), true));
        backlog.release_echoes();
        backlog.add("bob", hint("2"), false);
        assert_eq!(taken(), ["bob"]);
        backlog.release_echoes();
        assert_eq!(taken(), ["alice"]);
    }

    #[test]
    fn an_overflow_calls_for_an_audit() {
        let backlog = Backlog::default();
        (0..MAX_SUBSCRIBERS).for_each(|number| backlog.add(&number.to_string(), hint("1"), false));
        assert!(backlog.overflowed().now_or_never().is_none());
        backlog.add("one more", hint("1"), false);
        assert!(backlog.overflowed().now_or_never().is_some());
    }
}
