//! Makes replicas forget what was rolled back.
//!
//! syncprov sends each update of a transaction as it runs. If a later update or the commit fails, a replica keeps
//! the earlier ones until their entries are written again.

use std::collections::VecDeque;
use std::sync::Mutex;

use super::{Dn, Entry, Filter, LdapError, Update};
use crate::repository::schema::attribute::{FILTER_CRITERIA, IMSI, OBJECT_CLASS, PUBLIC_IDENTITY, SERVICE_DATA};
use crate::repository::schema::placeholder;
use crate::support::locks::Unpoisoned;

const MAX_OWED: usize = 1024;

/// Writes to be made in order. Each is harmless whatever was committed, then or since, and may lose a race.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Repair(pub VecDeque<Vec<Update>>);

impl Repair {
    /// A changed or deleted entry is touched, parents first. An added one is added and deleted again.
    pub fn of(rolled_back: &[Update]) -> Self {
        let (mut touched, mut added) = (Vec::new(), Vec::new());
        for update in rolled_back {
            match update {
                Update::Add(entry) => added.push(entry),
                _ => touched.push(update.dn()),
            }
        }
        touched.sort_by_key(|dn| (dn.len(), *dn));
        touched.dedup();
        let has_child = |parent: &&Entry| added.iter().any(|entry| entry.dn.ends_with(&format!(",{}", parent.dn)));
        let (parents, leaves): (Vec<&Entry>, Vec<&Entry>) = added.iter().copied().partition(has_child);
        let mut writes: VecDeque<_> = touched.into_iter().map(|dn| vec![Update::touch(dn, None)]).collect();
        // A transaction cannot delete a last child. So a new subscriber stands for a moment as a deleted one does.
        writes.extend(parents.iter().map(|root| vec![Update::Add(emptied(root)), Update::Add(placeholder(&root.dn))]));
        writes.extend(leaves.into_iter().map(|leaf| vec![Update::Add(slimmed(leaf)), deletion(&leaf.dn, None)]));
        for root in parents {
            writes.push_back(vec![deletion(&placeholder(&root.dn).dn, None)]);
            writes.push_back(vec![deletion(&root.dn, Some(Filter::present(PUBLIC_IDENTITY).negated()))]);
        }
        Self(writes)
    }

    /// Whether a write that failed like this may succeed later: the server was away, busy or full.
    pub fn may_retry_after(error: &LdapError) -> bool {
        matches!(error.code(), None | Some(51 | 52 | 80)) && !matches!(error, LdapError::Referral(_))
    }
}

fn deletion(dn: &str, assertion: Option<Filter>) -> Update {
    Update::Delete { dn: dn.to_owned(), assertion }
}

fn emptied(root: &Entry) -> Entry {
    let dn: Dn = root.dn.parse().unwrap_or_default();
    let is_needed =
        |name: &str| name == OBJECT_CLASS || dn.rdn().is_some_and(|(own, _)| own.eq_ignore_ascii_case(name));
    let attributes = root.attributes.iter().filter(|(name, _)| is_needed(name)).cloned().collect();
    Entry { dn: root.dn.clone(), attributes }
}

/// Without what is large, and without what another entry may hold now.
fn slimmed(entry: &Entry) -> Entry {
    let is_kept = |name: &str| ![SERVICE_DATA, FILTER_CRITERIA, IMSI].contains(&name);
    Entry {
        dn: entry.dn.clone(),
        attributes: entry.attributes.iter().filter(|(name, _)| is_kept(name)).cloned().collect(),
    }
}

/// The repairs that wait for the server.
#[derive(Default)]
pub(super) struct Owed(Mutex<VecDeque<Repair>>);

impl Owed {
    pub fn add(&self, repair: Repair) {
        let mut owed = self.0.locked();
        let Some(first) = repair.0.front().filter(|_| !owed.contains(&repair)) else { return };
        if owed.len() < MAX_OWED {
            owed.push_back(repair);
        } else {
            tracing::warn!(dn = first[0].dn(), "replicas may keep a rolled-back update of this entry");
        }
    }

    pub fn take(&self) -> Option<Repair> {
        self.0.locked().pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_owed_is_bounded_and_kept_once() {
        let (owed, repair) =
            (Owed::default(), |number: usize| Repair::of(&[Update::touch(&format!("cn={number}"), None)]));
        (0..2 * MAX_OWED).for_each(|number| [0, number].into_iter().for_each(|number| owed.add(repair(number))));
        assert!(std::iter::from_fn(|| owed.take()).eq((0..MAX_OWED).map(repair)));
    }
}
