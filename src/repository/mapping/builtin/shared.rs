//! The shared profiles that a subscriber's identities name.

use std::collections::BTreeSet;

use futures_util::future::try_join_all;
use tokio::time::Instant;

use crate::ldap::{Directory, Dn, Entry, LdapError, Search, Source, code};
use crate::repository::mapping::interface::Dependents;
use crate::repository::schema::Tree;
use crate::repository::schema::attribute::{FILTER_CRITERIA, SHARED_PROFILE_NAME, USES_PROFILE};

/// A name without an entry is left out.
pub async fn entries(
    directory: &Directory,
    tree: &Tree,
    source: Source,
    names: BTreeSet<&str>,
    deadline: Instant,
) -> Result<Vec<Entry>, LdapError> {
    let read =
        async |name: &str| match directory.search(source, &Search::entry(&tree.shared_profile(name)), deadline).await {
            // The directory still has a schema without shared profiles.
            Err(error) if error.code() == Some(code::INVALID_DN_SYNTAX) => Ok(Vec::new()),
            found => found,
        };
    let mut reads = Vec::new();
    for name in names {
        reads.push(read(name));
    }
    Ok(try_join_all(reads).await?.concat())
}

/// The name and the criteria, if the entry is a shared profile.
pub fn decode(entry: &Entry) -> Option<(String, Vec<String>)> {
    Some((entry.text(SHARED_PROFILE_NAME)?.to_owned(), entry.values(FILTER_CRITERIA).to_vec()))
}

pub fn users_of(name: &str) -> Dependents {
    Dependents { attribute: USES_PROFILE, values: vec![name.to_owned()] }
}

/// A deleted entry has nothing but its DN.
pub fn name_in(dn: &str) -> Option<String> {
    let dn: Dn = dn.parse().ok()?;
    dn.rdn()
        .filter(|(attribute, _)| attribute.eq_ignore_ascii_case(SHARED_PROFILE_NAME))
        .map(|(_, name)| name.to_owned())
}
