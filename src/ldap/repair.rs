//! Undoes on replicas what the writer rolled back.
//!
//! syncprov sends each update of a transaction as it runs. If a later update or the commit fails, a replica keeps
//! the earlier ones until their entries are written again.

use std::collections::VecDeque;

use super::{LdapError, Update};
use parking_lot::Mutex;

const MAX_WAITING: usize = 1024;

/// Writes to be made in order. Each is harmless whatever was committed, then or since, and may lose a race.
#[derive(Debug, PartialEq, Eq)]
pub struct Repair(pub VecDeque<Vec<Update>>);

impl Repair {
    /// Whether a write that failed like this may succeed later: the server was away, busy or full.
    pub fn may_retry_after(error: &LdapError) -> bool {
        matches!(error.code(), None | Some(51 | 52 | 80)) && !matches!(error, LdapError::Referral(_))
    }
}

/// The repairs that wait for the server.
#[derive(Default)]
pub(super) struct RepairQueue(Mutex<VecDeque<Repair>>);

impl RepairQueue {
    pub fn add(&self, repair: Repair) {
        let mut queue = self.0.lock();
        let Some(first) = repair.0.front().filter(|_| !queue.contains(&repair)) else { return };
        if queue.len() < MAX_WAITING {
            queue.push_back(repair);
        } else {
            tracing::warn!(dn = first[0].dn(), "replicas may keep a rolled-back update of this entry");
        }
    }

    pub fn take(&self) -> Option<Repair> {
        self.0.lock().pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_queue_is_bounded_and_keeps_a_repair_once() {
        let (queue, repair) = (RepairQueue::default(), |number: usize| {
            Repair([vec![Update::Delete { dn: format!("cn={number}"), assertion: None }]].into())
        });
        (0..2 * MAX_WAITING).for_each(|number| [0, number].into_iter().for_each(|number| queue.add(repair(number))));
        assert!(std::iter::from_fn(|| queue.take()).eq((0..MAX_WAITING).map(repair)));
    }
}
