//! The subscribers that wait to be reconciled. Each is in it once, and is reconciled by one task at a time.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// What is dropped past this stays pending, and a later sweep finds it.
const MAX_WAITING: usize = 1024;

#[derive(Default)]
pub struct ReconcileQueue {
    state: Mutex<State>,
    ready: Notify,
    everyone: Notify,
}

#[derive(Default)]
struct State {
    /// With the time up to which a pending PNR counts as due.
    waiting: HashMap<String, i64>,
    running: HashSet<String>,
}

impl ReconcileQueue {
    pub fn schedule(&self, subscriber: &str, due_by: i64) {
        let waiting = &mut self.state.lock().waiting;
        if waiting.len() < MAX_WAITING {
            let latest = waiting.entry(subscriber.to_owned()).or_insert(due_by);
            *latest = due_by.max(*latest);
            self.ready.notify_one();
        }
    }

    pub fn schedule_everyone(&self) {
        self.everyone.notify_one();
    }

    pub async fn everyone_is_scheduled(&self) {
        self.everyone.notified().await;
    }

    /// To be followed by [`Self::finish`].
    pub async fn take(&self) -> (String, i64) {
        loop {
            if let Some(next) = self.take_now() {
                return next;
            }
            self.ready.notified().await;
        }
    }

    fn take_now(&self) -> Option<(String, i64)> {
        let State { waiting, running } = &mut *self.state.lock();
        let subscriber = waiting.keys().find(|subscriber| !running.contains(*subscriber))?.clone();
        running.insert(subscriber.clone());
        waiting.remove_entry(&subscriber)
    }

    pub fn finish(&self, subscriber: &str) {
        self.state.lock().running.remove(subscriber);
    }
}
