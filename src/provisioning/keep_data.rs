//! Repository data belongs to the application servers, so an import carries what is stored into the new document.

use crate::subscriber::{PublicProfile, RepositoryData, Subscriber};

/// Two identities with different data for one service are to become aliases.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{first} and {second} would share an alias set, but hold different repository data for {service:?}; \
     put the wanted data in the document and import it with --overwrite"
)]
pub struct DataClash {
    first: String,
    second: String,
    service: String,
}

/// `wanted`, with the data that each of its identities has in `stored`. With `overwrite` the document's own data wins.
/// When an alias set is split each part keeps a copy, and data goes only with the last identity that had it.
pub fn keep_data(stored: &Subscriber, wanted: &Subscriber, overwrite: bool) -> Result<Subscriber, DataClash> {
    let mut merged = wanted.clone();
    merged.clear_repository_data();
    let holds = |merged: &Subscriber, at: usize, service: &str| {
        merged.repository_data(&merged.public_identities[at], service).cloned()
    };
    let in_document = |public: &PublicProfile, service: &str| wanted.repository_data(public, service).cloned();
    // Owners first, so that data stays in its entry where it can.
    for owners in [true, false] {
        for (at, public) in wanted.public_identities.iter().enumerate() {
            // A local number that gains its phone-context is still the same identity.
            let is_former = |former: &&PublicProfile| former.uri == public.uri || wanted.public(&former.uri).is_none();
            let Some(former) = stored.distinct(&public.uri).filter(is_former) else { continue };
            let sources = stored.aliases(former).filter(|alias| (alias.uri == former.uri) == owners);
            for data in sources.flat_map(|alias| &alias.repository_data) {
                let kept: RepositoryData =
                    in_document(public, &data.service).filter(|_| overwrite).unwrap_or_else(|| data.clone());
                match holds(&merged, at, &data.service) {
                    None => merged.public_identities[at].repository_data.push(kept),
                    Some(held) if held == kept => {}
                    Some(held) => {
                        let first = merged.aliases(public).find(|alias| alias.repository_data.contains(&held));
                        let first = first.map(|alias| alias.uri.to_string()).unwrap_or_default();
                        return Err(DataClash { first, second: public.uri.to_string(), service: held.service });
                    }
                }
            }
        }
    }
    for (at, public) in wanted.public_identities.iter().enumerate() {
        let missing: Vec<_> =
            public.repository_data.iter().filter(|data| holds(&merged, at, &data.service).is_none()).cloned().collect();
        merged.public_identities[at].repository_data.extend(missing);
    }
    Ok(merged)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each identity as its user part, its alias set, and the content of its data for one service.
    fn subscriber(identities: &[(&str, &str, Option<&str>)]) -> Subscriber {
        let public = |&(user, set, data): &(&str, &str, Option<&str>)| PublicProfile {
            alias_set: Some(set.into()),
            repository_data: data
                .map(|data| RepositoryData { service: "s".into(), sequence: 1, data: data.into() })
                .into_iter()
                .collect(),
            ..PublicProfile::new(format!("sip:{user}@example.org").parse().unwrap())
        };
        Subscriber { public_identities: identities.iter().map(public).collect(), ..Subscriber::default() }
    }

    #[test]
    fn stored_data_wins_unless_it_is_overwritten() {
        let stored = subscriber(&[("a", "x", Some("old")), ("b", "x", None)]);
        let wanted = subscriber(&[("a", "x", None), ("b", "x", Some("new"))]);
        assert_eq!(keep_data(&stored, &wanted, false), Ok(stored.clone()));
        assert_eq!(keep_data(&stored, &wanted, true), Ok(subscriber(&[("a", "x", Some("new")), ("b", "x", None)])));
        assert_eq!(keep_data(&stored, &subscriber(&[("a", "x", None), ("b", "x", None)]), true), Ok(stored));
    }

    #[test]
    fn data_outlives_its_owner_and_a_split() {
        let stored = subscriber(&[("a", "x", Some("old")), ("b", "x", None)]);
        assert_eq!(
            keep_data(&stored, &subscriber(&[("b", "x", None)]), false),
            Ok(subscriber(&[("b", "x", Some("old"))]))
        );
        let split = keep_data(&stored, &subscriber(&[("a", "x", None), ("b", "y", None)]), false);
        assert_eq!(split, Ok(subscriber(&[("a", "x", Some("old")), ("b", "y", Some("old"))])));
    }

    #[test]
    fn joining_sets_with_different_data_needs_a_decision() {
        let stored = subscriber(&[("a", "x", Some("one")), ("b", "y", Some("two"))]);
        let joined = subscriber(&[("a", "x", Some("three")), ("b", "x", None)]);
        assert!(
            keep_data(&stored, &joined, false)
                .unwrap_err()
                .to_string()
                .contains("sip:a@example.org and sip:b@example.org")
        );
        assert_eq!(keep_data(&stored, &joined, true), Ok(joined));
    }
}
