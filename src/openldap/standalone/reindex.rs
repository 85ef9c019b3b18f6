//! Which indexes have to be built anew. slapd would take an index that was never built for an empty one.

use std::collections::BTreeSet;

use crate::openldap::schema_files::indexes_in;
use crate::repository::schema::attribute::EXPIRES_AT;

/// The attributes whose index differs between the slapd.conf that the database was last run with and the new one.
pub fn changed_indexes(former: &str, new: &str) -> BTreeSet<String> {
    let mut changed: BTreeSet<String> =
        indexes_in(new).difference(&indexes_in(former)).map(|(attribute, _)| attribute.clone()).collect();
    let key_length = |conf: &str| conf.lines().find(|line| line.starts_with("index_intlen ")).map(str::to_owned);
    if key_length(former) != key_length(new) {
        changed.insert(EXPIRES_AT.to_owned());
    }
    changed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_index_and_a_new_key_length_count() {
        let changed = |new: &str| Vec::from_iter(changed_indexes("index a,b eq\n", new));
        assert_eq!(changed("index b eq\n"), [""; 0]);
        assert_eq!(changed("index a,c eq\nindex b eq,pres\n"), ["b", "c"]);
        assert_eq!(changed("index_intlen 8\nindex a,b eq\n"), [EXPIRES_AT]);
    }
}
