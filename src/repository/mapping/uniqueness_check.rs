//! Makes the `unique` overlay refuse a transaction at its first update, before a standby has any part of it.

use std::collections::BTreeSet;

use super::schema::Tree;
use super::schema::attribute::{EXTERNAL_IDENTIFIER, IMSI, PRIVATE_IDENTITY};
use crate::ldap::{Edit, Entry, Update};

/// The other unique values are in the root, which is written before anything else changes.
const UNIQUE_BELOW_ROOT: [&str; 3] = [PRIVATE_IDENTITY, IMSI, EXTERNAL_IDENTIFIER];

/// Adds and at once deletes each unique value that `updates` write and `stored` lacks. That changes nothing, but fails
/// if another subscriber has the value.
pub fn uniqueness_check(tree: &Tree, stored: &[Entry], updates: &[Update]) -> Option<Update> {
    let mut edits = Vec::new();
    for name in UNIQUE_BELOW_ROOT {
        let own: BTreeSet<&String> = stored.iter().flat_map(|entry| entry.values(name)).collect();
        let written: BTreeSet<&String> = updates.iter().flat_map(|update| values_written(update, name)).collect();
        for &value in written.difference(&own) {
            edits.extend([Edit::AddValue(name, value.clone()), Edit::DeleteValue(name, value.clone())]);
        }
    }
    (!edits.is_empty()).then(|| Update::Modify { dn: tree.subscribers.clone(), edits, assertion: None })
}

pub(super) fn is_uniqueness_check(update: &Update) -> bool {
    let cancels = |pair: &[Edit]| match pair {
        [Edit::AddValue(name, value), Edit::DeleteValue(same_name, same_value)] => {
            (name, value) == (same_name, same_value)
        }
        _ => false,
    };
    matches!(update, Update::Modify { edits, .. } if edits.chunks(2).all(cancels))
}

fn values_written<'a>(update: &'a Update, name: &str) -> &'a [String] {
    let replacing = |edit: &'a Edit| match edit {
        Edit::Replace(replaced, values) if *replaced == name => Some(&values[..]),
        _ => None,
    };
    match update {
        Update::Add(entry) => entry.values(name),
        Update::Modify { edits, .. } => edits.iter().find_map(replacing).unwrap_or_default(),
        Update::Delete { .. } => &[],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_values_that_are_new_to_the_subscriber_are_checked() {
        let tree = Tree::new(&"dc=hss".parse().unwrap());
        let device = |impi, imsi| Entry::at("cn=device").with(PRIVATE_IDENTITY, [impi]).with(IMSI, [imsi]);
        let set_imsi =
            |imsi| Update::Modify { dn: "cn=device".into(), edits: vec![Edit::replace(IMSI, [imsi])], assertion: None };
        let stored = [device("a", "1"), device("b", "2")];
        assert_eq!(uniqueness_check(&tree, &stored, &[set_imsi("2"), Update::Add(device("b", "1"))]), None);

        let check = uniqueness_check(&tree, &stored, &[set_imsi("3"), Update::Add(device("c", "1"))]).unwrap();
        let pair = |name, value: &str| [Edit::AddValue(name, value.into()), Edit::DeleteValue(name, value.into())];
        let edits = [pair(PRIVATE_IDENTITY, "c"), pair(IMSI, "3")].concat();
        assert_eq!(check, Update::Modify { dn: "ou=subscribers,dc=hss".into(), edits, assertion: None });
        assert!(is_uniqueness_check(&check) && !is_uniqueness_check(&set_imsi("3")));
    }
}
