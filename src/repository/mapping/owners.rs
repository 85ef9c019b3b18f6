//! Choosing among the subscribers that a search for one identity has found.

use super::stored::Stored;
use crate::ldap::LdapError;
use crate::subscriber::{PublicIdentity, Wildcard};

/// Two adds can race past the unique overlay. Serving either owner could give one user's data to another.
pub fn several_owners(identity: &str, one: &str, other: &str) -> LdapError {
    tracing::error!(identity, one, other, "an identity belongs to two subscribers; remove it from one of them");
    LdapError::SeveralOwners(identity.to_owned())
}

/// The subscriber with the most specific wildcard that matches `uri`.
pub fn most_specific(
    uri: &PublicIdentity,
    candidates: impl Iterator<Item = Stored>,
) -> Result<Option<Stored>, LdapError> {
    let ranked = |stored: Stored| {
        let wildcard = stored.subscriber.resolve(uri)?.uri.clone();
        Some(((Wildcard::new(&wildcard).ok().map(|wildcard| wildcard.specificity()), wildcard), stored))
    };
    let mut matching: Vec<_> = candidates.filter_map(ranked).collect();
    matching.sort_by(|a, b| a.0.cmp(&b.0));
    match &matching[..] {
        [.., (second, one), (first, other)] if first == second => {
            Err(several_owners(first.1.as_str(), &one.root().dn, &other.root().dn))
        }
        _ => Ok(matching.pop().map(|(_, stored)| stored)),
    }
}
