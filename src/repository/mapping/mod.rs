//! How subscribers are laid out in the directory. `schema` is the one place that spells attribute names.

mod batch;
mod builtin;
mod custom;
mod fields;
mod interface;
mod overlay;
mod owners;
mod recent_writes;
mod repair;
pub mod schema;
mod sender_mark;
mod stored;
mod uniqueness_check;

#[cfg(feature = "internals")]
pub use builtin::decode;
pub use builtin::{BuiltIn, data_dn, ldif, shared};
pub use custom::{KindNeeds, MappedTree, MappingFile};
pub use interface::{Dependents, Mapping, NameStarts, Services, Side, SubscriptionChanges, UniqueValue};
pub use recent_writes::{Applied, WriteToken};
pub use sender_mark::is_sent_by;
pub use stored::Stored;
use uniqueness_check::is_uniqueness_check;
pub use uniqueness_check::uniqueness_check;

use crate::ldap::{Dn, Entry, Journal, Model};

/// What the LDAP client has to know of the tree at `base`.
pub fn model(base: &Dn) -> Model {
    Model {
        marker: schema::Tree::new(base).marker,
        check_marker: schema::check_format,
        writer_attribute: schema::attribute::ACTIVE_WRITER,
        journal: Journal {
            entry: Entry::new(format!("cn=journal,{}", schema::Tree::new(base).marker), "hssTransactionJournal")
                .with(schema::attribute::CN, ["journal"]),
            updates_attribute: schema::attribute::JOURNAL,
            lock_attribute: schema::attribute::JOURNAL_LOCK,
            touch: schema::touch,
            is_harmless: |update| schema::changes_only_version(update) || is_uniqueness_check(update),
        },
        repair: repair::repair,
    }
}
