//! The updates that turn what is stored into what is wanted.
//!
//! A lost race must fail before syncprov has told any replica of a change. So a transaction first asserts and raises
//! the version of the subscriber's root. The exception is a PUR of one entry of repository data that nobody has
//! subscribed to, which writes that entry alone. Whatever can race with such a PUR asserts that entry too.

use std::collections::{HashMap, HashSet};

use super::aliases::holders;
use super::read::Positions;
use super::role::Role;
use super::write::{data_entries, empty_profile, entries, managed};
use crate::ldap::{Edit, Entry, Filter, Update};
use crate::repository::mapping::interface::SubscriptionChanges;
use crate::repository::mapping::recent_writes::{WriteToken, merged};
use crate::repository::mapping::sender_mark::mark;
use crate::repository::mapping::stored::Stored;
use crate::repository::schema::attribute::{
    CN, EXTERNAL_IDENTIFIER, IMSI, MSISDN, PUBLIC_IDENTITY, RECENT_WRITES, VERSION,
};
use crate::repository::schema::{self, child_of, touch, unchanged};
use crate::subscriber::Subscriber;
use crate::support::digest::nonce;

pub fn new_version(root: &Entry, mut edits: Vec<Edit>) -> Update {
    edits.push(Edit::replace(VERSION, [root.parsed::<u64>(VERSION).unwrap_or(0).wrapping_add(1)]));
    Update::Modify { dn: root.dn.clone(), edits, assertion: Some(unchanged(root)) }
}

pub fn update(
    stored: &Stored,
    after: &Subscriber,
    token: &WriteToken,
    subscriptions: SubscriptionChanges<'_>,
) -> Vec<Update> {
    let (root, entry_at) = (stored.root(), |dn: &str| stored.entries.iter().find(|entry| entry.dn == dn));
    let tokens = |entries: &[&Entry]| token.add_to(entries.iter().filter_map(|entry| entry.text(RECENT_WRITES)));
    let compared = if without_data(&stored.subscriber) == without_data(after) { data_entries } else { entries };
    let wanted = compared(&root.dn, after);
    let (mut root_edits, mut updates) = differences(stored, &compared(&root.dn, &stored.subscriber), &wanted);
    if let ([Update::Modify { dn, edits, .. }], []) = (&mut updates[..], &root_edits[..])
        && let Some(data) = entry_at(dn).filter(|entry| is_data(entry))
    {
        let mut words = tokens(&[data]);
        if let SubscriptionChanges::Existing { sender: Some(front_end) } = subscriptions
            && let Some(after) = wanted.iter().find(|entry| Role::of(entry) == Role::of(data))
        {
            words = format!("{words} {}", mark(after, front_end));
        }
        edits.push(Edit::replace(RECENT_WRITES, [words]));
        if subscriptions != SubscriptionChanges::None {
            updates.insert(0, new_version(root, Vec::new()));
        }
        return updates;
    }
    let mut with_tokens = deleted(stored, &updates);
    // A transaction cannot delete a last child. An empty profile is the one entry without meaning that a front end may add.
    if !with_tokens.is_empty() && with_tokens.len() + 1 == stored.entries.len() {
        updates.splice(..0, after.public_identities.first().map(|public| Update::Add(empty_profile(&root.dn, public))));
    }
    with_tokens.push(root);
    root_edits.push(Edit::replace(RECENT_WRITES, [tokens(&with_tokens)]));
    updates.insert(0, new_version(root, root_edits));
    after_touching_data(stored, updates, subscriptions == SubscriptionChanges::New)
}

fn without_data(subscriber: &Subscriber) -> Subscriber {
    let mut subscriber = subscriber.clone();
    subscriber.clear_repository_data();
    subscriber
}

fn is_data(entry: &Entry) -> bool {
    matches!(Role::of(entry), Some(Role::Data { .. }))
}

/// Touches the repository data that `updates` write, or with `all` whatever was read, and moves its assertions there.
/// A replica that keeps a touch after a rollback holds nothing untrue. The root goes first, as in every transaction:
/// in another order, the repairs of two transactions could keep failing each other.
fn after_touching_data(stored: &Stored, mut updates: Vec<Update>, all: bool) -> Vec<Update> {
    let written: HashSet<&str> = updates.iter().map(Update::dn).collect();
    let is_touched = |entry: &&Entry| is_data(entry) && (all || written.contains(&*entry.dn));
    let mut touched: Vec<&Entry> = stored.entries.iter().filter(is_touched).collect();
    if touched.is_empty() {
        return updates;
    }
    touched.insert(0, stored.root());
    let names: HashSet<&str> = touched.iter().map(|entry| &*entry.dn).collect();
    for update in &mut updates {
        if let Update::Modify { dn, assertion, .. } | Update::Delete { dn, assertion } = update {
            assertion.take_if(|_| names.contains(&**dn));
        }
    }
    touched.into_iter().map(|entry| touch(&entry.dn, Some(unchanged(entry)))).chain(updates).collect()
}

/// The entries that `updates` delete.
fn deleted<'a>(stored: &'a Stored, updates: &[Update]) -> Vec<&'a Entry> {
    let deletions = updates.iter().filter(|update| matches!(update, Update::Delete { .. }));
    let names: HashSet<&str> = deletions.map(Update::dn).collect();
    stored.entries.iter().filter(|entry| names.contains(&*entry.dn)).collect()
}

pub fn new_entries(dn: &str, subscriber: &Subscriber) -> Vec<Entry> {
    let mut entries = entries(dn, subscriber);
    entries[0].set(VERSION, [1]);
    entries
}

pub fn replacement(dn: &str, stored: Option<&Stored>, wanted: &Subscriber) -> Vec<Update> {
    let Some(stored) = stored else { return new_entries(dn, wanted).into_iter().map(Update::Add).collect() };
    let wanted = entries(dn, wanted);
    let (mut root_edits, updates) = differences(stored, &stored.entries, &wanted);
    if root_edits.is_empty() && updates.is_empty() {
        return updates;
    }
    // A PUR's duplicate must still be recognised when its data is gone.
    let deleted = deleted(stored, &updates);
    let lists: Vec<&str> = deleted.iter().filter_map(|entry| entry.text(RECENT_WRITES)).collect();
    if !lists.is_empty() {
        root_edits
            .push(Edit::replace(RECENT_WRITES, merged(lists.into_iter().chain(stored.root().text(RECENT_WRITES)))));
    }
    // An IMSI or External Identifier is unique after each single update, so one that may move between devices is
    // first taken away.
    let release = |edit: &Edit| match edit {
        Edit::Replace(name @ (IMSI | EXTERNAL_IDENTIFIER), _) => Some(Edit::Replace(name, Vec::new())),
        _ => None,
    };
    let (mut releases, mut rest) = (Vec::new(), updates);
    for update in &mut rest {
        if let Update::Modify { dn, edits, assertion } = update
            && edits.iter().any(|edit| release(edit).is_some())
        {
            let edits = edits.iter().filter_map(release).collect();
            releases.push(Update::Modify { dn: dn.clone(), edits, assertion: assertion.take() });
        }
    }
    if !deleted.is_empty() && deleted.len() + 1 == stored.entries.len() {
        let placeholder = schema::placeholder(dn);
        rest.push(Update::Delete { dn: placeholder.dn.clone(), assertion: None });
        rest.insert(0, Update::Add(placeholder));
    }
    after_touching_data(stored, opening(stored, root_edits).into_iter().chain(releases).chain(rest).collect(), false)
}

/// The unique overlay applies an update's assertion to the base of its own search too, where it fails. So the values
/// that it checks follow in an update without one.
fn opening(stored: &Stored, root_edits: Vec<Edit>) -> Vec<Update> {
    if !root_edits.iter().any(|edit| matches!(edit, Edit::Replace(PUBLIC_IDENTITY | MSISDN, _))) {
        return vec![new_version(stored.root(), root_edits)];
    }
    vec![
        new_version(stored.root(), Vec::new()),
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
    let mut emptying =
        vec![new_version(stored.root(), Edit::between(root, &Entry::default(), &managed(Role::Root(""))))];
    emptying.extend(present.is_empty().then(|| Update::Add(placeholder.clone())));
    emptying.extend(children.into_iter().map(|entry| delete(entry, None)));
    let is_still_empty = Filter::present(PUBLIC_IDENTITY).negated();
    [
        after_touching_data(stored, emptying, false),
        vec![delete(&placeholder, None)],
        vec![delete(root, Some(is_still_empty))],
    ]
}

/// The role of each entry that has one. Repository data is given to the identity that holds it now.
fn roles<'a>(entries: &'a [Entry], stored: &Stored) -> Vec<(Role<'a>, &'a Entry)> {
    let publics = &stored.subscriber.public_identities;
    let positions = Positions::new(publics);
    let role = |entry: &'a Entry| match Role::of(entry)? {
        Role::Data { owner, service } => {
            let holder = holders(entry).find(|uri| positions.of(publics, uri).is_some());
            Some((Role::Data { owner: holder.unwrap_or(owner), service }, entry))
        }
        role => Some((role, entry)),
    };
    entries.iter().filter_map(role).collect()
}

/// The edits of the root, and the updates below it: deletions, then changes, then additions.
pub fn differences(stored: &Stored, before: &[Entry], wanted: &[Entry]) -> (Vec<Edit>, Vec<Update>) {
    let actual = roles(&stored.entries, stored);
    let before: HashMap<Role<'_>, &Entry> = roles(before, stored).into_iter().rev().collect();
    let after: HashMap<Role<'_>, &Entry> =
        wanted.iter().rev().filter_map(|entry| Some((Role::of(entry)?, entry))).collect();
    let (mut root_edits, mut deletions, mut updates, nothing) = (Vec::new(), Vec::new(), Vec::new(), Entry::default());
    for &(role, entry) in &actual {
        let (dn, assertion) = (entry.dn.clone(), Some(unchanged(entry)));
        let Some(after) = after.get(&role) else {
            deletions.extend(before.contains_key(&role).then_some(Update::Delete { dn, assertion }));
            continue;
        };
        let mut edits = Edit::between(before.get(&role).copied().unwrap_or(&nothing), after, &managed(role));
        match role {
            Role::Root(_) => root_edits = edits,
            _ if edits.is_empty() => {}
            _ => {
                // The alias set may have changed since the data was last written.
                if matches!(role, Role::Data { .. }) {
                    edits = Edit::between(entry, after, &managed(role));
                }
                updates.push(Update::Modify { dn, edits, assertion });
            }
        }
    }
    let (names, roles): (HashSet<&str>, HashSet<Role<'_>>) =
        actual.iter().map(|(role, entry)| (&*entry.dn, *role)).unzip();
    for entry in wanted.iter().filter(|entry| Role::of(entry).is_some_and(|role| !roles.contains(&role))) {
        updates.push(Update::Add(if names.contains(&*entry.dn) {
            renamed(entry, &stored.root().dn)
        } else {
            entry.clone()
        }));
    }
    deletions.extend(updates);
    (root_edits, deletions)
}

/// For new repository data whose usual name is taken, by an entry that has passed to another identity.
fn renamed(data: &Entry, parent: &str) -> Entry {
    let name = format!("{}-{}", data.text(CN).unwrap_or_default(), nonce());
    Entry { dn: child_of(parent, CN, &name), ..data.clone() }.with(CN, [name])
}
