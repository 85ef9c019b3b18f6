//! A subscriber as directory entries, and back. docs/directory.md draws the tree.

mod changes;
mod fields;
mod overlay;
mod read;
mod write;

pub use changes::{deletion, replacement, update};
pub use overlay::{Side, lay_over};
pub use read::Stored;
pub use write::data_dn;

use super::schema::attribute::{DATA_OWNER, PRIVATE_IDENTITY, PROFILE_OF, SERVICE_INDICATION, SUBSCRIBER_ID};
use crate::ldap::Entry;

/// What an entry is to its subscriber. It is told by attributes, so that an integrator may name data entries freely.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role<'a> {
    Root(&'a str),
    Device(&'a str),
    Profile(&'a str),
    Data { owner: &'a str, service: &'a str },
}

impl<'a> Role<'a> {
    fn of(entry: &'a Entry) -> Option<Self> {
        let data = || Some(Self::Data { owner: entry.text(DATA_OWNER)?, service: entry.text(SERVICE_INDICATION)? });
        (entry.text(SUBSCRIBER_ID).map(Self::Root))
            .or_else(data)
            .or_else(|| entry.text(PRIVATE_IDENTITY).map(Self::Device))
            .or_else(|| entry.text(PROFILE_OF).map(Self::Profile))
    }
}

fn with_role<'a>(entries: &'a [Entry], role: Role<'_>) -> Option<&'a Entry> {
    entries.iter().find(|entry| Role::of(entry) == Some(role))
}

#[cfg(test)]
mod tests;
