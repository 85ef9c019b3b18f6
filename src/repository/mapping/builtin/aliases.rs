//! Which identity an entry of repository data belongs to. The data is its alias set's (note 3 of TS 29.328 table
//! 7.6.1), and an LDAP write may change that set without touching the entry.

use std::collections::HashSet;

use crate::ldap::Entry;
use crate::repository::schema::attribute::{DATA_IDENTITY, DATA_OWNER};
use crate::subscriber::{PublicProfile, Subscriber};

/// The owner, then the aliases that it had when the entry was last written. The first that is left holds the data.
pub fn holders(data: &Entry) -> impl Iterator<Item = &str> {
    data.values(DATA_OWNER).iter().chain(data.values(DATA_IDENTITY)).map(String::as_str)
}

/// Whether a search by any alias of `public` finds this entry.
pub fn names_whole_set(data: &Entry, subscriber: &Subscriber, public: &PublicProfile) -> bool {
    let holders: HashSet<&str> = holders(data).collect();
    subscriber.aliases(public).all(|alias| holders.contains(&*alias.uri.to_ascii()))
}
