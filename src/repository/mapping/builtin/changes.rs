//! The updates that turn what is stored into what is wanted.
//!
//! The first is always on the subscriber's root, where it asserts and changes the version. So a lost race fails before
//! syncprov has told any replica of anything.

use super::role::{Role, with_role};
use super::write::{entries, managed};
use crate::ldap::{Edit, Entry, Filter, Update};
use crate::repository::mapping::stored::Stored;
use crate::repository::schema::attribute::{IMSI, MSISDN, PUBLIC_IDENTITY, RECENT_WRITES, VERSION};
use crate::repository::schema::{self, unchanged};
use crate::subscriber::Subscriber;

const RECENT_TOKENS: usize = 8;

/// The update that opens every transaction on this subscriber.
pub fn new_version(stored: &Stored, mut edits: Vec<Edit>) -> Update {
    let root = stored.root();
    edits.push(Edit::replace(VERSION, [root.parsed::<u64>(VERSION).unwrap_or(0).wrapping_add(1)]));
    Update::Modify { dn: root.dn.clone(), edits, assertion: Some(unchanged(root)) }
}

pub fn update(stored: &Stored, after: &Subscriber, token: &str, alone: bool) -> Vec<Update> {
    let remember = |entry: &Entry| {
        let earlier = entry.text(RECENT_WRITES).into_iter().flat_map(|tokens| tokens.split(' '));
        let tokens: Vec<&str> = [token].into_iter().chain(earlier).take(RECENT_TOKENS).collect();
        Edit::replace(RECENT_WRITES, [tokens.join(" ")])
    };
    let before = entries(&stored.root().dn, &stored.subscriber);
    let (mut root_edits, mut updates) = differences(stored, &before, entries(&stored.root().dn, after));
    if let ([Update::Modify { dn, edits, .. }], true) = (&mut updates[..], alone && root_edits.is_empty()) {
        let entry = stored.entries.iter().find(|entry| entry.dn == *dn);
        if let Some(data) = entry.filter(|entry| matches!(Role::of(entry), Some(Role::Data { .. }))) {
            edits.push(remember(data));
            return updates;
        }
    }
    root_edits.push(remember(stored.root()));
    updates.insert(0, new_version(stored, root_edits));
    updates
}

pub fn new_entries(dn: &str, subscriber: &Subscriber) -> Vec<Entry> {
    let mut entries = entries(dn, subscriber);
    entries[0].set(VERSION, [1]);
    entries
}

pub fn replacement(dn: &str, stored: Option<&Stored>, wanted: &Subscriber) -> Vec<Update> {
    let Some(stored) = stored else { return new_entries(dn, wanted).into_iter().map(Update::Add).collect() };
    let wanted = entries(dn, wanted);
    let (root_edits, updates) = differences(stored, &stored.entries, wanted);
    if root_edits.is_empty() && updates.is_empty() {
        return updates;
    }
    // An IMSI is unique after each single update, so one that moves between devices is first taken away.
    let changes_imsi = |edit: &Edit| matches!(edit, Edit::Replace(IMSI, _));
    let (mut releases, mut rest) = (Vec::new(), updates);
    for update in &mut rest {
        if let Update::Modify { dn, edits, assertion } = update
            && edits.iter().any(changes_imsi)
        {
            let edits = vec![Edit::Replace(IMSI, Vec::new())];
            releases.push(Update::Modify { dn: dn.clone(), edits, assertion: assertion.take() });
        }
    }
    let deletions = rest.iter().filter(|update| matches!(update, Update::Delete { .. })).count();
    if deletions > 0 && deletions + 1 == stored.entries.len() {
        let placeholder = schema::placeholder(dn);
        rest.push(Update::Delete { dn: placeholder.dn.clone(), assertion: None });
        rest.insert(0, Update::Add(placeholder));
    }
    opening(stored, root_edits).into_iter().chain(releases).chain(rest).collect()
}

/// The unique overlay applies an update's assertion to the base of its own search too, where it fails. So the values
/// that it checks follow in an update without one.
fn opening(stored: &Stored, root_edits: Vec<Edit>) -> Vec<Update> {
    if !root_edits.iter().any(|edit| matches!(edit, Edit::Replace(PUBLIC_IDENTITY | MSISDN, _))) {
        return vec![new_version(stored, root_edits)];
    }
    vec![
        new_version(stored, Vec::new()),
        Update::Modify { dn: stored.root().dn.clone(), edits: root_edits, assertion: None },
    ]
}

/// The writes that delete `stored`, which must have been read whole. The first removes all that it holds. A transaction
/// cannot delete a last child, so that one leaves an empty root over a placeholder, and the others remove these.
pub fn deletion(stored: &Stored) -> [Vec<Update>; 3] {
    let (root, placeholder) = (stored.root(), schema::placeholder(&stored.root().dn));
    let is_placeholder = |entry: &&Entry| entry.dn.eq_ignore_ascii_case(&placeholder.dn);
    let (present, mut children): (Vec<&Entry>, Vec<&Entry>) = stored.entries[1..].iter().partition(is_placeholder);
    children.sort_by_key(|entry| std::cmp::Reverse(entry.dn.len()));
    let delete = |entry: &Entry, assertion| Update::Delete { dn: entry.dn.clone(), assertion };
    let mut emptying = vec![new_version(stored, Edit::between(root, &Entry::default(), &managed(Role::Root(""))))];
    emptying.extend(present.is_empty().then(|| Update::Add(placeholder.clone())));
    emptying.extend(children.into_iter().map(|entry| delete(entry, None)));
    let is_still_empty = Filter::present(PUBLIC_IDENTITY).negated();
    [emptying, vec![delete(&placeholder, None)], vec![delete(root, Some(is_still_empty))]]
}

/// The edits of the root, and the updates below it: deletions, then changes, then additions.
fn differences(stored: &Stored, before: &[Entry], wanted: Vec<Entry>) -> (Vec<Edit>, Vec<Update>) {
    let (mut root_edits, mut updates) = (Vec::new(), Vec::new());
    for (role, actual) in stored.entries.iter().filter_map(|entry| Some((Role::of(entry)?, entry))) {
        let (dn, assertion, nothing) = (actual.dn.clone(), Some(unchanged(actual)), Entry::default());
        match (with_role(before, role), with_role(&wanted, role)) {
            (None, None) => {}
            (Some(_), None) => updates.insert(0, Update::Delete { dn, assertion }),
            (before, Some(after)) => match Edit::between(before.unwrap_or(&nothing), after, &managed(role)) {
                edits if matches!(role, Role::Root(_)) => root_edits = edits,
                edits if edits.is_empty() => {}
                edits => updates.push(Update::Modify { dn, edits, assertion }),
            },
        }
    }
    let is_new = |entry: &Entry| Role::of(entry).is_some_and(|role| with_role(&stored.entries, role).is_none());
    updates.extend(wanted.into_iter().filter(is_new).map(Update::Add));
    (root_edits, updates)
}
