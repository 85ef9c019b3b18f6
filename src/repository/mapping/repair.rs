//! The writes that undo, on replicas, the updates of a transaction that was rolled back.

use std::collections::VecDeque;

use super::schema::attribute::{FILTER_CRITERIA, IMSI, OBJECT_CLASS, PUBLIC_IDENTITY, SERVICE_DATA, VERSION};
use super::schema::{placeholder, touch};
use crate::ldap::{Dn, Entry, Filter, Repair, Update, is_within};

/// A changed or deleted entry is touched, parents first. An added one is added and deleted again.
pub fn repair(rolled_back: &[Update]) -> Repair {
    let (mut touched, mut added) = (Vec::new(), Vec::new());
    for update in rolled_back {
        match update {
            Update::Add(entry) => added.push(entry),
            _ => touched.push(update.dn()),
        }
    }
    touched.sort_by_key(|dn| (dn.len(), *dn));
    touched.dedup();
    let has_child =
        |parent: &&Entry| added.iter().any(|entry| entry.dn != parent.dn && is_within(&entry.dn, &parent.dn));
    let (parents, leaves): (Vec<&Entry>, Vec<&Entry>) = added.iter().copied().partition(has_child);
    let mut writes: VecDeque<_> = touched.into_iter().map(|dn| vec![touch(dn, None)]).collect();
    // A transaction cannot delete a last child. So a new subscriber stands for a moment as a deleted one does.
    writes.extend(parents.iter().map(|root| vec![Update::Add(emptied(root)), Update::Add(placeholder(&root.dn))]));
    writes.extend(leaves.into_iter().map(|leaf| vec![Update::Add(slimmed(leaf)), deletion(&leaf.dn, None)]));
    for root in parents {
        writes.push_back(vec![deletion(&placeholder(&root.dn).dn, None)]);
        writes.push_back(vec![deletion(
            &root.dn,
            Some(Filter::any([PUBLIC_IDENTITY, VERSION].map(Filter::present)).negated()),
        )]);
    }
    Repair(writes)
}

fn deletion(dn: &str, assertion: Option<Filter>) -> Update {
    Update::Delete { dn: dn.to_owned(), assertion }
}

fn emptied(root: &Entry) -> Entry {
    let dn: Dn = root.dn.parse().unwrap_or_default();
    let is_needed =
        |name: &str| name == OBJECT_CLASS || dn.rdn().is_some_and(|(own, _)| own.eq_ignore_ascii_case(name));
    let attributes = root.attributes.iter().filter(|(name, _)| is_needed(name)).cloned().collect();
    Entry { attributes, ..Entry::at(&root.dn) }
}

/// Without what is large, and without what another entry may hold now.
fn slimmed(entry: &Entry) -> Entry {
    let is_kept = |name: &str| ![SERVICE_DATA, FILTER_CRITERIA, IMSI].contains(&name);
    Entry {
        attributes: entry.attributes.iter().filter(|(name, _)| is_kept(name)).cloned().collect(),
        ..Entry::at(&entry.dn)
    }
}
