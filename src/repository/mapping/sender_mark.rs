//! The mark by which a front end tells the agent that it needs no Notify for its own PUR.
//!
//! It is a word of the data entry's `hssRecentWrites`, which is no token to any release. It holds for one value alone.

use super::schema::attribute::{RECENT_WRITES, SEQUENCE_NUMBER, SERVICE_DATA};
use crate::ldap::Entry;
use crate::support::digest::digest;

pub(super) fn mark(data: &Entry, front_end: &str) -> String {
    let value = |name| data.text(name).unwrap_or_default().as_bytes();
    format!("sent={}", digest([front_end.to_lowercase().as_bytes(), value(SEQUENCE_NUMBER), value(SERVICE_DATA)]))
}

/// Whether this front end has stored the entry's present value, and has leased every PNR for it.
pub fn is_sent_by(data: &Entry, front_end: &str) -> bool {
    let last = data.text(RECENT_WRITES).and_then(|words| words.rsplit(' ').next());
    last.is_some_and(|last| last.starts_with("sent=") && last == mark(data, front_end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_holds_for_one_front_end_and_one_value() {
        let data = Entry::default().with(SEQUENCE_NUMBER, [4]).with(SERVICE_DATA, ["<a/>"]);
        let marked = data.clone().with(RECENT_WRITES, [format!("token@1 {}", mark(&data, "FE1"))]);
        assert!(is_sent_by(&marked, "fe1"));
        assert!(!is_sent_by(&marked, "fe2") && !is_sent_by(&data, "fe1"));
        assert!(!is_sent_by(&marked.clone().with(SEQUENCE_NUMBER, [5]), "fe1"));
        assert!(!is_sent_by(&marked.with(SERVICE_DATA, ["<b/>"]), "fe1"));
    }
}
