//! Locks beyond the standard ones.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

/// One fair lock for each name, which exists only while it is held or waited for.
#[derive(Default)]
pub struct NamedLocks(Mutex<HashMap<String, Shared>>);

/// A lock, after the number of its holders and waiters.
type Shared = (usize, Arc<tokio::sync::Mutex<()>>);

pub struct NamedGuard<'a> {
    locks: &'a NamedLocks,
    name: String,
    held: Option<OwnedMutexGuard<()>>,
}

impl NamedLocks {
    pub fn is_taken(&self, name: &str) -> bool {
        self.0.lock().contains_key(name)
    }

    pub async fn lock(&self, name: &str) -> NamedGuard<'_> {
        let lock = {
            let mut locks = self.0.lock();
            let (users, lock) = locks.entry(name.to_owned()).or_default();
            *users += 1;
            lock.clone()
        };
        let mut guard = NamedGuard { locks: self, name: name.to_owned(), held: None };
        guard.held = Some(lock.lock_owned().await);
        guard
    }
}

impl Drop for NamedGuard<'_> {
    fn drop(&mut self) {
        let mut locks = self.locks.0.lock();
        match locks.get_mut(&self.name) {
            Some((users, _)) if *users > 1 => *users -= 1,
            _ => drop(locks.remove(&self.name)),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_name_is_held_by_one_and_then_forgotten() {
        let locks = NamedLocks::default();
        let alice = locks.lock("alice").await;
        assert!(locks.lock("alice").now_or_never().is_none());
        assert!(locks.lock("bob").now_or_never().is_some());
        drop(alice);
        assert!(locks.0.lock().is_empty());
    }
}
