//! A Notify's values (TS 29.335 Annex A.3), laid over the entries of a subscriber.

use super::interface::Side;
use crate::ldap::{Dn, Entry};
use crate::soap::{Attribute, Change, Modification, Object, Values};

/// The entry as far as `object`, whose name is `dn`, describes it.
pub fn described(dn: &Dn, object: &Object) -> Entry {
    let mut described = Entry::at(dn);
    if let Some((name, value)) = dn.rdn() {
        described.set(name, [value]);
    }
    // A deletion is described by its values from before.
    let describing = if object.operation == Change::Delete { Side::Before } else { Side::After };
    for attribute in &object.attributes {
        apply(
            &mut described,
            attribute,
            if matches!(attribute.values, Values::Current(_)) { Side::After } else { describing },
        );
    }
    described
}

/// `at` is the place of the stored entry that `object` is about. The subscriber's own entry is at 0.
pub fn lay_over(entries: &mut Vec<Entry>, at: Option<usize>, mut described: Entry, object: &Object, side: Side) {
    let exists = !matches!((object.operation, side), (Change::Add, Side::Before) | (Change::Delete, Side::After));
    match at {
        Some(at) if exists => object.attributes.iter().for_each(|attribute| apply(&mut entries[at], attribute, side)),
        Some(0) => entries.clear(),
        Some(at) => drop(entries.remove(at)),
        // An object without values says only that something may have changed.
        None if exists && !object.attributes.is_empty() => {
            object.attributes.iter().for_each(|attribute| apply(&mut described, attribute, side));
            entries.push(described);
        }
        None => {}
    }
}

fn apply(entry: &mut Entry, attribute: &Attribute, side: Side) {
    let name = attribute.name.trim();
    let stored = entry.values(name);
    let with =
        |extra: &[String]| stored.iter().chain(extra.iter().filter(|value| !stored.contains(value))).cloned().collect();
    let without = |gone: &[String]| stored.iter().filter(|value| !gone.contains(value)).cloned().collect();
    let values: Vec<String> = match (&attribute.values, attribute.modification, side) {
        (Values::Current(none), Modification::None | Modification::Add, _) if none.is_empty() => return,
        (Values::Current(current), Modification::None, _) | (Values::Current(current), _, Side::After) => {
            current.clone()
        }
        // This form does not tell what was there before, only that it was something else.
        (Values::Current(current), _, Side::Before) if current == stored => Vec::new(),
        (Values::Current(_), _, Side::Before) => return,
        // Alone, these name just the values that were added or deleted.
        (Values::Changed { before, after }, Modification::Add, _) if before.is_empty() => {
            if side == Side::After {
                with(after)
            } else {
                without(after)
            }
        }
        (Values::Changed { before, after }, Modification::Delete, _) if after.is_empty() && !before.is_empty() => {
            if side == Side::After {
                without(before)
            } else {
                with(before)
            }
        }
        (Values::Changed { before, after }, Modification::None, _) if before.is_empty() || after.is_empty() => {
            with(if before.is_empty() { after } else { before })
        }
        (Values::Changed { before, .. }, _, Side::Before) => before.clone(),
        (Values::Changed { after, .. }, _, Side::After) => after.clone(),
    };
    // The order of values means nothing in LDAP, and must not pass for a change.
    if values.len() != stored.len() || values.iter().any(|value| !stored.contains(value)) {
        entry.set(name, values);
    }
}
